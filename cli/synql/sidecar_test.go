//go:build unix

package main

import (
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// sidecar is examples/sidecar, running.
type sidecar struct {
	server
	keyboard io.WriteCloser
}

func (m *machine) sidecar(python string, args ...string) sidecar {
	program, err := filepath.Abs("../../examples/sidecar/notes.py")
	check(m.t, err)
	screen, err := os.CreateTemp(m.folder, "screen")
	check(m.t, err)
	cmd, synql := exec.Command(python, append(append(append([]string{program}, args...), "--"), patient...)...), m.command()
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = synql.Dir, append(synql.Env, "SYNQL="+synql.Path), screen, screen
	s := sidecar{server: server{Cmd: cmd, t: m.t, logFile: screen.Name()}}
	s.keyboard, err = cmd.StdinPipe()
	check(m.t, err)
	check(m.t, cmd.Start())
	check(m.t, screen.Close())
	m.t.Cleanup(func() {
		if s.kill(); m.t.Failed() {
			m.t.Log(s.log())
		}
	})
	return s
}

func (s sidecar) enter(line string) {
	_, err := io.WriteString(s.keyboard, line+"\n")
	check(s.t, err)
}

// shows waits for the screen to match a pattern, and returns its last group.
func (s sidecar) shows(pattern string) string {
	s.t.Helper()
	var match []string
	eventually(s.t, pattern, func() bool {
		match = regexp.MustCompile(pattern).FindStringSubmatch(s.log())
		return match != nil
	})
	return match[len(match)-1]
}

func TestTheSidecarExample(t *testing.T) {
	t.Parallel()
	python, err := exec.LookPath("python3")
	if err != nil {
		t.Skip("needs python3")
	}
	a, b := newMachine(t), newMachine(t)
	desk := a.sidecar(python, "desk.db")
	desk.shows("Online: nobody else")
	desk.enter("milk")
	desk.enter("/invite")
	laptop := b.sidecar(python, "laptop.db", desk.shows(`Invitation: (\S+)\n`))
	laptop.shows("- milk\nOnline: desk")
	laptop.enter("tea\x1b")
	desk.shows(`- milk\n  - tea\?\nOnline: laptop`)

	laptop.kill()
	desk.shows(`- tea\?\nOnline: nobody else.*\n.*\n$`)
	eventually(t, "synql to end with its parent", func() bool { return strings.HasPrefix(b.synql("status", "laptop.db"), "Serving: no") })
	check(t, desk.keyboard.Close())
	check(t, desk.Wait())
}
