package compute

import (
	"encoding/binary"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/value"
)

// run gives each tuple of the region its fate.
func (r *region) run() {
	r.lastChange = 0
	r.startWithUnmarked()
	r.restoreTargets()
	for s := stage(2); r.Conn.Err() == nil; s += 2 {
		r.hideOrphans(s)
		if hid := r.hideInvalidAndColliding(s + 1); !hid && s >= r.lastChange {
			return
		}
	}
}

// fate looks inside the region or at the stored fates around it.
func (r *region) fate(num Num) Fate {
	if n := r.byNum[num]; n != nil {
		return n.fate
	}
	fate := r.Record(num).Fate
	r.lastChange = max(r.lastChange, fate.hiddenAt, fate.foldedAt)
	return fate
}

// startWithUnmarked is step 1.
func (r *region) startWithUnmarked() {
	for _, n := range r.nodes {
		n.fate, n.children, n.labels, n.referenced, n.showing = Fate{Reason: Present}, nil, nil, 0, 0
		if n.marked {
			n.fate = Fate{Reason: Deleted, hiddenAt: 1}
		}
		if n.into != 0 {
			n.fate.Into, n.fate.foldedAt = n.into, 1
		}
	}
	for _, n := range r.nodes {
		for _, edge := range n.edges {
			if parent := r.byNum[edge.To]; parent != nil && edge.Hard() {
				parent.children = append(parent.children, n)
			}
		}
	}
}

// restoreTargets is step 2.
func (r *region) restoreTargets() {
	var marked []Num
	for _, n := range r.nodes {
		if n.marked && (len(n.table.Referrers) > 0) {
			marked = append(marked, n.num)
		}
	}
	r.searchRestorers(r.restorations, marked, false)
	for _, num := range marked {
		if n := r.byNum[num]; r.restorations.needed.Has(num) {
			n.fate.Reason, n.fate.hiddenAt, n.fate.Restored = Present, 0, true
		}
	}
}

// Restorers returns the unmarked tuples whose blocking references would restore any of the given.
func (e *Engine) Restorers(nums ...Num) []Num {
	return e.searchRestorers(newRestorations(), nums, true)
}

// restorations is what searches have found: which of the visited tuples some
// blocking reference needs. It holds while the state is unchanged.
type restorations struct{ visited, needed *paged.Set[Num] }

func newRestorations() restorations { return restorations{&paged.Set[Num]{}, &paged.Set[Num]{}} }

// searchRestorers finds which of some tuples are reached from the target of an
// unmarked tuple's blocking reference. It searches backwards, and unless all
// the sources are wanted, stops at the first on each path.
func (e *Engine) searchRestorers(known restorations, nums []Num, all bool) (sources []Num) {
	visited, needed, parents := known.visited, known.needed, map[Num][]Num{}
	var found []Num
	for stack := slices.Clone(nums); len(stack) > 0; {
		num := stack[len(stack)-1]
		if stack = stack[:len(stack)-1]; !visited.Add(num) {
			continue
		}
		depth := len(stack)
		for child := range e.scanLabel(label(num)) {
			if t := e.Table(int64(e.Record(child).Table)); t != nil && len(t.Referrers) == 0 &&
				!slices.ContainsFunc(t.Refs, func(r *schema.Ref) bool { return r.Kind == schema.Blocking }) {
				continue // it can neither restore nor pass a restoration on
			}
			tuple, t := e.Load(child)
			if t == nil {
				continue
			}
			edges := e.Edges(t, tuple)
			if !t.Marked(tuple) && slices.Contains(edges, Edge{num, schema.Blocking}) {
				if found, sources = append(found, num), append(sources, child); !all {
					stack = stack[:depth]
					break
				}
			}
			if len(t.Referrers) > 0 && (slices.Contains(edges, Edge{num, schema.Blocking}) || slices.Contains(edges, Edge{num, schema.Cascading})) {
				if parents[child], stack = append(parents[child], num), append(stack, child); needed.Has(child) {
					found = append(found, num)
				}
			}
		}
	}
	for len(found) > 0 {
		num := found[len(found)-1]
		if found = found[:len(found)-1]; needed.Add(num) {
			found = append(found, parents[num]...)
		}
	}
	return sources
}

