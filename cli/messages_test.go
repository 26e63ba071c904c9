package cli

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/internal/replicatest"
)

// fails requires an exit code, and all of the message.
func (term terminal) fails(code int, want string, args ...string) {
	term.T.Helper()
	var stderr bytes.Buffer
	got := Run(term.T.Context(), append([]string{"synql"}, args...), strings.NewReader(""), io.Discard, &stderr)
	if got != code || stderr.String() != "synql: "+want+"\n" {
		term.T.Errorf("synql %q: exit %d, %q; want exit %d, %q", args, got, &stderr, code, want)
	}
}

func TestAMissingFileIsReportedOnce(t *testing.T) {
	term := newTerminal(t)
	term.aql(0, "a.db", stock, "")
	term.fails(1, "b.db: no such file", "status", "b.db")
	term.fails(1, "b.db: no such file", "clone", "b.db", "c.db")
	term.fails(1, "b.db: no such file, member or multiaddr", "sync", "a.db", "b.db")
	_, err := os.Open("b.sql")
	term.fails(1, "b.sql: "+errors.Unwrap(err).Error(), "aql", "a.db", "-f", "b.sql")
	if _, err := synql.Open("b.db"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %v, want fs.ErrNotExist", err)
	}
}

// interrupter cancels a command when that writes, as Ctrl-C would.
type interrupter struct {
	bytes.Buffer
	cancel context.CancelCauseFunc
}

func (i *interrupter) Write(p []byte) (int, error) {
	i.cancel(errors.New("a signal"))
	return i.Buffer.Write(p)
}

func TestAnInterruptionIsCalledThat(t *testing.T) {
	term := newTerminal(t)
	term.aql(0, "a.db", stock, "")
	term.run(0, "clone a.db b.db")
	for _, line := range []string{"aql a.db -c SELECT(1);SELECT(2)", "check a.db", "sync a.db b.db", "sync a.db", "clone a.db c.db", "invite a.db"} {
		ctx, cancel := context.WithCancelCause(t.Context())
		if !strings.HasPrefix(line, "aql") {
			cancel(errors.New("a signal"))
		}
		var stderr bytes.Buffer
		code := Run(ctx, strings.Fields("synql "+line), strings.NewReader(""), &interrupter{cancel: cancel}, &stderr)
		if code != 1 || !strings.HasSuffix(stderr.String(), ": interrupted\n") {
			t.Errorf("synql %s: exit %d, %q", line, code, &stderr)
		}
	}
}

func TestAnInvitationMayComeWrapped(t *testing.T) {
	term := newTerminal(t)
	term.aql(0, "a.db", stock, "")
	_, err := term.Replica("a").Serve(t.Context(), replicatest.Loopback)
	term.Must(err)
	for i, wrapped := range []string{`"*"`, "'*'", "<*>", "“*”.", "`*`", "(<*>),", "\u200b*"} {
		invitation := strings.TrimSpace(term.run(0, "invite a.db --expires 7d"))
		term.run(0, "clone "+strings.Replace(wrapped, "*", invitation, 1)+" "+string(rune('b'+i))+".db")
	}
	term.run(0, "sync b.db <"+strings.TrimSpace(term.run(0, "invite a.db"))+">")
	term.run(1, "clone <synql:pAFQ> z.db", "cut short")
	term.run(1, "sync <synql:pAFQ> b.db", "give the file first")
	term.fails(1, "./synql:pAFQ: no such file", "clone", "./synql:pAFQ", "z.db")
}

func TestTimesTakeDaysAndWeeks(t *testing.T) {
	const day = 24 * time.Hour
	for text, want := range map[string]time.Duration{"7d": 7 * day, "2w": 14 * day, "1w1d12h": 8*day + 12*time.Hour, "0.5d": day / 2, "90m": 90 * time.Minute, "0": 0} {
		if got, err := parseDuration(text); got != want || err != nil {
			t.Errorf("%s is %v, %v; want %v", text, got, err, want)
		}
	}
	term := newTerminal(t)
	term.aql(0, "a.db --wait 1d --timeout=1w", stock, "")
	for _, text := range []string{"d", "7", "7days", "-1d", "1.2.3d", "99999999w"} {
		term.run(2, "invite a.db --expires "+text, "such as 30s, 10m, 12h, 7d or 2w", text)
	}
}

