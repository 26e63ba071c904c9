package antidote_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/synql-go/synql"
)

func (w world) exec(name, statements string, args ...any) (synql.Outcome, synql.Token) {
	w.T.Helper()
	outcome, token, err := w.Replica(name).Exec(w.T.Context(), statements, args...)
	w.Must(err)
	return outcome, token
}

func TestParameters(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.exec("a", "CREATE TABLE t(k PRIMARY KEY, v, n INT ADDITIVE CHECK (n >= 0))")
	outcome, _ := w.exec("a", `INSERT INTO t VALUES (?, ?2, ?3); RESERVE ? OF t(n) WHERE k = ?; SELECT k, v, :x, :x, unique_id() > '' FROM t`,
		"it's", []byte{0}, 7, 2, "it's", nil)
	var (
		k      string
		v      []byte
		x      sql.NullString
		filled bool
	)
	w.Must(outcome.Rows[0].Scan(&k, &v, &x, &x, &filled))
	if k != "it's" || string(v) != "\x00" || x.Valid || !filled || outcome.Columns[4] != "unique_id() > ''" {
		t.Errorf("got %v", outcome)
	}
	_, _, err := w.Replica("a").Exec(t.Context(), "DELETE FROM t WHERE k <> ?")
	w.expectRefusal(err, "1 parameters, and 0 were bound", false)
	if _, _, err = w.Replica("a").Exec(t.Context(), "DELETE FROM t; INSERT INTO t VALUES (1, 1, 1), (1, 1, 1)"); !errors.Is(err, synql.ErrConstraint) {
		t.Errorf("got %v", err)
	}
	w.Expect("a", "SELECT n FROM t", "7")
}

func TestATransactionEndsWithItsContextOrItsReplica(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.exec("a", "CREATE TABLE t(k PRIMARY KEY)")
	ctx, cancel := context.WithCancel(t.Context())
	for _, end := range []func(){cancel, func() { w.Close("a") }} {
		tx, err := w.Replica("a").Begin(ctx, synql.TxOptions{})
		w.Must(err)
		_, err = tx.Exec(ctx, "INSERT INTO t VALUES (1)")
		w.Must(err)
		end()
		w.Write("a", "DELETE FROM t WHERE k = 2") // waits for the write lock
		if _, err := tx.Commit(t.Context()); err == nil {
			t.Error("it committed")
		}
		ctx = t.Context()
	}
	brief, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	_, _, err := w.Replica("a").Exec(brief, "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i FROM n) INSERT INTO t SELECT max(i) FROM n")
	if !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
	_, err = w.Replica("a").Transact(t.Context(), synql.TxOptions{ReadOnly: true}, func(tx *synql.Tx) error {
		_, err := tx.Exec(t.Context(), "INSERT INTO t VALUES (1)")
		return err
	})
	w.expectRefusal(err, "read-only", false)
	w.Expect("a", "SELECT * FROM t", "")
}

func TestAStatementThatIsCutShortReturnsItsOwnContextsError(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.exec("a", "CREATE TABLE t(k PRIMARY KEY)")
	for _, limit := range []time.Duration{0, 20 * time.Millisecond} { // it may end before the statement starts
		for _, verb := range []string{"", "INSERT INTO t"} {
			brief, cancel := context.WithTimeout(t.Context(), limit)
			_, err := w.Replica("a").Transact(t.Context(), synql.TxOptions{}, func(tx *synql.Tx) error {
				_, err := tx.Exec(brief, "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i FROM n) "+verb+" SELECT max(i) FROM n")
				return err
			})
			if cancel(); !errors.Is(err, context.DeadlineExceeded) {
				t.Errorf("%q, within %s: got %v", verb, limit, err)
			}
		}
	}
	w.exec("a", "INSERT INTO t VALUES (1)")
}

// Each transaction reads, then takes two locks, in either order.
func TestContendersLoseNoUpdate(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.aql("a", "CREATE TABLE t(k INT PRIMARY KEY, n INT); INSERT INTO t VALUES (0, 0), (1, 0)")
	w.Clone("a", "b", "c", "d")
	w.addDCs("b", "c")
	w.up("a", "b", "c")
	w.Pull("d", "a")
	var clients sync.WaitGroup
	for i, name := range []string{"a", "a", "b", "c", "d"} {
		replica := w.Replica(name)
		clients.Go(func() {
			for range 6 {
				if _, err := replica.Transact(t.Context(), synql.TxOptions{}, func(tx *synql.Tx) error {
					read, err := tx.Exec(t.Context(), "SELECT n FROM t WHERE k = 0")
					if err == nil {
						n := read.Rows[0][0].Value
						_, err = tx.Exec(t.Context(), "UPDATE t SET n = ? + 1 WHERE k = ?; UPDATE t SET n = ? + 1 WHERE k = ?", n, i%2, n, 1-i%2)
					}
					return err
				}); err != nil {
					t.Error(name, err)
				}
			}
		})
	}
	clients.Wait()
	w.Settle("a", "b", "c", "d")
	w.Expect("a", "SELECT n FROM t", "30, 30")
}

