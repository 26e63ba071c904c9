// Package compensation seals the application's writes into the replicated
// state, and adds what it takes for computing to give back what their author
// saw. It is not offered for import.
//
//	identify (identity.go) -> write fields (fields.go) -> flag deletes -> compensate (compensate.go)
//
// Package migration does the same across a change of the schema, through migrated.go.
package compensation

import (
	"slices"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/triggers"
)

// Num is the number of a tuple.
type Num = replicated.Num

// Context is what a seal needs to know besides the file.
type Context struct {
	// Modified is when the file was last written, in microseconds. It is the
	// best guess for the time of a write that no trigger saw.
	Modified int64
	// Created is an id as old as the database, and Epoch one that is made anew
	// after every seal. Rows that no trigger saw get their ids from them.
	Created, Epoch replicated.ID
	// Upgrade is the id of the version record that a migration has led to, if replicas upgrade together.
	Upgrade string
	// Progress, if set, is told how many of the rows have been sealed.
	Progress func(done, total int)
}

type sealer struct {
	*compute.Engine
	Context
	Allowances
	journal triggers.Journal
	// nums has the tuple of each row of the journal, or 0.
	nums map[*compute.Table][]Num

	dead      map[Num]*death
	inserting map[*compute.Table]bool // the tables that have new rows
	affected  *paged.Set[Num]         // rows that may now refer to something else, untouched
	sealed    *paged.Set[Num]         // rows that are known to be as the state has them
	reached   []Num                   // the targets of references that call for compensation
	restoring bool                    // some tuple was restored at the last compute
	outdated  bool                    // the model is from before a migration, so its CHECKs may be gone
	dangling  bool                    // some reference dangled
	// shown finds the rows of a table that is gone, by reference and values.
	shown map[*schema.Ref]map[string]Num

	// unwritten has the ids of the new tuples of tables that are referred to.
	unwritten map[Num]replicated.ID

	// twins counts the equal rows that a migration has inserted.
	twins map[replicated.ID]uint64

	row    []value.Value
	buffer replicated.Buffer
	links  []link
}

// death is the delete of a row that had a tuple.
type death struct {
	table  *compute.Table
	handle int64
	window triggers.Window
	undone bool // a new row has taken its key or its values, and so its place
}

func newSealer(e *compute.Engine, context Context, journal triggers.Journal) *sealer {
	return &sealer{
		Engine: e, Context: context, journal: journal, nums: map[*compute.Table][]Num{},
		dead: map[Num]*death{}, affected: &paged.Set[Num]{}, sealed: &paged.Set[Num]{},
		restoring: e.AnyRestored(), dangling: e.AnyDangling(), shown: map[*schema.Ref]map[string]Num{},
		unwritten: map[Num]replicated.ID{}, inserting: map[*compute.Table]bool{},
	}
}

// TakeJournal reads the journal and empties it.
func TakeJournal(e *compute.Engine) triggers.Journal {
	for _, t := range e.Tables {
		t.Forget()
	}
	var t *compute.Table
	journal := triggers.Read(e.Conn, func(table int64, key []value.Value) (int64, bool) {
		if t == nil || t.Num != table {
			t = e.Table(table)
		}
		if t == nil || t.Rekeyed {
			return 0, false
		}
		return t.Handle(key)
	})
	triggers.Clear(e.Conn)
	return journal
}

// Seal turns a journal into changes of the state, under an unchanged schema.
func Seal(e *compute.Engine, context Context, journal triggers.Journal) {
	s := newSealer(e, context, journal)
	s.seal()
	for num := range s.sealed.All() {
		if e.Record(num).Shown() {
			e.Stale.Delete(num)
		}
	}
	// Nothing is left to write, unless the application got round a constraint or a merge type's rule.
	e.Apply()
}

func (s *sealer) seal() {
	for _, t := range s.Tables {
		s.vacate(t)
	}
	for _, t := range s.Tables {
		s.identify(t)
	}
	s.findEvictedParents()
	s.writeRows()
	for _, t := range s.Tables {
		s.recordOrder(t)
	}
	for num, d := range s.dead {
		if !d.undone {
			s.affectChildren(d.table, num)
		}
	}
	s.rewriteAffected()
	s.flagDeletes()
	s.unmarkReached()
	s.release()
	s.enforce()
}

// release lets go of what was known row by row, so that computing can have the memory.
func (s *sealer) release() { s.journal, s.nums, s.unwritten = nil, nil, nil }

