//go:build unix

package main

import (
	"bufio"
	"database/sql"
	"io"
	"strings"
	"syscall"
	"testing"
)

func TestRunSyncsAroundAProgramAndLeavesItItsSignals(t *testing.T) {
	t.Parallel()
	b := newBench(t)
	b.Write("a", ledger)
	b.synql("init", "a.db")
	b.synql("clone", "a.db", "b.db")
	for _, test := range []struct {
		signal syscall.Signal
		status int
	}{{syscall.SIGTERM, 7}, {syscall.SIGINT, 7}, {syscall.SIGHUP, 128 + 1}} {
		b.Write("b", entries(1))
		cmd := b.command("run", "a.db", "--peer", "b.db", "--", "sh", "-c", `trap 'exit 7' TERM INT; read line; echo "$line $1"; read line`, "sh", "--help")
		cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true} // with no terminal
		stdin, err := cmd.StdinPipe()
		b.Must(err)
		stdout, err := cmd.StdoutPipe()
		b.Must(err)
		b.Must(cmd.Start())
		_, err = io.WriteString(stdin, "hello\n")
		b.Must(err)
		if line, _ := bufio.NewReader(stdout).ReadString('\n'); line != "hello --help\n" {
			t.Fatalf("the program printed %q", line)
		}
		const count = "SELECT count(*) FROM entry"
		b.Expect("a", count, b.Rows("b", count))
		b.Write("a", entries(1))
		b.Must(cmd.Process.Signal(test.signal))
		if _ = cmd.Wait(); cmd.ProcessState.ExitCode() != test.status {
			t.Errorf("after %v: %v", test.signal, cmd.ProcessState)
		}
		b.Expect("b", count, b.Rows("a", count))
	}

	if stdout, stderr, code := b.try("run", "a.db", "--", "echo", "ran"); stdout != "ran" || code != 0 || !strings.Contains(stderr, "not synced") {
		t.Errorf("with the peer away: exit %d: %s %s", code, stdout, stderr)
	}
	if stdout, _, code := b.try("run", "missing.db", "--", "echo", "ran"); stdout != "" || code != 1 {
		t.Errorf("with no replica: exit %d: %s", code, stdout)
	}
	if _, stderr, code := b.try("run", "a.db", "--", "./missing"); code != 127 || !strings.Contains(stderr, "missing") {
		t.Errorf("with no program: exit %d: %s", code, stderr)
	}

	runsUnsynced := func(why string) {
		if stdout, stderr, code := b.try("run", "a.db", "--peer", "b.db", "--", "echo", "ran"); stdout != "ran" || code != 0 || !strings.Contains(stderr, why) {
			t.Errorf("%s: exit %d: %s %s", why, code, stdout, stderr)
		}
	}
	peer, err := sql.Open("sqlite", b.Path("b"))
	b.Must(err)
	_, err = peer.Exec("BEGIN EXCLUSIVE")
	b.Must(err)
	runsUnsynced("locked")
	b.Must(peer.Close())
	b.Write("a", "DROP TABLE _synql_tuple")
	runsUnsynced("--anew")
}
