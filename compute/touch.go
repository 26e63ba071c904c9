package compute

import (
	"iter"
	"slices"

	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/replicated"
)

// Touch notes that a tuple has changed in the state.
func (e *Engine) Touch(tuple *replicated.Tuple) {
	t := e.TableOf(tuple)
	if t == nil {
		if r := e.Record(tuple.Num); r.Remembered {
			r.Outdated = true
			e.records.Put(0, int64(tuple.Num), r)
		}
		return
	}
	if e.Touched != nil {
		e.Touched(t, tuple.Num)
	}
	num, r, marked := tuple.Num, e.Record(tuple.Num), t.Marked(tuple)
	r.Table = int32(t.Num)
	if !r.Placed && !marked && !t.WithoutRowid && e.hasBirth.Add(num) {
		e.noteBirth(t, tuple)
	}
	if t.Isolated() && !t.Folds {
		e.computeAlone(t, tuple, r)
		return
	}
	// Step 2 searches the links, so they must be whole before any region is computed.
	var before, after []label
	labels := make([]label, 0, len(t.Refs)+len(t.Keys))
	for _, l := range r.labels {
		if l.isTuple() && (Num(l) != r.Into || r.foldedAt == 1) {
			before = append(before, l)
		} else {
			labels = append(labels, l)
		}
	}
	for _, edge := range e.Edges(t, tuple) {
		after = append(after, label(edge.To))
	}
	slices.Sort(after)
	// Two references can trade targets, so with several any change may matter.
	if r.Reason == Unknown || len(after) > 1 || len(t.Refs) > 1 || !slices.Equal(before, after) ||
		marked != (r.Reason == Deleted || r.Restored) || e.pending.Has(num) {
		for _, l := range slices.Concat(before, after) {
			e.relinked.Add(Num(l))
		}
	}
	e.relabel(num, r, append(labels, after...))
	e.pending.Add(num)
}

// computeAlone is all four steps for a tuple with no key and no references either way.
func (e *Engine) computeAlone(t *Table, tuple *replicated.Tuple, r Record) {
	var labels []label
	switch {
	case t.Marked(tuple):
		r.Fate = Fate{Reason: Deleted, hiddenAt: 1}
	case !t.plainlyValid(tuple) && view{Engine: e}.judge(t, tuple, &e.scratch).Fault != "":
		r.Fate, labels = Fate{Reason: Invalid, hiddenAt: 3, Listed: true}, []label{listed}
	default:
		r.Fate = Fate{Reason: Present}
	}
	e.relabel(tuple.Num, r, labels)
	e.Stale.Add(tuple.Num)
}

// Compute brings every fate up to date with the tuples that were touched, and
// adds those that it looked at to Stale.
func (e *Engine) Compute() {
	e.findRestorable()
	known := newRestorations()
	r, seeds := e.newRegion(known), RegionSeeds
	for num := range e.targetsFirst() {
		if r.add(num); len(r.nodes) >= seeds {
			r.settle()
			// Regions that keep taking in the earlier ones, as rows on one key do, double in size, so that the work stays linear.
			r, seeds = e.newRegion(known), max(RegionSeeds, len(r.nodes)-seeds)
		}
	}
	r.settle()
}

// targetsFirst yields the pending tuples, each after those that it refers to.
// In another order, each region of a long chain would redo all those before it.
func (e *Engine) targetsFirst() iter.Seq[Num] {
	return func(yield func(Num) bool) {
		var stack []Num
		entered := &paged.Set[Num]{}
		for start := range e.pending.All() {
			for stack = append(stack, start); len(stack) > 0; {
				num := stack[len(stack)-1]
				if !entered.Add(num) {
					if stack = stack[:len(stack)-1]; e.pending.Has(num) && !yield(num) {
						return
					}
					continue
				}
				for _, l := range e.Record(num).labels {
					if l.isTuple() && e.pending.Has(Num(l)) && !entered.Has(Num(l)) {
						stack = append(stack, Num(l))
					}
				}
			}
		}
	}
}

// findRestorable adds to pending the marked tuples above each reference that came or went.
func (e *Engine) findRestorable() {
	calm := !e.AnyRestored()
	visited := &paged.Set[Num]{}
	for start := range e.relinked.All() {
		for stack := []Num{start}; len(stack) > 0; {
			num := stack[len(stack)-1]
			stack = stack[:len(stack)-1]
			// A new tuple's targets are starts too. Above a shown one, only a restored tuple is marked.
			if r := e.Record(num); !visited.Add(num) || r.Reason == Unknown || calm && r.Shown() {
				continue
			}
			tuple, t := e.Load(num)
			if t == nil {
				continue
			}
			if t.Marked(tuple) {
				e.pending.Add(num)
			}
			for _, edge := range e.Edges(t, tuple) {
				if edge.Hard() {
					stack = append(stack, edge.To)
				}
			}
		}
	}
	e.relinked.Clear()
}
