package compensation

import (
	"maps"
	"slices"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/triggers"
)

func (s *sealer) reach(target Num) {
	if s.restoring && target != 0 {
		s.reached = append(s.reached, target)
	}
}

// unmarkReached is the paper's two compensations: a restored row that the
// application has built on, or has let go of without deleting it, stays.
func (s *sealer) unmarkReached() {
	visited := &paged.Set[Num]{}
	for len(s.reached) > 0 {
		num := s.reached[len(s.reached)-1]
		if s.reached = s.reached[:len(s.reached)-1]; !visited.Add(num) {
			continue
		}
		tuple, t := s.Load(num)
		if t == nil {
			continue
		}
		r := s.Record(num)
		if r.Restored && r.Placed {
			s.unmark(num)
		}
		s.reach(r.Into)
		for _, edge := range s.Edges(t, tuple) {
			if edge.Hard() {
				s.reach(edge.To)
			}
		}
	}
}

func (s *sealer) unmark(num Num) {
	if tuple := s.State.Load(num); tuple != nil && tuple.Marked() {
		s.State.Unmark(tuple)
		s.put(tuple)
	}
}

// enforce keeps promise 3: it changes flags until computing shows the rows that
// the application sees, and no others. Each tuple is acted on once, so it ends.
func (s *sealer) enforce() {
	x := enforcer{sealer: s, done: &paged.Set[Num]{}}
	for acted := true; acted && s.Conn.Err() == nil; {
		s.Compute()
		if x.keepFolds() || s.KeepApart(false) || !s.outdated && s.Vouch() {
			continue
		}
		var unwanted, wanted []Num
		for num := range s.Stale.All() {
			switch r := s.Record(num); {
			case r.Shown() == r.Placed || s.Table(int64(r.Table)).Gone || s.Spared.Has(num):
			case r.Placed:
				wanted = append(wanted, num)
			default:
				unwanted = append(unwanted, num)
			}
		}
		// What hangs on an unwanted row goes with it, and needs no mark of its own.
		acted = x.markAway(slices.DeleteFunc(slices.Clone(unwanted), x.hangsOnUnwanted)) || x.bringBack(wanted) || x.markAway(unwanted)
	}
}

type enforcer struct {
	*sealer
	done *paged.Set[Num]
}

// keepFolds folds for good each tuple that the application's writes would unfold.
func (x *enforcer) keepFolds() (acted bool) {
	for _, num := range slices.Sorted(maps.Keys(x.Former)) {
		former := x.Former[num]
		if former.Into == 0 || former.Reason != compute.Present || x.Record(num).Into == former.Into {
			continue
		}
		acted = x.fold(num, former.Into) || acted
	}
	return acted
}

// fold gives a tuple its replicated folded-into field, unless it has one.
func (s *sealer) fold(num, into Num) bool {
	tuple := s.State.Load(num)
	if tuple == nil || tuple.Folding() != nil {
		return false
	}
	s.State.Fold(tuple, s.idOf(into), s.Modified)
	s.put(tuple)
	return true
}

func (x *enforcer) hangsOnUnwanted(num Num) bool {
	tuple, t := x.Load(num)
	return t != nil && slices.ContainsFunc(x.Edges(t, tuple), func(edge compute.Edge) bool {
		target, _ := x.Resolve(edge.To)
		r := x.Record(target)
		return edge.Hard() && target != num && r.Shown() && !r.Placed
	})
}

// isMerged reports whether a tuple is a duplicate that a merge has made one with a row that the application sees.
func (x *enforcer) isMerged(num Num) bool {
	winner, present := x.Resolve(num)
	return present && winner != num && x.Record(winner).Placed && !x.Record(num).Placed && (!x.Stale.Has(num) || x.Former[num].Into != 0)
}

// markAway marks tuples that the application does not see or, where they are
// marked already, the unseen ones that restore them.
func (x *enforcer) markAway(nums []Num) (acted bool) {
	var restored []Num
	mark := func(num Num) {
		if x.isMerged(num) {
			// Folded for good, it has no keys or references. A mark would take its children from the row that stands for it.
			acted = x.fold(num, x.Record(num).Into) || acted
		} else if !x.Record(num).Placed && x.done.Add(num) {
			// A row that a merge had hidden was not the application's to delete.
			x.mark(num, !x.Former[num].Listed && !x.Record(num).Listed || x.dead[num] != nil)
			acted = true
		}
	}
	for _, num := range nums {
		if x.Record(num).Restored && !x.isMerged(num) {
			restored = append(restored, num)
			continue
		}
		if mark(num); x.Record(num).Shown() && !x.Record(num).Placed {
			for _, next := range x.Successors(num) {
				mark(next)
			}
		}
	}
	for _, num := range x.Restorers(restored...) {
		mark(num)
	}
	return acted
}

// bringBack removes what would hide rows that the application sees.
func (x *enforcer) bringBack(nums []Num) (acted bool) {
	var rivals []Num
	for _, num := range nums {
		r := x.Record(num)
		cause := max(r.Into, r.By)
		switch other := x.Record(cause); {
		case r.Reason == compute.Deleted:
			cause = num
			fallthrough
		case r.Reason == compute.Orphaned && r.Into == 0 && other.Reason == compute.Deleted && other.Into != 0:
			if x.done.Add(cause) {
				x.unmark(cause)
				acted = true
			}
		case r.Reason == compute.Orphaned && r.Into == 0:
			// Folded into a shown row only as long as it was restored.
			if x.Former[cause].Restored && !other.Placed && x.done.Add(cause) {
				x.unmark(cause)
				acted = true
			}
		case r.Reason == compute.Invalid:
		default:
			if r.Into != 0 {
				cause, other = r.Into, x.Record(r.Into)
			}
			if t := x.Table(int64(other.Table)); other.Placed && t.Read(other.Handle, nil) == nil {
				x.kill(t, cause, triggers.Window{})
			}
			rivals = append(rivals, cause)
		}
	}
	return x.markAway(rivals) || acted
}
