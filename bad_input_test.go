package synql_test

import (
	"bytes"
	"database/sql/driver"
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/internal/replicatest"
)

func TestBadFilesAreNamedAndLeftAlone(t *testing.T) {
	const all, replicas, peers = 0, 1, 2 // which calls a file is bad for
	for name, test := range map[string]struct {
		spoil func(w *replicatest.World)
		cause error
		scope int
	}{
		"missing": {func(*replicatest.World) {}, fs.ErrNotExist, all},
		"not SQLite": {func(w *replicatest.World) {
			w.Must(os.WriteFile(w.Path("x"), bytes.Repeat([]byte("prose "), 900), 0o600))
		}, synql.ErrNotSQLite, all},
		"cut short": {func(w *replicatest.World) { w.Copy("b", "x"); w.Must(os.Truncate(w.Path("x"), 9000)) }, synql.ErrDamaged, all},
		"newer": {func(w *replicatest.World) {
			w.Copy("b", "x")
			w.Write("x", "UPDATE _synql_local SET value = 99 WHERE key = 'format'")
		}, synql.ErrNewerFormat, all},
		"locked": {func(w *replicatest.World) {
			w.Copy("b", "x")
			db := w.App("x")
			_, err := db.Exec("BEGIN EXCLUSIVE")
			w.Must(err)
			w.T.Cleanup(func() { w.Must(db.Close()) })
		}, synql.ErrLocked, all},
		"plain":   {func(w *replicatest.World) { w.Write("x", "CREATE TABLE note (body)") }, synql.ErrNotReplica, replicas},
		"foreign": {func(w *replicatest.World) { w.Write("x", "CREATE TABLE note (body)"); w.Init("x", synql.InitOptions{}) }, synql.ErrOtherDatabase, peers},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w, ctx := replicatest.NotesAndClone(t, 500), t.Context()
			test.spoil(w)
			options := []synql.Option{w.Option(), synql.WithLockWait(time.Millisecond)}
			a, err := synql.Open(w.Path("a"), options...)
			w.Must(err)
			defer func() { w.Must(a.Close()) }()
			before := w.Files()

			_, err = a.Sync(ctx, w.Path("x"))
			failures := []error{err}
			if test.scope <= replicas {
				_, err = synql.Open(w.Path("x"), options...)
				failures = append(failures, err, synql.Deinit(ctx, w.Path("x"), options...),
					synql.Clone(ctx, w.Path("x"), w.Path("new"), synql.CloneOptions{}, options...))
			}
			if test.scope == all {
				_, err = synql.Init(ctx, w.Path("x"), synql.InitOptions{}, options...)
				failures = append(failures, err)
			}
			for i, err := range failures {
				if !errors.Is(err, test.cause) || !strings.Contains(err.Error(), "x.db") {
					t.Errorf("call %d: %v", i, err)
				}
			}
			for path, data := range w.Files() {
				if !bytes.Equal(data, before[path]) {
					t.Errorf("%s was made or changed", path)
				}
			}
		})
	}
}

func TestDamageInsideATableIsFound(t *testing.T) {
	w := replicatest.NotesAndClone(t, 2000)
	w.Write("plain", "CREATE TABLE note (id INTEGER PRIMARY KEY, body TEXT, n INT);"+replicatest.Fill("note", "NULL, 'note ' || i, 0", 2000))
	w.Copy("a", "x")
	for _, name := range []string{"plain", "x"} {
		data, err := os.ReadFile(w.Path(name))
		w.Must(err)
		copy(data[3*4096:], bytes.Repeat([]byte{0xff}, 4096))
		w.Must(os.WriteFile(w.Path(name), data, 0o600))
	}
	_, initErr := synql.Init(t.Context(), w.Path("plain"), synql.InitOptions{}, w.Option())
	_, checkErr := w.Replica("x").Check(t.Context())
	for i, err := range []error{initErr, checkErr, synql.Clone(t.Context(), w.Path("x"), w.Path("new"), synql.CloneOptions{}, w.Option())} {
		if !errors.Is(err, synql.ErrDamaged) {
			t.Errorf("call %d: %v", i, err)
		}
	}
}

