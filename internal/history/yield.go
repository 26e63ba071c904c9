package history

import (
	"slices"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// A delete beats the edits that it has not seen, but one that undoes an insert must yield to them.
// So it leaves a cell whose time is the flag that it explains, and whoever finds such an edit unmarks
// the tuple. That is an ordinary write, so a synql that does not know the cell still agrees on the rows.
const undoneName = "\x00undone"

func markYielding(e *compute.Engine, tuple *replicated.Tuple) {
	e.State.Mark(tuple, true)
	e.State.Set(tuple, e.State.Name(undoneName), "flag", value.Value{}, tuple.Cell(replicated.Flag, "").Time)
}

// undone reports whether a tuple is marked by an undo.
func undone(e *compute.Engine, tuple *replicated.Tuple) bool {
	name, known := e.State.KnownName(undoneName)
	if !known || tuple == nil || !tuple.Marked() {
		return false
	}
	cell := tuple.Cell(name, "flag")
	return cell != nil && cell.Time == tuple.Cell(replicated.Flag, "").Time
}

// Yield brings back the rows whose inserts were undone, where a merge shows that they had been
// edited or referred to. changed has the merge's tuples, which are touched and not yet computed.
func Yield(e *compute.Engine, changed *paged.Set[compute.Num]) {
	if _, known := e.State.KnownName(undoneName); !known {
		return
	}
	var back []compute.Num
	for num := range changed.All() {
		tuple, t := e.Load(num)
		switch {
		case t == nil:
		case undone(e, tuple):
			flag := tuple.Cell(replicated.Flag, "")
			edited := slices.ContainsFunc(tuple.Cells, func(c replicated.Cell) bool {
				return c.Name != replicated.Flag && !replicated.IsBackfill(c.Time) && !flag.Covers(c.Dot)
			})
			if edited || slices.ContainsFunc(e.Children(num), func(child compute.Num) bool { return slices.Contains(needs(e, child), num) }) {
				back = append(back, num)
			}
		default:
			back = append(back, needs(e, num)...)
		}
	}
	for ; len(back) > 0; back = back[1:] {
		if !changed.Has(back[0]) && e.Record(back[0]).Shown() && !e.Record(back[0]).Restored {
			continue
		}
		if tuple := e.State.Load(back[0]); undone(e, tuple) {
			e.State.Unmark(tuple)
			e.State.Put(tuple)
			e.Touch(tuple)
			back = append(back, needs(e, tuple.Num)...)
		}
	}
}

// needs returns the tuples that an unmarked one refers to.
func needs(e *compute.Engine, num compute.Num) (targets []compute.Num) {
	if tuple, t := e.Load(num); t != nil && !tuple.Marked() {
		for _, edge := range e.Edges(t, tuple) {
			if edge.To > 0 {
				targets = append(targets, edge.To)
			}
		}
	}
	return targets
}
