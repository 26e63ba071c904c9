//go:build unix

package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
)

func TestAParentReadsTheEventsOfSeveralDatabases(t *testing.T) {
	t.Parallel()
	a, b := newMachine(t), newMachine(t)
	a.found()
	for says, args := range map[string][]string{
		"missing.db: no such file": {"notes.db", "missing.db"},
		"are the same file":        {"notes.db", "./notes.db"},
		"a single database":        {"notes.db", "other.db", "--listen", "/ip4/127.0.0.1/tcp/4001"},
	} {
		if _, stderr, code := a.try(append(append([]string{"serve"}, args...), loopback...)...); code == 0 || !strings.Contains(stderr, says) {
			t.Errorf("serve %v: exit %d, %s", args, code, stderr)
		}
	}

	cmd := a.command(append([]string{"serve", "./notes.db", "late.db", "--json", "--until-stdin-closes", "--keep-trying"}, loopback...)...)
	stdin, err := cmd.StdinPipe()
	check(t, err)
	stdout, err := cmd.StdoutPipe()
	check(t, err)
	check(t, cmd.Start())
	kill := func() { _ = cmd.Process.Kill() }
	defer kill()
	defer time.AfterFunc(2*time.Minute, kill).Stop()
	lines, heard := bufio.NewScanner(stdout), ""
	await := func(text string) {
		t.Helper()
		for !strings.Contains(heard, text) {
			if !lines.Scan() || !json.Valid(lines.Bytes()) {
				t.Fatalf("no %s among:\n%s%s", text, heard, lines.Text())
			}
			heard += lines.Text() + "\n"
		}
	}
	await(`{"event":"listening","db":"./notes.db","addresses":["/ip4/127.0.0.1/tcp/`)
	await(`{"event":"error","db":"late.db","error":"late.db: no such file"}`)

	var invited struct{ Invitation, Role string }
	check(t, json.Unmarshal([]byte(a.synql("invite", "notes.db", "--json")), &invited))
	var cloned struct{ Member struct{ Name, Role string } }
	check(t, json.Unmarshal([]byte(b.synql("clone", invited.Invitation, "notes.db", "--name", "b", "--json")), &cloned))
	if cloned.Member.Name != "b" || cloned.Member.Role != "writer" || invited.Role != "writer" {
		t.Errorf("invited as %s, and cloned as %+v", invited.Role, cloned)
	}
	b.serve(loopback...)
	b.tell(a, "hello")
	await(`{"event":"changed","db":"./notes.db","tables":[{"table":"note","keys":[[1]]}]}`)
	await(`"connected":true`)
	eventually(t, "status to know", func() bool {
		return strings.HasPrefix(a.synql("status", "notes.db"), "Serving: yes, connected to b\nUnsent: nothing\n")
	})

	a.synql("clone", "notes.db", "early.db")
	check(t, os.Rename(filepath.Join(a.folder, "early.db"), filepath.Join(a.folder, "late.db")))
	await(`{"event":"listening","db":"late.db"`)
	check(t, stdin.Close())
	for lines.Scan() {
	}
	check(t, cmd.Wait())

	// A server that is killed leaves its note behind.
	served := a.serve(loopback...)
	eventually(t, "b to connect", func() bool { return strings.Contains(a.synql("peers", "notes.db", "--json"), `"connected": true`) })
	served.kill()
	if status := a.synql("status", "notes.db", "--json"); strings.Contains(status, `"connected": true`) || !strings.Contains(status, `"serving": false`) {
		t.Errorf("after a kill: %s", status)
	}
}

func TestServeEndsCleanlyWhenItsParentLeaves(t *testing.T) {
	t.Parallel()
	a := newMachine(t)
	a.found()
	args := append([]string{"serve", "notes.db", "--json"}, loopback...)
	if events := a.synql(append(args, "--until-stdin-closes")...); strings.Contains(events, `"error"`) {
		t.Errorf("with no input at all: %s", events)
	}
	for flag, want := range map[string]int{"--until-stdin-closes": 0, "--eager": 1} {
		cmd := a.command(append(args, flag)...)
		_, err := cmd.StdinPipe() // it stays open
		check(t, err)
		stdout, err := cmd.StdoutPipe()
		check(t, err)
		check(t, stdout.Close())
		if err := cmd.Run(); cmd.ProcessState.ExitCode() != want {
			t.Errorf("with %s and nobody to read its events: %v", flag, err)
		}
	}
}

func TestStatusSaysThatAConnectedMemberRefuses(t *testing.T) {
	t.Parallel()
	a, b := newMachine(t), newMachine(t)
	a.found()
	a.serve(loopback...)
	b.join(a, "b", "writer")
	a.synql("revoke", "notes.db", "b")
	b.serve(loopback...)
	want := regexp.MustCompile(`(?s)^Serving: yes, connected to notes\nFailing: [^\n]*revoked\n.*last error: .*\(first at 2`)
	eventually(t, "status to say so", func() bool { return want.MatchString(b.synql("status", "notes.db")) })
}

func TestAMemberThatWasOnlyAFileIsNotWarnedAbout(t *testing.T) {
	t.Parallel()
	a, b := newMachine(t), newMachine(t)
	a.found()
	a.synql("clone", "notes.db", "copy.db")
	served := a.serve(loopback...)
	b.join(a, "b", "writer")
	if _, stderr, code := b.try("sync", "notes.db"); code != 0 || stderr != "" || strings.Contains(served.log(), "copy") {
		t.Errorf("exit %d: %s%s", code, stderr, served.log())
	}
}

func TestServePrintsTheAddressOfItsPage(t *testing.T) {
	t.Parallel()
	a := newMachine(t)
	a.found()
	served, link := a.serve(append(loopback, "--ui", "--ui-link", "page.html")...), filepath.Join(a.folder, "page.html")
	eventually(t, "the link", func() bool {
		info, err := os.Stat(link)
		return err == nil && info.Mode().Perm() == 0o600
	})
	address := regexp.MustCompile(`http://127\.0\.0\.1:\S+`).FindString(served.log())
	if address == "" || !strings.Contains(readFile(t, link), address) {
		t.Fatalf("the link is:\n%s", readFile(t, link))
	}
	eventually(t, "the page", func() bool {
		response, err := http.Get(address)
		check(t, err)
		page, err := io.ReadAll(response.Body)
		check(t, errors.Join(err, response.Body.Close()))
		return strings.Contains(string(page), "Nothing to decide")
	})
	check(t, served.Process.Signal(os.Interrupt))
	check(t, served.Wait())
}
