package cli

import (
	"bytes"
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/synql-go/synql"
)

// aql gives a script on standard input, and requires an exit code and all of standard output or part of the error.
func (term terminal) aql(code int, arguments, script, want string) {
	term.T.Helper()
	var stdout, stderr bytes.Buffer
	got := Run(term.T.Context(), strings.Fields("synql aql "+arguments), strings.NewReader(script), &stdout, &stderr)
	if got != code || code == 0 && stdout.String() != want || code != 0 && !strings.Contains(stderr.String(), want) {
		term.T.Fatalf("%s: exit %d\n%s%s", script, got, &stdout, &stderr)
	}
}

const stock = "CREATE UPDATE_WINS TABLE t(k TEXT PRIMARY KEY, n INT ADDITIVE CHECK (n >= 0)); INSERT INTO t VALUES ('pen', 5);"

func TestAQLInputAndOutput(t *testing.T) {
	term := newTerminal(t)
	term.aql(0, "a.db", stock, "")
	term.aql(0, "a.db", "SELECT k, n FROM t UNION ALL SELECT '日本語' || char(27), 2.0", "k           n\n----------  ---\npen         5\n日本語\\x1b  2.0\n")
	term.aql(0, "a.db --json -f -", "SELECT *, x'00ff' AS b, NULL AS z FROM t; SELECT 1 WHERE 0", `[{"k":"pen","n":5,"b":{"blob":"AP8="},"z":null}]`+"\n[]\n")
	term.run(0, "aql a.db -c SELECT(6*7)", "42")
	term.Must(os.WriteFile("sale.sql", []byte("\ufeffupdate t set n = 4;\r\n-- a comment\r\n  select nope;\r\ndelete from t;"), 0o600))
	term.run(1, "aql a.db -f sale.sql", "line 3, column 10", "nope")
	term.Expect("a", "SELECT n FROM t", "4")

	term.run(2, "aql new.db -c x -f sale.sql", "not both")
	term.run(1, "aql new.db -f missing.sql", "missing.sql")
	if _, err := os.Stat("new.db"); err == nil {
		t.Error("a command that could not start made a file")
	}
	term.Write("plain", "CREATE TABLE t(x)")
	term.aql(1, "plain.db", "SELECT 1", "synql init")
}

func TestARefusalSaysWhetherToRetry(t *testing.T) {
	term := newTerminal(t)
	term.aql(0, "a.db", stock, "")
	term.run(0, "clone a.db b.db")
	term.aql(75, "b.db --wait 0", "BEGIN; INSERT INTO t VALUES ('ink', 1); UPDATE t SET n = n - 1; COMMIT", "with a, which is out of reach")
	term.aql(1, "b.db", "UPDATE t SET n = n - 6", "CHECK")
	term.Expect("b", "SELECT * FROM t", "pen 5")
}

func TestDCCommands(t *testing.T) {
	term := newTerminal(t)
	term.aql(0, "a.db", stock, "")
	term.run(0, "clone a.db b.db")
	term.run(0, "clone a.db c.db")
	term.run(2, "dc")
	term.run(2, "dc add a.db")
	term.run(1, "dc add a.db nobody", "nobody")
	term.run(1, "dc add b.db b", "not a DC")
	term.run(0, "dc add a.db b")
	term.run(0, "dc add a.db c")
	term.run(75, "dc retire a.db c --wait 0", "b must take part")
	term.run(0, "sync a.db b.db")
	var dcs []synql.Member
	if term.Must(json.Unmarshal([]byte(term.run(0, "dc list b.db --json")), &dcs)); len(dcs) != 3 || dcs[0].Name != "a" || dcs[2].Revoked {
		t.Errorf("got %+v", dcs)
	}

	term.aql(0, "x.db", stock, "")
	term.run(0, "clone x.db y.db")
	term.run(0, "dc add x.db y")
	term.run(0, "sync x.db y.db")
	term.run(0, "dc retire y.db x")
	term.aql(0, "y.db", "UPDATE t SET n = 0", "")
	if list := term.run(0, "dc list y.db", "this replica"); strings.Count(list, "\n") != 1 {
		t.Errorf("got %s", list)
	}
	term.run(1, "sync y.db x.db", "revoked")
}

func TestTokenFlags(t *testing.T) {
	term := newTerminal(t)
	term.aql(0, "a.db", stock, "")
	term.run(0, "clone a.db b.db")
	term.run(0, "clone a.db c.db")
	term.aql(0, "a.db", "UPDATE t SET n = 3", "")
	after := " --timeout 20ms --after " + term.run(0, "aql a.db --token")
	term.aql(75, "b.db"+after, "DELETE FROM t", "does not have the token's changes")
	term.run(75, "sync b.db c.db"+after, "does not have the token's changes")
	term.aql(1, "b.db --after nonsense", "", "no token")
	term.aql(2, "b.db --after=", "", "needs a token")

	var synced struct{ Token string }
	term.Must(json.Unmarshal([]byte(term.run(0, "sync b.db a.db --token --json"+after)), &synced))
	term.run(0, "sync c.db b.db --after "+synced.Token)
	term.aql(0, "c.db --json"+after, "SELECT n FROM t", `[{"n":3}]`+"\n")
}

func TestInitLeavesAQLTablesToTheirDefinitions(t *testing.T) {
	term := newTerminal(t)
	term.Write("a", "PRAGMA user_version = 1")
	term.Init("a", synql.InitOptions{})
	_, _, err := term.Replica("a").Exec(t.Context(), `CREATE UPDATE_WINS TABLE p(id INTEGER PRIMARY KEY, stock INT ADDITIVE CHECK (stock >= 0), v LWW);
		CREATE TABLE c(id INT PRIMARY KEY, p INT REFERENCES p); INSERT INTO p VALUES (1, 10, 0); CREATE INVARIANT one ON c AT MOST 1 ROW`)
	term.Must(err)
	term.Close("a")
	for _, choice := range []string{"--local c", "--no-ref c.p", "--ref p.v=c", "--merge p.v=set", "--shared-id p", "--merge-duplicates p"} {
		term.run(1, "init a.db "+choice, "is an AQL table")
	}
	for _, flags := range []string{"--toml --dry-run", "--verbose", "--anew"} {
		if text := term.run(0, "init a.db "+flags); strings.Contains(text, "bounded") {
			t.Errorf("init %s offers a choice that it would refuse:\n%s", flags, text)
		}
	}
	term.Write("a", "UPDATE p SET stock = 0; INSERT INTO c VALUES (1, 1)")
	if term.Try("a", "INSERT INTO c VALUES (2, 1)") == nil {
		t.Error("--anew has dropped the invariant")
	}
}