// hideOrphans is step 3.
func (r *region) hideOrphans(s stage) {
	var stack []*node
	hide := func(n *node, by Num, fate Fate) {
		n.fate.Reason, n.fate.hiddenAt, n.fate.By, n.fate.Root = Orphaned, s, by, by
		if fate.Reason == Orphaned {
			n.fate.Root = fate.Root
		}
		stack = append(stack, n)
	}
	for _, n := range r.nodes {
		edges := n.edges
		if n.fate.Into != 0 {
			edges = []Edge{{n.fate.Into, schema.Cascading}}
		}
		for _, edge := range edges {
			if fate := r.fate(edge.To); n.fate.Reason == Present && edge.Hard() && fate.absentBefore(s+1) {
				hide(n, edge.To, fate)
			}
		}
	}
	for len(stack) > 0 {
		n := stack[len(stack)-1]
		stack = stack[:len(stack)-1]
		for _, child := range n.children {
			if child.fate.Reason == Present && (child.fate.Into == 0 || child.fate.Into == n.num) {
				hide(child, n.num, n.fate)
			}
		}
	}
}

// hideInvalidAndColliding is step 4. It reports whether it hid or folded anything.
func (r *region) hideInvalidAndColliding(s stage) (hid bool) {
	var rest []*node
	oldest := map[string]*node{}
	for _, n := range r.nodes {
		if !n.fate.Shown() {
			continue
		}
		if r.judgeAt(n, s); n.fault {
			n.fate.Reason, n.fate.hiddenAt, hid = Invalid, s, true
			continue
		}
		rest = append(rest, n)
		for _, key := range n.keys {
			if other := oldest[key.exact]; other == nil || n.id.Compare(other.id) < 0 {
				oldest[key.exact] = n
			}
			if !slices.Contains(n.labels, key.label) {
				n.labels = append(n.labels, key.label)
			}
		}
	}
	for _, n := range rest {
		winner := n
		for _, key := range n.keys {
			if other := oldest[key.exact]; other.id.Compare(winner.id) < 0 {
				winner = other
			}
		}
		switch {
		case winner == n:
			continue
		case n.table.Folds:
			n.fate.Into, n.fate.foldedAt, winner.children = winner.num, s, append(winner.children, n)
		default:
			n.fate.Reason, n.fate.hiddenAt, n.fate.By = Collided, s, winner.num
		}
		hid = true
	}
	return hid
}

// judgeAt renders a node as it stands before a stage, and keeps what the steps need of that.
func (r *region) judgeAt(n *node, s stage) {
	t := n.table
	if !n.judged || len(n.edges) > 0 { // only a reference can change a row between stages
		tuple := r.State.Load(n.num)
		if tuple == nil {
			return
		}
		verdict := view{r.Engine, s, r.fate}.judge(t, tuple, &r.scratch)
		n.judged, n.fault, n.keys, n.wants = true, verdict.Fault != "", append(n.keys[:0], verdict.Keys...), n.wants[:0]
		for _, ref := range t.Refs {
			if len(n.edges) < len(t.Refs) && r.Target(t, tuple, ref) == 0 && r.Applies(ref, func(i int) value.Value { return verdict.Row[i] }) {
				if l, ok := r.wanted(ref, func(i int) value.Value { return verdict.Row[ref.Columns[i]] }); ok {
					n.wants = append(n.wants, l)
				}
			}
		}
		n.shows = referencedHash(t, verdict.Row)
	}
	if n.shows != n.showing {
		data := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, n.referenced), n.shows)
		n.referenced, n.showing = xxhash.Sum64(binary.AppendVarint(data, int64(s))), n.shows
	}
}

// referencedHash covers the values that references to a row take from it, or is 0 if there are none.
func referencedHash(t *Table, row []value.Value) uint64 {
	var data []byte
	for i, c := range t.Columns {
		if c.Referenced && !t.IsLocalID(i) {
			data = value.Append(data, row[i])
		}
	}
	if data == nil {
		return 0
	}
	return xxhash.Sum64(data)
}
