//go:build unix

package main

import (
	"bytes"
	"database/sql"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	manet "github.com/multiformats/go-multiaddr/net"
)

// The test binary is the command too, so that tests can run it as processes.
func TestMain(m *testing.M) {
	switch os.Getenv("SYNQL_TEST_COMMAND") {
	case "":
		os.Exit(m.Run())
	case "sqlite3":
		if err := sqlite3(os.Args[1], os.Args[2]); err != nil {
			log.Fatal(err)
		}
		return
	}
	// libp2p punches holes only between public addresses. Let it take those
	// kept for documentation, which the namespaces use, as such.
	manet.Unroutable4 = nil
	main()
}

// machine runs the command in a folder of its own, with the replica notes.db.
type machine struct {
	t      testing.TB
	folder string
	prefix []string // enters its network namespace, if it has one
}

func newMachine(t testing.TB, prefix ...string) *machine {
	return &machine{t: t, folder: t.TempDir(), prefix: prefix}
}

func (m *machine) command(args ...string) *exec.Cmd {
	self, err := os.Executable()
	check(m.t, err)
	args = append(append(append([]string{}, m.prefix...), self), args...)
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir = m.folder
	cmd.Env = append(os.Environ(), "SYNQL_TEST_COMMAND=1", "HOME="+m.folder, "XDG_CONFIG_HOME="+m.folder)
	return cmd
}

// try returns what the command prints, and its exit code.
func (m *machine) try(args ...string) (stdout, stderr string, code int) {
	var out, problems bytes.Buffer
	cmd := m.command(args...)
	cmd.Stdout, cmd.Stderr = &out, &problems
	if err := cmd.Run(); cmd.ProcessState == nil {
		m.t.Fatal(err)
	}
	return strings.TrimSpace(out.String()), problems.String(), cmd.ProcessState.ExitCode()
}

func (m *machine) synql(args ...string) string {
	m.t.Helper()
	stdout, stderr, code := m.try(args...)
	if code != 0 {
		m.t.Fatalf("synql %s: exit %d: %s", args[0], code, stderr)
	}
	return stdout
}

func (m *machine) found() {
	m.exec(`PRAGMA journal_mode = WAL; CREATE TABLE note (id INTEGER PRIMARY KEY, body)`)
	m.synql("init", "notes.db")
}

func (m *machine) join(inviter *machine, name, role string) {
	m.t.Helper()
	m.synql("clone", inviter.synql("invite", "notes.db", "--role", role), "notes.db", "--name", name)
}

type server struct {
	*exec.Cmd
	t       testing.TB
	logFile string
}

func (m *machine) serve(flags ...string) server {
	m.t.Helper()
	log, err := os.CreateTemp(m.folder, "log")
	check(m.t, err)
	s := server{Cmd: m.command(append([]string{"serve", "notes.db"}, flags...)...), t: m.t, logFile: log.Name()}
	s.Stdout, s.Stderr = log, log
	check(m.t, s.Start())
	check(m.t, log.Close())
	m.t.Cleanup(func() {
		if s.kill(); m.t.Failed() {
			m.t.Log(s.log())
		}
	})
	eventually(m.t, "serve to listen", func() bool { return len(s.addresses()) > 0 })
	return s
}

func (s server) log() string {
	data, err := os.ReadFile(s.logFile)
	check(s.t, err)
	return string(data)
}

func (s server) addresses() (addresses []string) {
	for line := range strings.Lines(s.log()) {
		if address, ok := strings.CutPrefix(line, "listening on "); ok {
			addresses = append(addresses, strings.TrimSpace(address))
		}
	}
	return addresses
}

func (s server) kill() {
	_ = s.Process.Kill() // it may have ended
	_ = s.Wait()
}

// open connects as an application that knows nothing of synql.
func (m *machine) open() *sql.DB {
	db, err := sql.Open("sqlite", filepath.Join(m.folder, "notes.db")+"?_pragma=busy_timeout(30000)")
	check(m.t, err)
	return db
}

func (m *machine) exec(statement string, args ...any) {
	m.t.Helper()
	db := m.open()
	_, err := db.Exec(statement, args...)
	check(m.t, err)
	check(m.t, db.Close())
}

func (m *machine) holds(condition string, args ...any) (holds bool) {
	m.t.Helper()
	db := m.open()
	check(m.t, db.QueryRow("SELECT "+condition, args...).Scan(&holds))
	check(m.t, db.Close())
	return holds
}

// tell writes a note and waits for it to show on another machine.
func (m *machine) tell(other *machine, body string) {
	m.t.Helper()
	m.exec(`INSERT INTO note (body) VALUES (?)`, body)
	eventually(m.t, body, func() bool { return other.holds(`EXISTS (SELECT 1 FROM note WHERE body = ?)`, body) })
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	within(t, time.Minute, what, holds)
}

func within(t testing.TB, limit time.Duration, what string, holds func() bool) {
	t.Helper()
	for end := time.Now().Add(limit); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(end) {
			t.Fatalf("gave up waiting for: %s", what)
		}
	}
}
