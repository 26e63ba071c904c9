// Package replicatest makes real replicas for tests, and checks each when the
// test ends. It is not offered for import.
package replicatest

import (
	"context"
	"database/sql"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/internal/sqlite"
)

// World is a folder of databases, each named by a word, with a config folder of its own.
type World struct {
	T   testing.TB
	Dir string
	// Unchecked is set by a test that leaves a replica broken on purpose.
	Unchecked bool
	// Undeclared has the references that Content follows besides the declared ones, as T.C=PARENT.
	Undeclared []string

	replicas map[string]*synql.Replica
	names    []string
	apps     map[string]*sql.DB // nil unless they are kept
}

// New returns an empty world.
func New(t testing.TB) *World {
	w := &World{T: t, Dir: t.TempDir(), replicas: map[string]*synql.Replica{}}
	t.Cleanup(func() {
		defer func() {
			for name := range w.apps {
				w.Close(name)
			}
			for name := range w.replicas {
				w.Close(name)
			}
		}()
		for _, name := range w.names {
			if !t.Failed() && !w.Unchecked {
				w.Check(name)
			}
		}
	})
	return w
}

// Must fails the test on an error.
func (w *World) Must(err error) {
	w.T.Helper()
	if err != nil {
		w.T.Fatal(err)
	}
}

// Path returns a database's file.
func (w *World) Path(name string) string { return filepath.Join(w.Dir, name+".db") }

// Home returns the world's config folder.
func (w *World) Home() string { return filepath.Join(w.Dir, "config", "synql") }

// Option keeps keys and markers inside the world, and waits for no member that is not serving yet.
func (w *World) Option() synql.Option {
	return both(synql.WithConfigDir(w.Home()), synql.WithServeWait(0))
}

// both joins two options. It is generic because the type that they act on cannot be named here.
func both[O ~func(C), C any](first, second O) O {
	return func(c C) {
		first(c)
		second(c)
	}
}

// Init makes a database a replica.
func (w *World) Init(name string, choices synql.InitOptions) *synql.Plan {
	w.T.Helper()
	plan, err := synql.Init(context.Background(), w.Path(name), choices, w.Option())
	w.Must(err)
	w.track(name)
	return plan
}

func (w *World) track(name string) {
	if !slices.Contains(w.names, name) {
		w.names = append(w.names, name)
	}
}

// Clone makes replicas from another.
func (w *World) Clone(source string, names ...string) {
	w.T.Helper()
	for _, name := range names {
		w.Must(synql.Clone(context.Background(), w.Path(source), w.Path(name), synql.CloneOptions{}, w.Option()))
		w.track(name)
	}
}

// Replica returns a replica, which stays open.
func (w *World) Replica(name string) *synql.Replica {
	w.T.Helper()
	if w.replicas[name] == nil {
		replica, err := synql.Open(w.Path(name), w.Option())
		w.Must(err)
		w.replicas[name] = replica
	}
	return w.replicas[name]
}

// Close closes a replica, if it is open.
func (w *World) Close(name string) {
	w.T.Helper()
	if db := w.apps[name]; db != nil {
		delete(w.apps, name)
		w.Must(db.Close())
	}
	if replica := w.replicas[name]; replica != nil {
		delete(w.replicas, name)
		w.Must(replica.Close())
	}
}

// Pull has one replica take another's changes.
func (w *World) Pull(name, source string) synql.Result {
	w.T.Helper()
	result, err := w.Replica(name).Pull(context.Background(), w.Path(source))
	w.Must(err)
	return result
}

// Sync exchanges changes between two replicas.
func (w *World) Sync(name, other string) synql.Result {
	w.T.Helper()
	result, err := w.Replica(name).Sync(context.Background(), w.Path(other))
	w.Must(err)
	return result
}

// Conflicts returns a replica's list.
func (w *World) Conflicts(name string) []synql.Conflict {
	w.T.Helper()
	conflicts, err := w.Replica(name).Conflicts(context.Background())
	w.Must(err)
	return conflicts
}

// Check holds a replica's tables against its whole state.
func (w *World) Check(name string) {
	w.T.Helper()
	report, err := w.Replica(name).Check(context.Background())
	w.Must(err)
	if len(report.Problems) > 0 {
		w.T.Fatalf("check %s: %v", name, report.Problems)
	}
}

