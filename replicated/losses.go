package replicated

import (
	"iter"

	"github.com/synql-go/synql/internal/value"
)

// Loss is a value written here that lost to a concurrent write, delete or fold.
type Loss struct {
	Num     int64
	Tuple   Num
	Name    Name
	Time    int64
	Deleted bool
	Value   value.Value
}

// isField reports whether a cell holds a column's whole value, or a reference's target.
func (c *Cell) isField() bool {
	return int(c.Name) >= len(builtinNames) && c.Key == ""
}

// LoseField lists a value that was replaced where Merge could not tell.
func (s *State) LoseField(t *Tuple, c Cell) { s.lose(t, &c, false) }

func (s *State) lose(t *Tuple, c *Cell, deleted bool) {
	s.lost = true
	s.conn.Exec("INSERT INTO _synql_loss VALUES (NULL, ?, ?, ?, ?, ?)", value.OfInt(int64(t.Num)),
		value.OfInt(int64(c.Name)), value.OfInt(c.Time), value.OfBool(deleted), c.Value)
}

// loseToDelete lists what was written here and is unknown to a delete, or to a fold, which also takes a tuple's row away.
func (s *State) loseToDelete(t *Tuple, deletion *Stamp) {
	for c := range s.unknownTo(t, deletion) {
		s.lose(t, &c, true)
	}
}

// loseReturned lists what a merge has brought back to a tuple that was deleted without knowing of it.
func (s *State) loseReturned(t *Tuple) {
	if !s.returning || !t.Marked() || t.Folding() != nil {
		return
	}
	for c := range s.unknownTo(t, t.Cell(Flag, "").Stamp) {
		if s.returns(c.Dot) {
			s.lose(t, &c, true)
		}
	}
}

// unknownTo yields a cell for each field that was written here without the author of a stamp knowing of it.
func (s *State) unknownTo(t *Tuple, stamp *Stamp) iter.Seq[Cell] {
	return func(yield func(Cell) bool) {
		var last Name
		for _, c := range t.Cells {
			if int(c.Name) < len(builtinNames) || c.Name == last || !s.Wrote(c.Dot) || stamp.Covers(c.Dot) || IsBackfill(c.Time) {
				continue
			}
			if last = c.Name; c.Key != "" { // a merge type's parts mean nothing alone, and stay in the tuple
				c = Cell{Name: c.Name, Stamp: c.Stamp}
			}
			if !yield(c) {
				return
			}
		}
	}
}

// LoseToFlags is for marked tuples that were restored, and lose their rows again. It lists
// what was written to them here and is unknown to their deletes, unless that is listed already.
func (s *State) LoseToFlags(nums []Num) {
	listed := map[Loss]bool{}
	for _, loss := range s.Losses() {
		listed[Loss{Tuple: loss.Tuple, Name: loss.Name, Time: loss.Time}] = true
	}
	for _, num := range nums {
		if t := s.Load(num); t != nil && t.Marked() {
			for c := range s.unknownTo(t, t.Cell(Flag, "").Stamp) {
				if !listed[Loss{Tuple: num, Name: c.Name, Time: c.Time}] {
					s.lose(t, &c, true)
				}
			}
		}
	}
}

func (s *State) trimLosses() {
	if s.lost {
		s.conn.Exec("DELETE FROM _synql_loss WHERE num <= (SELECT num FROM _synql_loss ORDER BY num DESC LIMIT 1 OFFSET ?)",
			value.OfInt(maxLosses))
	}
	s.lost = false
}

// AnyLoss reports whether the list has an entry.
func (s *State) AnyLoss() bool { return s.conn.Int("SELECT 1 FROM _synql_loss LIMIT 1") == 1 }

// Losses returns the list, oldest first.
func (s *State) Losses() (losses []Loss) {
	for row := range s.conn.Rows("SELECT num, tuple, name, time, deleted, value FROM _synql_loss ORDER BY num") {
		losses = append(losses, Loss{row.Int(0), Num(row.Int(1)), Name(row.Int(2)), row.Int(3), row.Int(4) != 0, row.Value(5)})
	}
	return losses
}

// Forget takes a loss off the list.
func (s *State) Forget(loss Loss) {
	s.dismissed = true
	s.conn.Exec("DELETE FROM _synql_loss WHERE num = ?", value.OfInt(loss.Num))
}

// AnyDismissal reports whether a loss has been taken off the list since Open.
func (s *State) AnyDismissal() bool { return s.dismissed }