func TestAnErrorThatComesLaterPointsAtItsStatement(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.aql("a", "CREATE TABLE t(k INT PRIMARY KEY, v INT); INSERT INTO t VALUES (1, 0)")
	w.up("a")
	w.Clone("a", "b")
	w.aql("a", "INSERT INTO t VALUES (2, 0)")
	const script = "SELECT 1;\nBEGIN;\n UPDATE t SET v = 1;\n  INSERT INTO t VALUES (%d, 0);\nDELETE FROM t;\nCOMMIT"
	_, err := w.try("b", fmt.Sprintf(script, 2))
	w.expectRefusal(err, "line 4, column 3: ", false)
	w.down("a")
	_, err = w.try("b", fmt.Sprintf(script, 3))
	w.expectRefusal(err, "line 3, column 2: ", true)
	w.Expect("b", "SELECT * FROM t", "1 0, 2 0")
}

func TestASyncGivesBackWhatADeadTransactionBorrowed(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.aql("a", "CREATE TABLE t(k INT PRIMARY KEY, v INT); INSERT INTO t VALUES (1, 0)")
	w.up("a")
	w.Clone("a", "b")
	tx, err := w.Replica("b").Begin(t.Context(), synql.TxOptions{})
	w.Must(err)
	_, err = tx.Exec(t.Context(), "UPDATE t SET v = 1")
	w.Must(err)
	w.Close("b")
	w.down("a")
	w.expectRefusal(w.Try("a", "UPDATE t SET v = 2"), "does not hold", false)
	w.Write("b", "UPDATE _synql_aql_claims SET expires = 0") // as they do in a few seconds
	w.Sync("b", "a")
	w.Write("a", "UPDATE t SET v = 2")
}

func TestATransactionWaitsForABusyHolder(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.aql("a", "CREATE TABLE t(k INT PRIMARY KEY, n INT); INSERT INTO t VALUES (1, 1); RESERVE LOCK t(n)")
	w.up("a")
	w.Clone("a", "b")
	b, done := w.Replica("b"), make(chan error)
	go func() {
		_, _, err := b.Exec(t.Context(), "UPDATE t SET n = n * 10")
		done <- err
	}()
	w.eventually("a", "SELECT count(*) > 1 FROM _synql_aql_claims WHERE CAST(name AS TEXT) = 't(1).n'", "1")
	w.Write("b", "CREATE TABLE unhindered(x)")
	w.aql("a", "UPDATE t SET n = n + 1; RELEASE ALL")
	w.Must(<-done)
	w.Expect("a", "SELECT n FROM t", "20")
}

func (w world) eventually(name, query, want string) {
	w.T.Helper()
	for start := time.Now(); w.Rows(name, query) != want && time.Since(start) < 20*time.Second; {
		time.Sleep(10 * time.Millisecond)
	}
	w.Expect(name, query, want)
}

func TestDCsRebalanceUnasked(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.aql("a", "CREATE UPDATE_WINS TABLE t(k PRIMARY KEY, n INT ADDITIVE CHECK (n >= 0)); INSERT INTO t VALUES (1, 100)")
	w.Clone("a", "b")
	w.addDCs("b")
	w.up("a", "b")
	w.eventually("b", "SELECT amount FROM _synql_aql_rights", "50")
	w.Write("b", "UPDATE t SET n = n - 40")
	w.eventually("b", "SELECT amount FROM _synql_aql_rights", "30")
}

// The post is in a Synql table and its reply in an AQL table. c hears only from b.
func TestAnEffectIsNeverSeenWithoutItsCause(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.Write("a", "CREATE TABLE post(id INTEGER PRIMARY KEY, n)")
	w.aql("a", "CREATE UPDATE_WINS TABLE reply(n INT PRIMARY KEY)")
	w.Clone("a", "b", "c")
	count := func(options synql.TxOptions, name string, wait time.Duration) (posts, replies int, err error) {
		ctx, cancel := context.WithTimeout(t.Context(), wait)
		defer cancel()
		options.ReadOnly = true
		_, err = w.Replica(name).Transact(ctx, options, func(tx *synql.Tx) error {
			outcome, err := tx.Exec(ctx, "SELECT (SELECT count(*) FROM post), (SELECT count(*) FROM reply)")
			if err != nil {
				return err
			}
			return outcome.Rows[0].Scan(&posts, &replies)
		})
		return posts, replies, err
	}
	_, posted := w.exec("a", "INSERT INTO post(n) VALUES (0)")
	_, _, err := count(synql.TxOptions{After: posted}, "b", 30*time.Millisecond)
	w.expectRefusal(err, "does not have the token's changes", true)
	w.Pull("b", "a")
	_, replied := w.exec("b", "INSERT INTO reply SELECT n FROM post")
	w.Pull("c", "b")
	if posts, replies, err := count(synql.TxOptions{After: posted}, "c", time.Minute); posts != 1 || replies != 1 || err != nil {
		t.Fatal(posts, replies, err)
	}
	w.expectRefusal(w.Replica("c").Await(t.Context(), replied[:len(replied)-9]), "no token", false)
	if err := newWorld(t).Replica("a").Await(t.Context(), replied); !errors.Is(err, synql.ErrOtherDatabase) {
		t.Errorf("another database's token gave %v", err)
	}

	w.up("a", "b", "c")
	for n := 1; n < 10; n++ {
		_, posted = w.exec("a", "INSERT INTO post(n) VALUES (?)", n)
		replied, err = w.Replica("b").Transact(t.Context(), synql.TxOptions{After: posted}, func(tx *synql.Tx) error {
			_, err := tx.Exec(t.Context(), "INSERT INTO reply SELECT max(n) FROM post")
			return err
		})
		w.Must(err)
		for _, after := range []synql.Token{"", replied} {
			posts, replies, err := count(synql.TxOptions{After: after}, "c", time.Minute)
			if err != nil || replies > posts || after != "" && replies != n+1 {
				t.Fatalf("round %d: %d posts, %d replies, %v", n, posts, replies, err)
			}
		}
	}
}

