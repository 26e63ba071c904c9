package compensation

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/triggers"
)

// ErrStillInConflict means that a row cannot be shown with the values given.
var ErrStillInConflict = errors.New("the row would still be in conflict")

// Restore writes values to a tuple, by column, and brings it back with all that
// it refers to. It fails, and the transaction must be rolled back, unless the
// tuple is then shown and no other row is hidden for it.
func Restore(e *compute.Engine, num Num, values map[int]value.Value) error {
	s := newSealer(e, Context{}, triggers.Journal{})
	tuple, t := e.Load(num)
	if t == nil {
		return cmp.Or(e.Conn.Err(), errors.New("the row's table is not in this replica's schema"))
	}
	s.row = e.Display(t, tuple)
	for column, v := range values {
		s.row[column] = e.Conform(v, t.Columns[column].Affinity)
	}
	given := func(column int) bool { _, ok := values[column]; return ok }
	// The other columns may hold ids of rows that are not here, which must not be read back.
	edited, table := *t, *t.Table
	edited.Table = &table
	table.Groups = slices.DeleteFunc(slices.Clone(t.Groups), func(g *schema.Group) bool { return !slices.ContainsFunc(g.Columns, given) })
	s.write(&edited, tuple, s.journal.Table(t.Num), &triggers.Row{Time: time.Now().UnixMicro(), Random: replicated.Random()})
	for _, r := range t.Refs {
		if l := s.links[r.Num]; slices.ContainsFunc(r.Uses, given) && !l.null && l.target == 0 && r.Declared {
			return fmt.Errorf("%w: %q has no row for %q", ErrStillInConflict, r.Parent.Name, t.Names(r.Columns))
		}
	}
	visited := &paged.Set[Num]{}
	for stack := []Num{num}; len(stack) > 0; stack = stack[1:] {
		if tuple, t := e.Load(stack[0]); t != nil && visited.Add(tuple.Num) {
			s.unmark(tuple.Num)
			for _, edge := range e.Edges(t, tuple) {
				if edge.Hard() && edge.Kind != schema.Yielding {
					stack = append(stack, edge.To)
				}
			}
		}
	}
	e.Compute()
	BringBackChildren(e)
	for _, other := range append([]Num{num}, slices.Collect(e.Stale.All())...) {
		if r := e.Record(other); !r.Shown() && (r.Placed || other == num) {
			if other != num || r.Reason == compute.Collided || r.Into != 0 {
				return fmt.Errorf("%w: another row has its key; give it a new one", ErrStillInConflict)
			}
			if tuple = e.State.Load(num); r.Reason == compute.Invalid && tuple != nil {
				return fmt.Errorf("%w: it fails %s", ErrStillInConflict, e.Judge(t, tuple).Fault)
			}
			return fmt.Errorf("%w: it refers to a hidden row; bring that one back first", ErrStillInConflict)
		}
	}
	e.Apply()
	return e.Conn.Err()
}

// Dismiss makes the fates of tuples that are in conflict final, so that the tables stay as they are.
func Dismiss(e *compute.Engine, nums []Num) {
	s := newSealer(e, Context{Modified: time.Now().UnixMicro()}, triggers.Journal{})
	fates := map[Num]compute.Fate{}
	for _, num := range nums {
		fates[num] = e.Record(num).Fate
	}
	for _, num := range slices.Sorted(maps.Keys(fates)) {
		switch fate := fates[num]; {
		case fate.Shown():
			s.unmark(num)
		case fate.Reason == compute.Present:
			s.fold(num, fate.Into)
		default:
			s.mark(num, true)
		}
	}
	s.enforce()
	e.Apply()
}