func TestInitRefusesRowsThatBreakTheirOwnSchema(t *testing.T) {
	w := replicatest.New(t)
	w.Write("a", `CREATE TABLE t (n); INSERT INTO t VALUES (NULL);
		PRAGMA writable_schema = ON; UPDATE sqlite_schema SET sql = 'CREATE TABLE t (n NOT NULL)'`)
	before := w.Files()[w.Path("a")]
	if _, err := synql.Init(t.Context(), w.Path("a"), synql.InitOptions{}, w.Option()); !errors.Is(err, synql.ErrUnsupported) || !strings.Contains(err.Error(), "NOT NULL") {
		t.Fatal(err)
	}
	if !bytes.Equal(before, w.Files()[w.Path("a")]) {
		t.Fatal("the file changed")
	}
}

func TestUnknownFunctionsAndCollationsAreRefusedByName(t *testing.T) {
	for name, definition := range map[string]string{
		"collation": "x TEXT COLLATE klingon UNIQUE", "check": "x CHECK (klingon(x))", "generated": "x, y AS (klingon(x))",
	} {
		t.Run(name, func(t *testing.T) {
			w := replicatest.New(t)
			w.Write("a", `CREATE TABLE fine (x TEXT COLLATE nocase); CREATE TABLE odd (`+strings.NewReplacer("klingon(", "abs(", "klingon", "nocase").Replace(definition)+`);
				PRAGMA writable_schema = ON; UPDATE sqlite_schema SET sql = replace(replace(sql, 'abs', 'klingon'), 'nocase', 'klingon')`)
			_, err := synql.Init(t.Context(), w.Path("a"), synql.InitOptions{}, w.Option())
			if !errors.Is(err, synql.ErrUnsupported) || !strings.Contains(err.Error(), `--local "odd"`) || !strings.Contains(err.Error(), "klingon") {
				t.Fatal(err)
			}
			w.Init("a", synql.InitOptions{Local: []string{"odd"}})
			w.Clone("a", "b")
			w.Write("a", "INSERT INTO fine VALUES ('x')")
			w.Pull("b", "a")
			w.Expect("b", "SELECT x FROM fine", "x")
		})
	}
}

var registered = errors.Join(
	synql.RegisterCollation("by_length", func(a, b string) int { return len(a) - len(b) }),
	synql.RegisterFunction("first_letter", 1, func(args []driver.Value) (driver.Value, error) {
		text, _ := args[0].(string)
		return text[:min(1, len(text))], nil
	}))

func TestRegisteredFunctionsAndCollationsDecideKeys(t *testing.T) {
	w := replicatest.New(t)
	w.Must(registered)
	w.Write("a", "CREATE TABLE word (w TEXT COLLATE by_length UNIQUE); CREATE UNIQUE INDEX initial ON word (first_letter(w))")
	w.Init("a", synql.InitOptions{})
	w.Clone("a", "b")
	w.Write("a", "INSERT INTO word VALUES ('ox'), ('heron')")
	w.Write("b", "INSERT INTO word VALUES ('me'), ('hen'), ('wren')")
	w.Sync("a", "b")
	w.Agree("a", "b")
	w.Expect("b", "SELECT w FROM word", "heron, ox, wren")
}

func TestCheckFindsWhatTriggersMissedAndRepairTakesItIn(t *testing.T) {
	w := replicatest.NotesAndClone(t, 3)
	w.Write("a", "UPDATE note SET n = 7 WHERE id = 1; DELETE FROM note WHERE id = 2; INSERT INTO note VALUES (9, 'new', 0); DELETE FROM _synql_journal")
	report, err := w.Replica("a").Check(t.Context())
	w.Must(err)
	if len(report.Problems) != 3 {
		t.Fatalf("%+v", report)
	}
	w.Must(w.Replica("a").Repair(t.Context()))
	w.Pull("b", "a")
	w.Expect("b", "SELECT id, n FROM note", "1 7, 3 0, 9 0")
}

