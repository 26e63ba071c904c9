package compute_test

import (
	"testing"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/compute/computetest"
	"github.com/synql-go/synql/internal/sqlite/sqlitetest"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// shelves writes tuples straight into the state, as a merge does.
type shelves struct {
	*compute.Engine
	t     *testing.T
	clock int64
}

func newShelves(t *testing.T, onDelete string) *shelves {
	return &shelves{t: t, clock: 1 << 40, Engine: computetest.Engine(t,
		"CREATE TABLE shelf (id INTEGER PRIMARY KEY, name TEXT UNIQUE CHECK (name <> ''), colour TEXT)",
		"CREATE TABLE book (id INTEGER PRIMARY KEY, name TEXT, shelf INT REFERENCES shelf ON DELETE "+onDelete+")")}
}

// insert adds a row that its author numbered 1. It is a book if it has a shelf.
func (s *shelves) insert(name string, shelf *replicated.Tuple) *replicated.Tuple {
	s.clock++
	t, id := s.Tables[0], replicated.NewID(s.clock, 0, 0)
	if shelf != nil {
		t = s.Tables[1]
	}
	tuple := s.State.Tuple(t.WireName, id)
	s.State.Set(tuple, replicated.Born, "", value.OfInt(1), id.Time())
	s.State.Set(tuple, t.Fields[1][0], "", value.OfText(name), id.Time())
	if shelf != nil {
		s.State.Set(tuple, t.Fields[2][0], "", value.OfInt(1), id.Time())
		s.State.Set(tuple, t.RefFields[0][0], "", shelf.ID.Value(), id.Time())
	}
	s.State.Put(tuple)
	s.Touch(tuple)
	return tuple
}

func (s *shelves) mark(tuple *replicated.Tuple) {
	s.State.Mark(tuple, true)
	s.State.Put(tuple)
	s.Touch(tuple)
}

func (s *shelves) expect(shelves, books string) {
	s.t.Helper()
	s.Compute()
	s.Apply()
	sqlitetest.Expect(s.t, s.Conn, "SELECT id, name FROM shelf ORDER BY id", shelves)
	sqlitetest.Expect(s.t, s.Conn, "SELECT name, shelf FROM book", books)
}

func TestRowsWithOneIDAreNumberedAnewAndReferencesFollow(t *testing.T) {
	s := newShelves(t, "NO ACTION")
	s.insert("Emma", s.insert("hall", nil))
	s.insert("Kim", s.insert("attic", nil))
	s.expect("1 hall, 2 attic", "Emma 1, Kim 2")
}

func TestADeletedTargetIsRestoredOrTakesItsChildAlong(t *testing.T) {
	for onDelete, want := range map[string][2]string{"RESTRICT": {"1 hall", "Emma 1"}, "CASCADE": {"", ""}, "SET NULL": {"", "Emma NULL"}} {
		s := newShelves(t, onDelete)
		hall := s.insert("hall", nil)
		book := s.insert("Emma", hall)
		s.expect("1 hall", "Emma 1")
		s.mark(hall)
		s.expect(want[0], want[1])
		s.mark(book)
		s.expect("", "")
	}
}

func TestTheLoserOfAKeyIsHiddenWithItsChildrenUntilTheKeyIsFree(t *testing.T) {
	s := newShelves(t, "NO ACTION")
	older, newer, invalid := s.insert("hall", nil), s.insert("hall", nil), s.insert("", nil)
	book := s.insert("Emma", newer)
	s.expect("1 hall", "")
	for tuple, want := range map[*replicated.Tuple]compute.Reason{newer: compute.Collided, book: compute.Orphaned, invalid: compute.Invalid} {
		if fate := s.Record(tuple.Num).Fate; fate.Reason != want || !fate.Listed {
			t.Errorf("the fate is %+v, want the listed reason %d", fate, want)
		}
	}
	s.mark(older)
	s.expect("1 hall", "Emma 1")
}
