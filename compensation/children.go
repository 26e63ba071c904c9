package compensation

import (
	"slices"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// A program that declares no foreign keys deletes a row's children itself. If another replica
// restores that row, it should come back with them, as after a cascade. So such a child is marked
// with a cell for each reference by which it went, and whoever finds the parent shown unmarks it.
// That is an ordinary write, so a synql that does not know the cell still agrees on the rows.
//
// The cell's key is the reference's name, and its time is the flag that it explains.
const withParentName = "\x00with"

func hasUndeclaredRef(t *compute.Table) bool {
	return !t.KeyIdentity && slices.ContainsFunc(t.Refs, func(r *schema.Ref) bool { return !r.Declared })
}

// markWithParents marks a deleted row if it went with a parent, and reports whether it did.
func (s *sealer) markWithParents(t *compute.Table, tuple *replicated.Tuple) (marked bool) {
	if !hasUndeclaredRef(t) {
		return false
	}
	for _, r := range t.Refs {
		target, _ := s.Resolve(s.Target(t, tuple, r))
		if parent := s.dead[target]; r.Declared || target == tuple.Num || parent == nil || parent.undone || !parent.window.Near(s.dead[tuple.Num].window) {
			continue
		}
		if !marked {
			s.State.Mark(tuple, true)
		}
		s.State.Set(tuple, s.State.Name(withParentName), r.Wires[0], value.Value{}, tuple.Cell(replicated.Flag, "").Time)
		marked = true
	}
	if marked {
		s.put(tuple)
	}
	return marked
}

// BringBackChildren unmarks the rows that went with a parent which the last compute has shown, and computes again.
func BringBackChildren(e *compute.Engine) {
	name, known := e.State.KnownName(withParentName)
	if !known {
		return
	}
	b := bringer{&sealer{Engine: e}, name}
	for thorough := e.AnyRestored(); e.Conn.Err() == nil; thorough = true {
		suspects := &paged.Set[Num]{}
		for num := range e.Stale.All() {
			r := e.Record(num)
			if r.Reason == compute.Deleted || r.Restored {
				suspects.Add(num)
			}
			if t := e.Table(int64(r.Table)); t != nil && len(t.Referrers) > 0 && r.Shown() && (r.Restored || !r.Placed && (r.Remembered || thorough)) {
				for _, child := range b.family(num) {
					suspects.Add(child)
				}
			}
		}
		back := slices.DeleteFunc(slices.Collect(suspects.All()), func(num Num) bool { return !b.canReturn(num) })
		if len(back) == 0 {
			return
		}
		for _, num := range back {
			b.unmark(num)
		}
		e.Compute()
	}
}

// BringBackChildrenOf is BringBackChildren for tuples that have been computed and applied already.
func BringBackChildrenOf(e *compute.Engine, changed *paged.Set[Num]) {
	if _, known := e.State.KnownName(withParentName); !known {
		return
	}
	for num := range changed.All() {
		if tuple, t := e.Load(num); t != nil {
			e.Stale.Add(num)
			for _, edge := range e.Edges(t, tuple) {
				if edge.To > 0 && e.Record(edge.To).Restored {
					e.Stale.Add(edge.To)
				}
			}
		}
	}
	BringBackChildren(e)
}

type bringer struct {
	*sealer
	name replicated.Name
}

// family returns the children of a tuple, and of those that have folded into it.
func (b bringer) family(num Num) []Num {
	children := b.Children(num)
	for _, child := range children {
		if b.Record(child).Into == num {
			children = append(children, b.family(child)...)
		}
	}
	return children
}

// wentWith returns the references by which a marked tuple went with its parents.
func (b bringer) wentWith(num Num) (tuple *replicated.Tuple, t *compute.Table, refs []*schema.Ref) {
	r := b.Record(num)
	if t = b.Table(int64(r.Table)); t == nil || !hasUndeclaredRef(t) || r.Reason != compute.Deleted && !r.Restored {
		return nil, nil, nil
	}
	if tuple = b.State.Load(num); tuple == nil || !tuple.Marked() {
		return nil, nil, nil
	}
	for _, cell := range tuple.Field(b.name) {
		for _, ref := range t.Refs {
			if cell.Time == tuple.Cell(replicated.Flag, "").Time && slices.Contains(ref.Wires, cell.Key) {
				refs = append(refs, ref)
			}
		}
	}
	return tuple, t, refs
}

func (b bringer) present(num Num) bool {
	_, present := b.Resolve(num)
	return present
}

// canReturn reports whether a parent that a tuple went with is back, and its return would restore no row that was deleted by name.
func (b bringer) canReturn(num Num) bool {
	tuple, t, refs := b.wentWith(num)
	if !slices.ContainsFunc(refs, func(r *schema.Ref) bool { return b.present(b.Target(t, tuple, r)) }) {
		return false
	}
	visited := &paged.Set[Num]{}
	for queue := []Num{num}; len(queue) > 0; queue = queue[1:] {
		if !visited.Add(queue[0]) {
			continue
		}
		if tuple, t, refs = b.wentWith(queue[0]); len(refs) == 0 {
			return false
		}
		for _, edge := range b.Edges(t, tuple) {
			if edge.Hard() && !b.present(edge.To) {
				queue = append(queue, edge.To)
			}
		}
	}
	return true
}
