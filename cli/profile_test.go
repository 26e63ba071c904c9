package cli

import (
	"os"
	"strings"
	"testing"
)

func TestThePlanIsAProfileThatGivesWhatAutoDoes(t *testing.T) {
	term := newTerminal(t)
	term.Write("a", `CREATE TABLE "ta""g`+"\n"+`" (id INTEGER PRIMARY KEY, url TEXT UNIQUE, n INT); CREATE TABLE pane (x);
		CREATE TABLE db_version (version INT); INSERT INTO db_version VALUES (3);
		CREATE TABLE page (id INTEGER PRIMARY KEY, name TEXT UNIQUE, body TEXT); CREATE TABLE link (target REFERENCES page)`)
	profile := term.run(0, "init a.db --dry-run --toml --local pane", "# \"db_version\" records which migrations", `  # "page",`)
	term.Must(os.WriteFile("choices.toml", []byte(profile), 0o600))
	_, got, _ := strings.Cut(term.run(0, "init a.db --dry-run --verbose --profile choices.toml"), "Replicated:")
	_, want, _ := strings.Cut(term.run(0, "init a.db --dry-run --verbose --auto --local pane"), "Replicated:")
	if got != want || !strings.Contains(got, "duplicates merge") {
		t.Errorf("the profile gives\n%s\nand --auto\n%s", got, want)
	}
	if plan := term.run(0, "init a.db --profile choices.toml --no-local pane", "--local db_version"); strings.Contains(plan, "--local pane") {
		t.Errorf("the profile beat a flag:\n%s", plan)
	}
}

func TestABadProfileIsNamed(t *testing.T) {
	term := newTerminal(t)
	term.Write("a", "CREATE TABLE note (x)")
	for text, want := range map[string]string{`locals = ["note"]`: `no key "locals"`, `local = "note"`: "bad.toml", "local = [": "bad.toml", `local = ["nope"]`: `"nope"`} {
		term.Must(os.WriteFile("bad.toml", []byte(text), 0o600))
		term.run(1, "init a.db --profile bad.toml", want)
	}
	term.run(1, "init a.db --profile missing.toml", "missing.toml")
	term.run(2, "init a.db --toml", "--dry-run")
}