// Copy puts a copy of one file in place of another, as a person would.
func (w *World) Copy(source, target string) {
	w.T.Helper()
	w.Close(source)
	w.Close(target)
	data, err := os.ReadFile(w.Path(source))
	w.Must(err)
	w.Must(os.WriteFile(w.Path(target), data, 0o600))
}

// App opens a database as an application that knows nothing of synql would, with one connection.
func (w *World) App(name string) *sql.DB {
	w.T.Helper()
	db, err := sql.Open("sqlite", strings.TrimSuffix(sqlite.DSN(w.Path(name)), "?mode=rw")+
		"?_pragma=busy_timeout(30000)&_pragma=foreign_keys(1)&_pragma=synchronous(0)")
	w.Must(err)
	db.SetMaxOpenConns(1)
	return db
}

// Try runs the application's SQL, with foreign keys on, later by the clock than the last.
func (w *World) Try(name, script string) error {
	db := w.App(name)
	_, err := db.Exec(script)
	time.Sleep(2 * time.Millisecond)
	return errors.Join(err, db.Close())
}

// Write is Try for SQL that must succeed.
func (w *World) Write(name, script string) {
	w.T.Helper()
	w.Must(w.Try(name, script))
}

// Query returns rows as text, in order.
func (w *World) Query(name, query string) [][]string {
	w.T.Helper()
	db := w.apps[name]
	if db == nil {
		if db = w.App(name); w.apps != nil {
			w.apps[name] = db
		} else {
			defer func() { w.Must(db.Close()) }()
		}
	}
	return w.QueryOn(db, query)
}

// KeepApps has Query leave its connections open until Close, which saves much time over many queries.
func (w *World) KeepApps() { w.apps = map[string]*sql.DB{} }

// QueryOn is Query on a database that is open.
func (w *World) QueryOn(db *sql.DB, query string, args ...any) (table [][]string) {
	w.T.Helper()
	rows, err := db.Query(query, args...)
	w.Must(err)
	columns, err := rows.Columns()
	w.Must(err)
	for rows.Next() {
		row, cells := make([]string, len(columns)), make([]any, len(columns))
		for i := range cells {
			cells[i] = (*cell)(&row[i])
		}
		w.Must(rows.Scan(cells...))
		table = append(table, row)
	}
	w.Must(errors.Join(rows.Err(), rows.Close()))
	return table
}

type cell string

func (c *cell) Scan(v any) error {
	switch v := v.(type) {
	case nil:
		*c = "NULL"
	case []byte:
		*c = cell("x" + hex.EncodeToString(v))
	default:
		*c = cell(fmt.Sprint(v))
	}
	return nil
}

// Rows returns a query's rows, sorted, as "a b, c d".
func (w *World) Rows(name, query string) string {
	w.T.Helper()
	var rows []string
	for _, row := range w.Query(name, query) {
		rows = append(rows, strings.Join(row, " "))
	}
	slices.Sort(rows)
	return strings.Join(rows, ", ")
}

// Expect fails the test unless Rows gives want.
func (w *World) Expect(name, query, want string) {
	w.T.Helper()
	if got := w.Rows(name, query); got != want {
		w.T.Fatalf("%s: %s\n got: %s\nwant: %s", name, query, got, want)
	}
}

// Fill returns an INSERT of rows whose values are made from i, which counts them from 1.
func Fill(table, values string, rows int) string {
	return fmt.Sprintf("WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < %d) INSERT INTO %s SELECT %s FROM n WHERE true", rows, table, values)
}

// Files returns the content of each file in the world's folder.
func (w *World) Files() map[string][]byte {
	paths, err := filepath.Glob(filepath.Join(w.Dir, "*.db*"))
	w.Must(err)
	files := map[string][]byte{}
	for _, path := range paths {
		files[path], err = os.ReadFile(path)
		w.Must(err)
	}
	return files
}

// NotesAndClone returns a world in which a has a table of notes, and b is its clone.
func NotesAndClone(t *testing.T, rows int) *World {
	w := New(t)
	w.Write("a", "CREATE TABLE note (id INTEGER PRIMARY KEY, body TEXT, n INT);"+Fill("note", "NULL, 'note ' || i, 0", rows))
	w.Init("a", synql.InitOptions{})
	w.Clone("a", "b")
	return w
}
