package compensation_test

import (
	"testing"

	"github.com/synql-go/synql/compensation"
	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/compute/computetest"
	"github.com/synql-go/synql/internal/sqlite/sqlitetest"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/triggers"
)

type library struct {
	*compute.Engine
	t *testing.T
}

// The places of the tables in the model.
const shelf, book = 0, 1

func newLibrary(t *testing.T, onDelete string) library {
	l := library{t: t, Engine: computetest.Engine(t, "CREATE TABLE shelf (id INTEGER PRIMARY KEY, name TEXT UNIQUE, room TEXT)",
		"CREATE TABLE book (id INTEGER PRIMARY KEY, shelf INT REFERENCES shelf ON DELETE "+onDelete+")")}
	triggers.Create(l.Conn)
	triggers.Install(l.Conn, l.Model, false)
	l.seal("INSERT INTO shelf VALUES (1, 'top', 'hall')", "INSERT INTO book VALUES (1, 1), (2, 1)")
	return l
}

func (l library) seal(statements ...string) {
	l.t.Helper()
	sqlitetest.Write(l.t, l.Conn, statements...)
	compensation.Seal(l.Engine, compensation.Context{}, compensation.TakeJournal(l.Engine))
	l.State.Flush()
}

func (l library) tuple(table int, id int64) *replicated.Tuple {
	return l.State.Load(l.At(l.Tables[table], id))
}

func TestOnlyChangedFieldsAreWritten(t *testing.T) {
	l := newLibrary(t, "CASCADE")
	l.seal("UPDATE shelf SET name = name, room = 'attic'")
	for column, want := range map[int]uint64{1: 1, 2: 2} {
		if cell := compute.Newest(l.tuple(shelf, 1), l.Tables[shelf].Fields[column]); cell.Seal != want {
			t.Errorf("column %d was last written in seal %d, want %d", column, cell.Seal, want)
		}
	}
}

func TestARowThatTakesADeletedRowsKeyIsThatRow(t *testing.T) {
	l := newLibrary(t, "CASCADE")
	id := l.tuple(shelf, 1).ID
	l.seal("REPLACE INTO shelf VALUES (7, 'top', 'attic')")
	if now := l.tuple(shelf, 7); now.ID != id || now.Marked() {
		t.Errorf("the row was %v, and is %v", id, now.ID)
	}
}

func TestRowsDeletedByNameAreMarkedAndThoseOfACascadeAreNot(t *testing.T) {
	l := newLibrary(t, "CASCADE")
	marked := map[compute.Num]bool{l.tuple(shelf, 1).Num: true, l.tuple(book, 1).Num: true, l.tuple(book, 2).Num: false}
	l.seal("DELETE FROM book WHERE id = 1", "DELETE FROM shelf")
	for num, want := range marked {
		if l.State.Load(num).Marked() != want {
			t.Errorf("tuple %d: marked is %t", num, !want)
		}
	}
}

func TestARestoredRowStaysWhenItsLastReferenceGoes(t *testing.T) {
	l := newLibrary(t, "RESTRICT")
	top := l.tuple(shelf, 1)
	l.State.Mark(top, true) // as a merged delete would
	l.State.Put(top)
	l.Touch(top)
	l.Compute()
	if l.Apply(); !l.Record(top.Num).Restored {
		t.Fatal("the shelf was not restored")
	}
	l.seal("DELETE FROM book")
	if l.tuple(shelf, 1).Marked() {
		t.Error("the shelf is still marked")
	}
	sqlitetest.Expect(t, l.Conn, "SELECT name FROM shelf", "top")
}
