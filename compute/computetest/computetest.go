// Package computetest gives tests an engine on an empty state. It is not offered for import.
package computetest

import (
	"testing"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/schema/schematest"
	"github.com/synql-go/synql/internal/sqlite/sqlitetest"
	"github.com/synql-go/synql/replicated"
)

// Engine returns an engine for the empty tables that statements make. When the
// test ends, the tables must match the whole state.
func Engine(t testing.TB, statements ...string) *compute.Engine {
	t.Helper()
	conn := sqlitetest.Open(t, statements...)
	replicated.Create(conn)
	compute.Create(conn)
	state := replicated.Open(conn)
	state.Author = func() (replicated.WriterID, uint64) { return 1, 1 }
	e, model := compute.New(conn, state), schematest.Model(t, conn, nil)
	if err := e.Use(model, model.Layout); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { e.Check(func(m compute.Mismatch) { t.Error(m) }) })
	return e
}
