package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// TestService has a script stand in for systemctl, so that nothing is installed or started. It is not
// parallel, since a script that another test's child has inherited open for writing cannot be run.
func TestService(t *testing.T) {
	analyze, _ := exec.LookPath("systemd-analyze")
	m, programs := newMachine(t), t.TempDir()
	check(t, os.WriteFile(filepath.Join(programs, "systemctl"), []byte(`#!/bin/sh
		[ -e "$HOME/broken" ] && { echo "no bus" >&2; exit 3; }
		echo "$*" >> "$HOME/calls"; echo active`), 0o700))
	t.Setenv("PATH", programs)
	unit, odd := filepath.Join(m.folder, "systemd/user/synql.service"), `50% "off" $HOME\.db`
	says := func(text string, wanted ...string) {
		t.Helper()
		for _, want := range wanted {
			if !strings.Contains(text, want) {
				t.Errorf("no %s in:\n%s", want, text)
			}
		}
	}
	fails := func(want string, args ...string) {
		t.Helper()
		_, stderr, code := m.try(append([]string{"service"}, args...)...)
		if says(stderr, want); code == 0 {
			t.Errorf("service %v succeeded", args)
		}
	}
	m.found()
	m.synql("clone", "notes.db", odd)
	fails("missing.db: no such file", "install", "notes.db", "missing.db")
	fails("a single database", "install", "notes.db", odd, "--announce", "/dns/hub.example.org/tcp/4001")
	says(m.synql("service", "install", "notes.db", "--dry-run"), "WantedBy=default.target")
	says(m.synql("service", "status"), "There is no service")

	m.synql("service", "install", "notes.db", "--no-lan", "--ui")
	m.synql("service", "install", odd, "./notes.db")
	says(readFile(t, unit), `"serve" "--keep-trying" "--no-lan" "--ui" "--ui-link" "`+m.folder+`/synql/page.html" "`+
		m.folder+`/notes.db" "`+m.folder+`/50%% \"off\" $$HOME\\.db"`+"\n", `Environment="XDG_CONFIG_HOME=`+m.folder)
	says(readFile(t, filepath.Join(m.folder, "calls")), "--user daemon-reload\n--user enable synql.service\n--user restart synql.service\n")
	if analyze != "" {
		verify := exec.Command(analyze, "verify", "--user", "--man=no", "--generators=no", unit)
		verify.Env = []string{"HOME=" + m.folder, "XDG_RUNTIME_DIR=" + t.TempDir()}
		if said, err := verify.CombinedOutput(); err != nil || strings.Contains(string(said), "synql") {
			t.Errorf("systemd-analyze verify: %v\n%s", err, said)
		}
	}
	m.serve(loopback...)
	says(m.synql("service", "status"), "is running", "notes.db: served", odd+": not served")

	m.synql("service", "uninstall", odd)
	fails("not one of", "uninstall", odd)
	if strings.Contains(readFile(t, unit), "off") {
		t.Error("the unit still has the database")
	}
	m.synql("service", "uninstall", "notes.db")
	says(readFile(t, filepath.Join(m.folder, "calls")), "--user disable --now synql.service\n")
	says(m.synql("service", "status", "notes.db", "--json"), `"installed": false`, `"serving": true`)

	check(t, os.WriteFile(filepath.Join(m.folder, "broken"), nil, 0o600))
	fails("no bus", "install", "notes.db")
	says(m.synql("service", "status"), "does not say that it is running")
}
