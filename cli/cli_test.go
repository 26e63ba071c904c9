package cli

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/synql-go/synql/internal/replicatest"
)

type terminal struct{ *replicatest.World }

func newTerminal(t *testing.T) terminal {
	w := replicatest.New(t)
	t.Chdir(w.Dir)
	for _, name := range []string{"HOME", "XDG_CONFIG_HOME", "AppData"} {
		t.Setenv(name, filepath.Dir(w.Home()))
	}
	return terminal{w}
}

// run returns standard output, and fails the test on another exit code or if the output lacks a text.
func (term terminal) run(code int, line string, texts ...string) string {
	term.T.Helper()
	var stdout, stderr bytes.Buffer
	got := Run(term.T.Context(), append([]string{"synql"}, strings.Fields(line)...), strings.NewReader(""), &stdout, &stderr)
	said := stdout.String()
	if code != 0 {
		said = stderr.String()
	}
	for _, text := range texts {
		if !strings.Contains(said, text) {
			term.T.Errorf("synql %s does not say %q:\n%s", line, text, said)
		}
	}
	if got != code {
		term.T.Fatalf("synql %s: exit %d\n%s%s", line, got, &stdout, &stderr)
	}
	return stdout.String()
}

func TestOnlyALargeGroupIsToldWhyMembersAreNotConnected(t *testing.T) {
	term := newTerminal(t)
	term.Write("a", "CREATE TABLE t (x)")
	term.run(0, "init a.db")
	for i := range smallGroup - 1 {
		term.run(0, fmt.Sprintf("clone a.db %d.db", i))
	}
	if members := term.run(0, "peers a.db"); strings.Contains(members, "only a few") {
		t.Error(members)
	}
	term.run(0, "clone a.db last.db")
	term.run(0, "status a.db", "only a few")
}

func TestAConflictFromInitToDeinit(t *testing.T) {
	term := newTerminal(t)
	term.Write("a", "CREATE TABLE band (name TEXT PRIMARY KEY, town TEXT); CREATE TABLE \"red\x1b[31m\" (x)")
	if plan := term.run(0, "init a.db --dry-run --verbose", "band: 0 rows", "unchanged"); strings.Contains(plan, "\x1b") {
		t.Error("a name reached the terminal as it is")
	}
	term.run(1, "status a.db", "a.db", "synql init")
	term.run(0, "init a.db")
	term.run(0, "clone a.db b.db")
	term.Write("a", "INSERT INTO band VALUES ('echo', 'north')")
	term.Write("b", "INSERT INTO band VALUES ('echo', 'south' || char(27))")
	term.run(0, "sync a.db b.db", "sent 1 row, received 1 row, 1 conflict")
	term.run(0, "conflicts a.db", `hidden in band: (name="echo", town="south\x1b")`, `an older row has the same "name"`, `town="north"`)

	var conflicts []struct {
		ID  string
		Row map[string]string
	}
	term.Must(json.Unmarshal([]byte(term.run(0, "conflicts --json b.db")), &conflicts))
	if len(conflicts) != 1 || conflicts[0].Row["town"] != "south\x1b" {
		t.Fatal(conflicts)
	}
	term.run(1, "conflicts b.db --restore "+conflicts[0].ID+" --set nme=x", `did you mean "name"`)
	term.run(0, "conflicts b.db --restore "+conflicts[0].ID+" --set=name=echo,2 --set-null town --json", `"restored": "`+conflicts[0].ID)
	term.run(0, "conflicts b.db --dismiss all --json", `"dismissed": []`)
	term.run(1, "conflicts b.db --dismiss "+conflicts[0].ID, "no such conflict")
	term.run(0, "push b.db a.db", "sent 1 row, received 0 rows")
	term.Expect("a", "SELECT * FROM band", "echo north, echo,2 NULL")
	term.run(0, "check a.db", "ok")
	term.run(2, "deinit a.db", "--yes")
	term.run(0, "deinit a.db --yes")
}

func TestExitCodes(t *testing.T) {
	term := newTerminal(t)
	for _, line := range []string{"", "snyc a.db", "init", "init a.db b.db", "pull a.db", "init a.db --nope", "init a.db --local", "--nope", "help nope", "completion csh"} {
		term.run(2, line)
	}
	term.run(2, "snyc", `did you mean "sync"`)
	term.run(2, "aql a.db -c BEGIN --command=COMMIT", "--command can be given only once")
	term.run(2, "conflicts a.db --restore r1 --restore r2", "--restore can be given only once")
	term.run(2, "dc list a.db --wait=5", "--wait takes a time", "synql dc list --help")
	term.run(1, "clone a.db synql:pAFQ", "give the invitation first")
	term.run(1, "init -- --odd.db", "--odd.db: no such file")
	term.run(0, "--version", "synql version")

	term.Write("a", "CREATE TABLE t (x)")
	app := term.App("a")
	_, err := app.Exec("BEGIN EXCLUSIVE")
	term.Must(err)
	term.run(75, "init a.db --wait 1ms", "a.db", "locked")
	term.Must(app.Close())
}

func TestEveryCommandHasAnExampleAndCompletes(t *testing.T) {
	term := newTerminal(t)
	defer func(args []string) { os.Args = args }(os.Args)
	os.Args = []string{"synql", "--generate-bash-completion"} // urfave/cli completes from these
	offered, fish := term.run(0, "--generate-bash-completion"), term.run(0, "completion fish")
	for _, command := range commands() {
		term.run(0, command.Name+" --help", "Example:", "synql "+command.Name)
		if !strings.Contains(offered, command.Name) || !strings.Contains(fish, command.Name) {
			t.Errorf("%s is not completed", command.Name)
		}
	}
}
