// Package browsertest drives a headless Chromium for tests of pages. It is not offered for import.
package browsertest

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"testing"
	"time"
)

// Browser speaks the DevTools protocol to a headless Chromium over a pair of
// pipes. The tests need few of its methods, which is not worth a dependency
// that every importer of synql would download.
type Browser struct {
	T        *testing.T
	commands *os.File
	answers  *os.File
	reader   *bufio.Reader
	lastID   int
}

// Start returns a browser that ends with the test, or skips the test if there is none.
func Start(t *testing.T) *Browser {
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
	profile, err := os.MkdirTemp("", "synql-chromium-") //nolint:usetesting // Chromium's children may still write as it is removed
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
	return &Browser{T: t, commands: commands, answers: answers, reader: bufio.NewReader(answers)}
}

// Params are those of a method.
type Params map[string]any

type answer struct {
	TargetID, SessionID string
	Data                []byte
	Result              struct{ Value any }
	ExceptionDetails    json.RawMessage
}

func (b *Browser) call(session, method string, p Params) answer {
	b.T.Helper()
	b.lastID++
	command, err := json.Marshal(struct {
		ID      int    `json:"id"`
		Session string `json:"sessionId,omitempty"`
		Method  string `json:"method"`
		Params  Params `json:"params"`
	}{b.lastID, session, method, p})
	check(b.T, err)
	_, err = b.commands.Write(append(command, 0))
	check(b.T, err)
	check(b.T, b.answers.SetDeadline(time.Now().Add(time.Minute)))
	for {
		data, err := b.reader.ReadBytes(0)
		check(b.T, err)
		var message struct {
			ID     int
			Result answer
			Error  json.RawMessage
		}
		check(b.T, json.Unmarshal(data[:len(data)-1], &message))
		if message.ID == b.lastID {
			if message.Error != nil {
				b.T.Fatalf("%s: %s", method, message.Error)
			}
			return message.Result
		}
	}
}

// Window shows one page.
type Window struct {
	*Browser
	session string
}

// Open returns a new window, once it has loaded a page over HTTP.
func (b *Browser) Open(url string) Window {
	target := b.call("", "Target.createTarget", Params{"url": url, "newWindow": true})
	w := Window{b, b.call("", "Target.attachToTarget", Params{"targetId": target.TargetID, "flatten": true}).SessionID}
	w.Resize(620, 600)
	w.Await(`location.protocol == "http:" && document.readyState == "complete"`)
	return w
}

// Await returns the value of a script, once that is truthy and throws nothing.
func (w Window) Await(script string) any {
	w.T.Helper()
	for end := time.Now().Add(30 * time.Second); ; time.Sleep(20 * time.Millisecond) {
		got := w.call(w.session, "Runtime.evaluate", Params{"expression": script, "returnByValue": true})
		if v := got.Result.Value; got.ExceptionDetails == nil && v != nil && v != false && v != "" {
			return v
		}
		if time.Now().After(end) {
			page := w.call(w.session, "Runtime.evaluate", Params{"expression": "document.body.innerText"})
			w.T.Fatalf("gave up waiting for %s %s\non the page:\n%v", script, got.ExceptionDetails, page.Result.Value)
		}
	}
}

// Call calls a method of the DevTools protocol.
func (w Window) Call(method string, p Params) { w.T.Helper(); w.call(w.session, method, p) }

// Resize sets the size of the page, in CSS pixels.
func (w Window) Resize(width, height int) {
	w.Call("Emulation.setDeviceMetricsOverride", Params{"width": width, "height": height, "deviceScaleFactor": 1.5, "mobile": false})
}

// Click clicks the element that a script finds, once it finds one.
func (w Window) Click(element string) { w.T.Helper(); w.Await(element + ".click(), true") }

// Shows waits for a text to be visible.
func (w Window) Shows(text string) {
	w.T.Helper()
	w.Await(fmt.Sprintf("document.body.innerText.includes(%q)", text))
}

// Screenshot returns a PNG of the window.
func (w Window) Screenshot() []byte {
	return w.call(w.session, "Page.captureScreenshot", Params{}).Data
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
