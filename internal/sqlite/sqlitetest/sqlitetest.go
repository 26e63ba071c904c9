// Package sqlitetest gives the tests of the engine's parts a real connection.
// It is not offered for import.
package sqlitetest

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/synql-go/synql/internal/sqlite"
)

// Open returns a connection to a new file, after running statements on it. The
// test fails if an error is left on the connection.
func Open(t testing.TB, statements ...string) *sqlite.Conn {
	t.Helper()
	path := filepath.Join(t.TempDir(), "test.db")
	if err := os.WriteFile(path, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	conn, err := sqlite.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := conn.Err(); err != nil {
			t.Error(err)
		}
		if err := conn.Close(); err != nil {
			t.Error(err)
		}
	})
	conn.Exec("PRAGMA synchronous = OFF")
	Write(t, conn, statements...)
	return conn
}

// Write runs statements as an application would, with triggers and foreign keys on.
func Write(t testing.TB, conn *sqlite.Conn, statements ...string) {
	t.Helper()
	conn.FireTriggers(true)
	defer conn.FireTriggers(false)
	for _, sql := range statements {
		if err := conn.Try(sql); err != nil {
			t.Fatalf("%s: %v", sql, err)
		}
	}
}

// Expect fails the test unless a query's rows are want, written as "1 a, 2 NULL".
func Expect(t testing.TB, conn *sqlite.Conn, query, want string) {
	t.Helper()
	result, err := conn.Run(t.Context(), query, nil)
	var rows []string
	for _, row := range result.Rows {
		var words []string
		for _, v := range row {
			words = append(words, strings.Trim(v.String(), `"'`))
		}
		rows = append(rows, strings.Join(words, " "))
	}
	if got := strings.Join(rows, ", "); err != nil || got != want {
		t.Fatalf("%s\n got: %s (%v)\nwant: %s", query, got, err, want)
	}
}
