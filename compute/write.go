package compute

import (
	"errors"

	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// keyVersion names, in _synql_local, the version of the application's SQLite.
const keyVersion = "sqlite_version"

// NoteVersion remembers which SQLite the application has.
func NoteVersion(conn *sqlite.Conn, version int64) {
	if version != 0 && replicated.Local(conn, keyVersion).N != version {
		replicated.SetLocal(conn, keyVersion, value.OfInt(version))
	}
}

// asTheApplication runs a write so that its indexes and stored columns come out as in the application's SQLite.
func (a *applier) asTheApplication(t *Table, write func() error) error {
	if t.probe == nil {
		return write()
	}
	if a.version == nil {
		a.version = new(replicated.Local(a.Conn, keyVersion).N)
	}
	a.Conn.PrintRealsAs(*a.version)
	defer a.Conn.PrintRealsAs(0)
	return write()
}

// write runs a statement on one row. A local effect that fails is left out. So is a
// CHECK: the row has been judged, and its author's SQLite may know better than ours.
func (a *applier) write(t *Table, num Num, statement func() error) error {
	try := func() error {
		err := a.asTheApplication(t, statement)
		if refusal(a.Conn, err) {
			return a.effects.around(t.Name, num, err, func() error { return a.asTheApplication(t, statement) })
		}
		return err
	}
	err := try()
	if refusal(a.Conn, err) && len(t.Checks) > 0 && !errors.Is(err, sqlite.ErrDuplicate) {
		a.Conn.IgnoreChecks(true)
		defer a.Conn.IgnoreChecks(false)
		return try()
	}
	return err
}

// insertRow may hold the row back until flushInserts, which must come before another table's.
func (a *applier) insertRow(t *Table, num Num, handle int64, row []value.Value) {
	if a.batchOf != t {
		a.batch, a.batchOf = a.Conn.NewBatch(t.insert, t.width, ""), t
		if at := t.rowidArg(); at >= 0 && !t.Autoincrement && t.probe == nil && len(a.effects.list) == 0 {
			a.batch.LetNumber(at, t.highestRowid())
		}
	}
	if a.batched = append(a.batched, num); a.batch.Add(t.insertArgs(handle, row)...) {
		a.flushInserts(t)
	}
}

func (a *applier) flushInserts(t *Table) {
	if t.Forget(); len(a.batched) > 0 {
		a.fail(t, a.asTheApplication(t, func() error {
			return a.batch.FlushBy(func(row int, insert func() error) error { return a.write(t, a.batched[row], insert) })
		}))
		a.batched = a.batched[:0]
	}
}