func TestSQLAsAnArgumentGetsAHint(t *testing.T) {
	term := newTerminal(t)
	const help = " (see `synql aql --help`)"
	term.fails(2, "give SQL with -c: synql aql a.db -c 'select 1'"+help, "aql", "a.db", "select 1")
	term.fails(2, "give SQL with -c: synql aql a.db -c 'select 1'"+help, "aql", "a.db", "select", "1")
	term.fails(2, "give SQL with -c: synql aql DB -c 'select 1'"+help, "aql", "select 1")
	term.fails(2, "give a script with -f: synql aql a.db -f sale.sql"+help, "aql", "a.db", "sale.sql")
}

func TestOnlyAScriptThatStartsADatabaseCreatesOne(t *testing.T) {
	term := newTerminal(t)
	for _, script := range []string{"SELECT 1", "SHOW TABLES;", "INSERT INTO t VALUES ('create')", "-- create a report\nSELECT created FROM t", "PRAGMA user_version", "SELEC 1"} {
		term.aql(1, "typo.db", script, "typo.db: no such file")
		term.fails(1, "typo.db: no such file; check the name, or start a new database with CREATE TABLE", "aql", "typo.db", "-c", script)
	}
	term.aql(1, "typo.db --after token", "", "typo.db: no such file")
	if _, err := os.Stat("typo.db"); err == nil {
		t.Error("the mistyped file was created")
	}
	wide := "\xff\xfe" + strings.Join(strings.Split(stock, ""), "\x00") + "\x00"
	for i, script := range []string{"", "BEGIN; DROP TABLE IF EXISTS t;\n" + stock + "COMMIT", "PRAGMA user_version = 1", wide} {
		name := string(rune('a'+i)) + ".db"
		term.aql(0, name, script, "")
		term.run(0, "status "+name)
	}
	term.aql(0, "z.db --json", "SELECT 1 AS n; "+stock, `[{"n":1}]`+"\n")
}

func TestACharacterThatLooksLikeAnotherIsNamed(t *testing.T) {
	term := newTerminal(t)
	term.aql(0, "a.db", stock, "")
	for script, want := range map[string]string{
		"SELECT 1\u00a0FROM t":                    "line 1, column 9: a no-break space (U+00A0)",
		"SELECT 1;\n\u00a0 SELECT 2":              "line 2, column 1: a no-break space",
		"SELECT k\u00a0FROM t":                    "column 9: a no-break space",
		"CREATE\u00a0TABLE u(k TEXT PRIMARY KEY)": "column 7: a no-break space",
		"SELECT *\u2003FROM t":                    "a typographic space (U+2003)",
		"SELECT 1;\u200b":                         "an invisible character (U+200B)",
		"SELECT * FROM t WHERE k = ‘pen’":         "column 27: a typographic quote",
		"SELECT '\u00a0', nope":                   "no such column: nope",
		"SELECT 1 AS a\u00a0b, nope":              "no such column: nope",
	} {
		term.aql(1, "a.db", script, want)
	}
	term.aql(0, "a.db --json", "SELECT length('\u00a0') AS n --\u00a0", `[{"n":1}]`+"\n")
}

func TestInitAndStatusLeadWithWhatNeedsTheUser(t *testing.T) {
	term := newTerminal(t)
	term.Write("a", "CREATE TABLE quiet (k TEXT PRIMARY KEY); CREATE TABLE song (id INTEGER PRIMARY KEY, plays INT, label_id INT)")
	plan := term.run(0, "init a.db --merge song.plays=counter", "--merge song.plays=counter", "2 tables")
	status := term.run(0, "status a.db", "2 tables")
	if !strings.HasPrefix(plan, "To decide:") || !strings.HasPrefix(status, "Serving: no") || !strings.Contains(status, "\nUnsent: nothing\nConflicts: 0\n") || strings.Contains(plan+status, "quiet") {
		t.Errorf("init:\n%sstatus:\n%s", plan, status)
	}
	term.run(0, "init a.db --verbose", "quiet: 0 rows")
	term.run(0, "status a.db --verbose", "quiet: 0 rows")
}

func TestAFileThatTookAnothersPlaceIsToldTheNextStep(t *testing.T) {
	term := newTerminal(t)
	term.aql(0, "a.db", stock, "")
	term.run(0, "peers a.db", "this replica")
	t.Setenv("HOME", t.TempDir())
	t.Setenv("XDG_CONFIG_HOME", t.TempDir())
	t.Setenv("AppData", t.TempDir())
	term.run(0, "peers a.db", "This file is none of them")
	term.run(0, "init a.db --anew", "restart serve")
}
