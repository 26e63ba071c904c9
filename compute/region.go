package compute

import (
	"slices"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/replicated"
)

// region is a set of tuples that are computed together, against the stored fates of the rest.
type region struct {
	*Engine
	nodes        []*node
	byNum        map[Num]*node
	fresh        []*node // those whose children are still to be added
	probed       map[label]bool
	restorations restorations
	strayed      map[Num]bool // what hasStrayed has found
	lastChange   stage        // the last stage at which something nearby changes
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
	return &region{Engine: e, restorations: known, byNum: map[Num]*node{}, probed: map[label]bool{}, strayed: map[Num]bool{}}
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

// outlived reports whether a tuple that counts as unmarked was deleted, and an update has undone that.
func (r *region) outlived(num Num) bool {
	tuple := r.State.Load(num)
	return tuple != nil && tuple.Marked()
}

// isConflict reports whether a fate is something that nobody asked for.
func (r *region) isConflict(n *node) bool {
	switch {
	case n.fate.Shown():
		return n.fate.Restored || n.table.UpdateWins && r.outlived(n.num)
	case n.marked || n.into != 0:
		return false
	case n.fate.Reason != Orphaned:
		return true
	}
	// A cascade that took only what its author knew of is an ordinary delete.
	root, tuple := r.State.Load(n.fate.Root), r.State.Load(n.num)
	return root == nil || tuple == nil || !root.Marked() || !tuple.SeenBy(root.Cell(replicated.Flag, "").Stamp) ||
		r.hasStrayed(n.fate.By, root)
}

// hasStrayed reports whether a tuple came under a deleted root by a reference, its own or one
// above it, that the delete did not know of. Then the cascade took nothing that hangs on it.
func (r *region) hasStrayed(num Num, root *replicated.Tuple) bool {
	deletion, strayed := root.Cell(replicated.Flag, "").Stamp, false
	var path []Num
	for !strayed && num != root.Num {
		fate := r.fate(num)
		if known, ok := r.strayed[num]; ok {
			strayed = known
			break
		}
		if fate.Reason != Orphaned || r.byNum[num] == nil && !fate.Listed && !fate.Restored && fate.Into == 0 {
			break // if it had strayed, it would be listed
		}
		r.strayed[num], path = false, append(path, num)
		strayed, num = r.linkedUnseen(num, fate.By, deletion), fate.By
	}
	for _, num := range path {
		r.strayed[num] = strayed
	}
	return strayed
}

// linkedUnseen reports whether a delete knew of none of the references from one tuple to another.
func (e *Engine) linkedUnseen(num, target Num, deletion *replicated.Stamp) bool {
	tuple, t := e.Load(num)
	if t == nil {
		return false
	}
	if e.foldedInto(t, tuple) != 0 {
		return !deletion.Covers(tuple.Folding().Dot)
	}
	return !slices.ContainsFunc(t.Refs, func(r *schema.Ref) bool {
		cell := e.TargetCell(t, tuple, r)
		return r.Kind != schema.Clearing && e.Target(t, tuple, r) == target && (deletion.Covers(cell.Dot) || replicated.IsBackfill(cell.Time))
	})
}

// RegionSeeds is how many changed tuples are computed together. The result does
// not depend on it: a region that saw a stale fate is redone when that changes.
// Tests lower it, so that small histories have several regions.
var RegionSeeds = 1024
