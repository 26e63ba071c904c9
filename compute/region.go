package compute

import (
	"iter"
	"slices"

	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/replicated"
)

// RegionSeeds is how many changed tuples are computed together. The result does
// not depend on it: a region that saw a stale fate is redone when that changes.
// Tests lower it, so that small histories have several regions.
var RegionSeeds = 1024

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
		e.births = append(paged.Grow(e.births), birthOf(tuple))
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
	case view{Engine: e}.judge(t, tuple, &e.scratch).Fault != "":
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
	e.flushLinks()
	e.findRestorable()
	known := newRestorations()
	r := e.newRegion(known)
	for num := range e.targetsFirst() {
		if r.add(num); len(r.nodes) >= RegionSeeds {
			r.settle()
			r = e.newRegion(known)
		}
	}
	r.settle()
}

// targetsFirst yields the pending tuples, each after those that it refers to.
// In another order, each region of a long chain would redo all those before it.
func (e *Engine) targetsFirst() iter.Seq[Num] {
	return func(yield func(Num) bool) {
		var stack []Num
		entered := paged.Set[Num]{}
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
	visited := paged.Set[Num]{}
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
	clear(e.relinked)
}

// region is a set of tuples that are computed together, against the stored fates of the rest.
type region struct {
	*Engine
	nodes        []*node
	byNum        map[Num]*node
	fresh        []*node // those whose children are still to be added
	probed       map[label]bool
	restorations restorations
	lastChange   stage // the last stage at which something nearby changes
}

type node struct {
	num      Num
	id       replicated.ID
	table    *Table
	edges    []Edge
	marked   bool
	expanded bool
	into     Num // by the replicated field

	fate       Fate
	children   []*node // over hard edges, within the region
	judged     bool
	fault      bool
	keys       []Key
	labels     []label // of the keys it had at any stage
	wants      []label
	referenced uint64 // over all stages
	showing    uint64 // the last hash that went into referenced
	shows      uint64 // the hash when it was last judged
}

func (e *Engine) newRegion(known restorations) *region {
	return &region{Engine: e, restorations: known, byNum: map[Num]*node{}, probed: map[label]bool{}}
}

// add brings a tuple into the region, and returns its node if it is new there.
func (r *region) add(num Num) *node {
	if r.byNum[num] != nil {
		return nil
	}
	r.pending.Delete(num)
	tuple, t := r.Load(num)
	if t == nil {
		return nil
	}
	n := &node{num: num, id: tuple.ID, table: t, edges: r.Edges(t, tuple), marked: t.Marked(tuple), into: r.foldedInto(t, tuple)}
	r.nodes, r.byNum[num] = append(r.nodes, n), n
	if !r.Record(num).Shown() {
		// What it hides must be judged afresh, or a cycle would keep itself hidden.
		r.fresh = append(r.fresh, n)
	}
	return n
}

// expand adds the children of n, and with deep all that would be hidden with it.
func (r *region) expand(n *node, deep bool) {
	for stack := []*node{n}; len(stack) > 0; {
		n, stack = stack[len(stack)-1], stack[:len(stack)-1]
		if n.expanded || !n.table.linked() {
			continue
		}
		n.expanded = true
		for _, num := range r.Children(n.num) {
			if r.pending.Has(num) {
				continue // its turn will come
			}
			r.add(num)
			if child := r.byNum[num]; deep && child != nil &&
				slices.ContainsFunc(child.edges, func(edge Edge) bool { return edge.To == n.num && edge.Hard() }) {
				stack = append(stack, child)
			}
		}
	}
}

// settle runs the steps, growing the region until nothing outside it is affected, and stores the fates.
func (r *region) settle() {
	for size := 0; size != len(r.nodes) && r.Conn.Err() == nil; {
		for len(r.fresh) > 0 {
			n := r.fresh[len(r.fresh)-1]
			r.fresh = r.fresh[:len(r.fresh)-1]
			r.expand(n, false)
		}
		size = len(r.nodes)
		r.run()
		for _, n := range r.nodes[:size] {
			r.addMates(n)
			if old := r.Record(n.num); !old.sameForOthers(n.fate) || old.referenced != n.referenced {
				r.expand(n, n.fate.Reason != Present)
			}
		}
	}
	for _, n := range r.nodes {
		r.store(n)
	}
}

// addMates adds the tuples that share, or shared, a key with n.
func (r *region) addMates(n *node) {
	old := r.Record(n.num)
	if n.table.plainKeys && old.Shown() && n.fate.Shown() && len(n.labels) == len(n.keys) && old.hasJustKeys(n.labels) {
		return // it keeps the keys that it won
	}
	for _, labels := range [][]label{n.labels, old.labels} {
		for _, l := range labels {
			if l.isKey() && !r.probed[l] {
				r.probed[l] = true
				for _, num := range r.labelled(l) {
					r.add(num)
				}
			}
		}
	}
}

func (r *region) store(n *node) {
	labels := n.labels
	for _, edge := range n.edges {
		labels = append(labels, label(edge.To))
	}
	if n.fate.Into != 0 {
		labels = append(labels, label(n.fate.Into))
	}
	if n.fate.Shown() && len(n.wants) > 0 {
		labels = append(append(labels, n.wants...), dangles)
	}
	if n.fate.Restored {
		labels = append(labels, restored)
	}
	if n.fate.Listed = r.isConflict(n); n.fate.Listed {
		labels = append(labels, listed)
	}
	record := r.Record(n.num)
	if r.Stale.Add(n.num) && (record.Listed || record.Into != 0) {
		r.Former[n.num] = record.Fate
	}
	record.Fate, record.referenced, record.Table = n.fate, n.referenced, int32(n.table.Num)
	r.relabel(n.num, record, labels)
}

// isConflict reports whether a fate is something that nobody asked for.
func (r *region) isConflict(n *node) bool {
	switch {
	case n.fate.Shown():
		return n.fate.Restored
	case n.marked || n.into != 0:
		return false
	case n.fate.Reason != Orphaned:
		return true
	}
	// A cascade that took only what its author knew of is an ordinary delete.
	root, tuple := r.State.Load(n.fate.Root), r.State.Load(n.num)
	return root == nil || tuple == nil || !root.Marked() || !tuple.SeenBy(root.Cell(replicated.Flag, "").Stamp)
}