func TestCommitHooks(t *testing.T) {
	t.Parallel()
	for _, create := range []func(w world, sql string){
		func(w world, sql string) { w.Write("a", sql) },
		func(w world, sql string) { w.aql("a", sql) },
	} {
		w := newWorld(t)
		create(w, "CREATE TABLE t(k INTEGER PRIMARY KEY, v TEXT UNIQUE)")
		a, errRude := w.Replica("a"), errors.New("rude")
		remove := a.BeforeCommit("T", func(ctx context.Context, tx *synql.Tx, writes []synql.Write) error {
			for _, write := range writes {
				if write.New != nil && write.New[1].Value == synql.Text("rude") {
					return errRude
				}
			}
			_, err := tx.Exec(ctx, "UPDATE t SET v = upper(v)")
			return err
		})
		var seen []string
		a.AfterCommit("t", func(token synql.Token, writes []synql.Write) {
			w.Must(a.Await(t.Context(), token))
			seen = append(seen, fmt.Sprint(writes))
		})
		w.exec("a", "INSERT INTO t VALUES (1, 'x')")
		if _, _, err := a.Exec(t.Context(), "INSERT INTO t VALUES (2, 'rude')"); !errors.Is(err, errRude) {
			t.Errorf("got %v", err)
		}
		remove()
		w.exec("a", "UPDATE t SET v = 'y'")
		w.exec("a", "REPLACE INTO t VALUES (2, 'y')")
		want := `[{() (k=1, v="X")}] [{(k=1, v="X") (k=1, v="y")}] [{() (k=2, v="y")} {(k=1, v="y") ()}]`
		if got := strings.Join(seen, " "); got != want {
			t.Errorf("got %s", got)
		}
	}
}

func TestALoneCarriageReturnEndsALine(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	rows, err := w.try("a", "-- it's\rSELECT hex('a\rb');\rSELECT nope")
	if w.expectRefusal(err, "line 3, column 8: ", false); rows != "610D62" {
		t.Errorf("got %s", rows)
	}
}

func TestScriptsReadTheSameInAnyEncoding(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	script := "-- é;\r\nsElEcT hex('a;\r\né') /* ;\r\n*/;\r\n\r\n  SELECT 1;  SELECT\r\n nope;"
	wide, err := unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(script)
	w.Must(err)
	for _, script := range []string{script, "\ufeff" + script, wide} {
		rows, err := w.try("a", script)
		if w.expectRefusal(err, "line 7, column 2: ", false); rows != "613B0AC3A9, 1" {
			t.Errorf("got %s", rows)
		}
	}
}

type person struct {
	lines  []string
	events []string
}

func (p *person) Read(b []byte) (int, error) {
	if len(p.lines) == 0 {
		return 0, io.EOF
	}
	line := p.lines[0]
	p.lines = p.lines[1:]
	return copy(b, line+"\n"), nil
}

func (p *person) Prompt(inStatement, inTransaction bool) {
	p.events = append(p.events, map[[2]bool]string{{}: ">", {true}: "...", {false, true}: "*", {true, true}: "*..."}[[2]bool{inStatement, inTransaction}])
}

func (p *person) Failed(error) { p.events = append(p.events, "error") }

func TestAShellGoesOnButItsFailedTransactionDoesNot(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	p := &person{lines: []string{
		"CREATE TABLE", "t(k PRIMARY KEY);", "BEGIN; INSERT INTO t VALUES (1);", "oops;", "INSERT INTO t VALUES (2);", "COMMIT;", "INSERT INTO t VALUES (3)",
	}}
	w.Must(w.Replica("a").RunScript(t.Context(), p, synql.ScriptOptions{Shell: p}))
	if got := strings.Join(p.events, " "); got != "> ... > * error * error * error > ..." {
		t.Errorf("got %s", got)
	}
	w.Expect("a", "SELECT k FROM t", "3")
}