// writeRows writes the fields of each row of the journal.
func (s *sealer) writeRows() {
	done, total := 0, 0
	for _, nums := range s.nums {
		total += len(nums)
	}
	for _, t := range s.Tables {
		entries := s.journal.Table(t.Num)
		for i, num := range s.nums[t] {
			if done++; done%4096 == 0 && s.Progress != nil {
				s.Progress(done, total)
			}
			row := entries.Rows.At(i)
			if r := s.Record(num); row.Deleted || t.Gone || !r.Placed || r.Handle != row.At {
				continue // if it was evicted, a new row may have its tuple by now
			}
			if s.row = t.Read(row.At, s.row); s.row == nil {
				s.kill(t, num, triggers.Window{})
				continue
			}
			tuple := s.State.Peek(num, &s.buffer)
			if tuple == nil {
				tuple = s.newTuple(t, num, row)
			}
			rekeyed := s.write(t, tuple, entries, row) || row.From != row.At || !row.Existed
			if rekeyed && len(t.Referrers) > 0 {
				s.affectChildren(t, num)
				s.affectWaiting(t)
			}
		}
	}
}

func (s *sealer) newTuple(t *compute.Table, num Num, row *triggers.Row) *replicated.Tuple {
	tuple := s.buffer.New(num, row.ID, t.WireName)
	born := value.OfInt(row.At)
	if t.WithoutRowid {
		born = value.Value{}
	}
	s.State.Set(tuple, replicated.Born, "", born, row.Time)
	return tuple
}

// kill notes that a tuple's row is gone.
func (s *sealer) kill(t *compute.Table, num Num, window triggers.Window) {
	s.Unplace(t.Num, num)
	if t.Isolated() && !t.Folds && !s.inserting[t] {
		s.mark(num, true) // nothing can take its place, or have cascaded to it
	} else {
		s.dead[num] = &death{table: t, handle: s.Record(num).Handle, window: window}
	}
}

// affectChildren notes the rows that showed a reference to a tuple.
func (s *sealer) affectChildren(t *compute.Table, num Num) {
	if len(t.Referrers) == 0 || s.Record(num).Reason == compute.Unknown {
		return
	}
	for _, child := range s.Children(num) {
		if r := s.Record(child); r.Into == num {
			s.affectChildren(t, child)
		} else if r.Placed {
			s.affected.Add(child)
		}
	}
}

// affectWaiting notes the rows whose dangling references may find the current row.
func (s *sealer) affectWaiting(t *compute.Table) {
	if s.dangling {
		for _, row := range [][]value.Value{s.row, s.Rendered(t, s.row)} {
			for _, num := range s.Waiting(t, row) {
				s.affected.Add(num)
			}
		}
	}
}

// rewriteAffected looks again at rows whose parents came, went or changed their
// keys. With foreign keys off, the application leaves those rows as they are.
func (s *sealer) rewriteAffected() {
	for num := range s.affected.All() {
		tuple, t := s.Load(num)
		r := s.Record(num)
		if t == nil || !r.Placed || t.Gone {
			continue
		}
		if s.row = t.Read(r.Handle, s.row); s.row == nil {
			s.kill(t, num, triggers.Window{})
			continue
		}
		entries := s.journal.Table(t.Num)
		row, _ := entries.Find(r.Handle)
		if row == nil {
			row = &triggers.Row{}
		}
		s.write(t, tuple, entries, row)
	}
}

// flagDeletes marks the rows that were deleted by name.
func (s *sealer) flagDeletes() {
	nums := make([]Num, 0, len(s.dead))
	for num, d := range s.dead {
		if !d.undone {
			nums = append(nums, num)
		}
	}
	slices.Sort(nums)
	for _, num := range nums {
		tuple, t := s.Load(num)
		if t == nil {
			continue
		}
		cascaded := false
		for _, edge := range s.Edges(t, tuple) {
			target, _ := s.Resolve(edge.To)
			if edge.Kind == schema.Blocking {
				s.reach(edge.To)
			} else if parent := s.dead[target]; edge.Hard() && parent != nil {
				cascaded = cascaded || parent.window.Holds(s.dead[num].window.Close)
			}
		}
		if cascaded && !t.KeyIdentity { // there, what a cascade removed stays removed
			s.Touch(tuple)
		} else if !s.markWithParents(t, tuple) {
			s.mark(num, true)
		}
	}
}

func (s *sealer) mark(num Num, asked bool) {
	if tuple, t := s.Load(num); t != nil {
		s.State.Mark(tuple, asked || t.UpdateWins)
		if asked && hasUndeclaredRef(t) {
			s.State.Mark(tuple, true) // to outlast a concurrent delete with its parent, and the return from that
		}
		if t.UpdateWins {
			s.State.Witness(tuple)
		}
		s.put(tuple)
	}
}

func (s *sealer) put(tuple *replicated.Tuple) {
	s.State.Put(tuple)
	s.Touch(tuple)
}