func TestDumpAndLoadKeepsEachRowsIdentity(t *testing.T) {
	w := replicatest.New(t)
	w.Write("a", "CREATE TABLE t (k TEXT PRIMARY KEY, v); INSERT INTO t VALUES ('gone', 0), ('x', 1), ('y', 2); DELETE FROM t WHERE k = 'gone'")
	w.Init("a", synql.InitOptions{})
	w.Clone("a", "b")
	// What loading a dump does: rowids start from 1 again, and no trigger sees it.
	w.Write("a", "UPDATE t SET rowid = rowid - 1; UPDATE _synql_canary SET rowid = 1; DELETE FROM _synql_journal; UPDATE t SET v = 20 WHERE k = 'y'")
	w.Write("b", "UPDATE t SET v = 10 WHERE k = 'x'")
	w.Sync("a", "b")
	w.Agree("a", "b")
	w.Expect("a", "SELECT * FROM t", "x 10, y 20")
}

func TestCaptureLeavesTheApplicationsCountersAlone(t *testing.T) {
	w := replicatest.NotesAndClone(t, 3)
	w.Expect("a", "PRAGMA trusted_schema = OFF; INSERT INTO note VALUES (70, '', 0); UPDATE note SET n = 1; SELECT last_insert_rowid(), changes()", "70 4")
}

func TestPlanInfersTheSpellingsThatProgramsUse(t *testing.T) {
	w := replicatest.New(t)
	w.Write("a", `CREATE TABLE decks (id INTEGER PRIMARY KEY, parent_id INT, name TEXT UNIQUE); CREATE TABLE ACCOUNT (ACCOUNTID INTEGER PRIMARY KEY);
		CREATE TABLE books (id INTEGER PRIMARY KEY); CREATE TABLE app_categories (id INTEGER PRIMARY KEY); CREATE TABLE people (id INTEGER PRIMARY KEY);
		CREATE TABLE c (deck_id INT, toDeckId INT, ACCOUNTID INT, book INTEGER, category_id INT, books INT, person_id INT, remote_id INT, paid INT, deck TEXT);
		INSERT INTO people VALUES (1); INSERT INTO c (person_id) VALUES (1), (77), (78)`)
	before := w.Files()[w.Path("a")]
	plan, err := synql.Init(t.Context(), w.Path("a"), synql.InitOptions{DryRun: true}, w.Option())
	w.Must(err)
	want := []string{"c.ACCOUNTID=ACCOUNT", "c.category_id=app_categories", "c.deck_id=decks", "c.toDeckId=decks", "decks.parent_id=decks"}
	if !slices.Equal(plan.Refs, want) {
		t.Errorf("inferred %q", plan.Refs)
	}
	var advice []string
	for _, a := range plan.Advice {
		advice = append(advice, a.Flag+" "+a.Value)
	}
	if !slices.Equal(advice, []string{"ref c.book=books", "ref c.person_id=people", " ", "merge-duplicates decks"}) || !strings.Contains(plan.Advice[2].Text, "remote_id") {
		t.Errorf("advised %+v", plan.Advice)
	}
	if !bytes.Equal(before, w.Files()[w.Path("a")]) {
		t.Error("a dry run changed the file")
	}
}

func TestDeinitGivesTheSchemaBack(t *testing.T) {
	w := replicatest.New(t)
	w.Unchecked = true
	w.Write("a", "CREATE TABLE log (line); CREATE TABLE home (x); INSERT INTO log VALUES ('kept')")
	const schema = "SELECT type, name, sql FROM sqlite_schema"
	before := w.Rows("a", schema)
	w.Init("a", synql.InitOptions{Local: []string{"home"}})
	w.Must(synql.Deinit(t.Context(), w.Path("a"), w.Option()))
	w.Expect("a", schema, before)
	w.Expect("a", "SELECT * FROM log", "kept")
}
