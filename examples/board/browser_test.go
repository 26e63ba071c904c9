package main

import (
	"bufio"
	"encoding/json"
	"os"
	"os/exec"
	"runtime"
	"testing"
	"time"
)

// browser speaks the DevTools protocol to a headless Chromium over a pair of
// pipes. The tests need four of its methods, which is not worth a dependency
// that every importer of synql would download.
type browser struct {
	t        *testing.T
	commands *os.File
	answers  *os.File
	reader   *bufio.Reader
	lastID   int
}

func startBrowser(t *testing.T) *browser {
	t.Helper()
	var path string
	for _, name := range []string{os.Getenv("CHROMIUM"), "chromium", "chromium-browser", "google-chrome"} {
		if path == "" {
			path, _ = exec.LookPath(name)
		}
	}
	if path == "" || runtime.GOOS == "windows" {
		t.Skip("needs a Unix with chromium on PATH, or named by CHROMIUM")
	}
	theirIn, commands, err := os.Pipe()
	check(t, err)
	answers, theirOut, err := os.Pipe()
	check(t, err)
	profile, err := os.MkdirTemp("", "board-chromium-")
	check(t, err)
	cmd := exec.Command(path, "--headless", "--remote-debugging-pipe", "--user-data-dir="+profile, "--disable-gpu", "--disable-quic",
		"--no-first-run", "--disable-background-networking", "--disable-component-update", "--disable-sync", "--hide-scrollbars",
		"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
	if os.Geteuid() == 0 { // Chromium will not start as root with its sandbox
		cmd.Args = append(cmd.Args, "--no-sandbox")
	}
	cmd.ExtraFiles = []*os.File{theirIn, theirOut}
	check(t, cmd.Start())
	t.Cleanup(func() {
		for _, pipe := range []*os.File{commands, answers, theirIn, theirOut} {
			_ = pipe.Close() // Chromium quits when its pipe closes
		}
		kill := time.AfterFunc(5*time.Second, func() { _ = cmd.Process.Kill() })
		defer kill.Stop()
		_ = cmd.Wait()
		_ = os.RemoveAll(profile)
	})
	return &browser{t: t, commands: commands, answers: answers, reader: bufio.NewReader(answers)}
}

type params map[string]any

type answer struct {
	TargetID, SessionID string
	Data                []byte
	Result              struct{ Value any }
	ExceptionDetails    json.RawMessage
}

func (b *browser) call(session, method string, p params) answer {
	b.t.Helper()
	b.lastID++
	command, err := json.Marshal(struct {
		ID      int    `json:"id"`
		Session string `json:"sessionId,omitempty"`
		Method  string `json:"method"`
		Params  params `json:"params"`
	}{b.lastID, session, method, p})
	check(b.t, err)
	_, err = b.commands.Write(append(command, 0))
	check(b.t, err)
	check(b.t, b.answers.SetDeadline(time.Now().Add(time.Minute)))
	for {
		data, err := b.reader.ReadBytes(0)
		check(b.t, err)
		var message struct {
			ID     int
			Result answer
			Error  json.RawMessage
		}
		check(b.t, json.Unmarshal(data[:len(data)-1], &message))
		if message.ID == b.lastID {
			if message.Error != nil {
				b.t.Fatalf("%s: %s", method, message.Error)
			}
			return message.Result
		}
	}
}

// window shows one page.
type window struct {
	*browser
	session string
}

func (b *browser) open(url string) window {
	target := b.call("", "Target.createTarget", params{"url": url, "newWindow": true})
	w := window{b, b.call("", "Target.attachToTarget", params{"targetId": target.TargetID, "flatten": true}).SessionID}
	w.call(w.session, "Emulation.setDeviceMetricsOverride", params{"width": 620, "height": 600, "deviceScaleFactor": 1.5, "mobile": false})
	w.await(`location.protocol == "http:" && document.readyState == "complete"`)
	return w
}

// await returns the value of a script, once that is truthy and throws nothing.
func (w window) await(script string) any {
	w.t.Helper()
	for end := time.Now().Add(30 * time.Second); ; time.Sleep(20 * time.Millisecond) {
		got := w.call(w.session, "Runtime.evaluate", params{"expression": script, "returnByValue": true})
		if v := got.Result.Value; got.ExceptionDetails == nil && v != nil && v != false && v != "" {
			return v
		}
		if time.Now().After(end) {
			page := w.call(w.session, "Runtime.evaluate", params{"expression": "document.body.innerText"})
			w.t.Fatalf("gave up waiting for %s %s\non the page:\n%v", script, got.ExceptionDetails, page.Result.Value)
		}
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
