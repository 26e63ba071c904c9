package compute

import (
	"iter"
	"maps"
	"slices"

	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/replicated"
)

// A label is something that tuples are looked up by: the number of a tuple that
// they refer to, a negative hash (even for a key they have, odd for one that
// they dangle towards), or one of the constants.
type label int64

const (
	listed label = 1<<62 + iota
	restored
	dangles
)

func (l label) isTuple() bool { return l > 0 && l < listed }

func (l label) isKey() bool { return l < 0 && l&1 == 0 }

func (r Record) hasJustKeys(keys []label) bool {
	count := 0
	for _, l := range r.labels {
		if l.isKey() {
			if count++; !slices.Contains(keys, l) {
				return false
			}
		}
	}
	return count == len(keys)
}

// manyLinks is the point at which the application's indexes are likely to outgrow SQLite's cache.
const manyLinks = 20_000

func (l label) of(num Num) paged.Key { return paged.Key{A: int64(l), B: int64(num)} }

// relabel stores a record under a new set of labels.
func (e *Engine) relabel(num Num, r Record, labels []label) {
	e.AnyGone = e.AnyGone || r.Reason == Deleted || r.Reason == Orphaned
	slices.Sort(labels)
	labels = slices.Compact(labels)
	if !slices.Equal(labels, r.labels) {
		if e.relabelled++; e.relabelled == manyLinks {
			e.Conn.GrowCache()
		}
	}
	for _, l := range r.labels {
		if _, kept := slices.BinarySearch(labels, l); !kept {
			e.links.Delete(l.of(num))
		}
	}
	for _, l := range labels {
		if _, had := slices.BinarySearch(r.labels, l); !had {
			e.links.Put(l.of(num), 0)
		}
	}
	if r.labels = labels; !r.equal(e.Record(num)) { // most edits change no fate, and their pages need not be written
		e.records.Put(0, int64(num), r)
	}
}

func (e *Engine) scanLabel(l label) iter.Seq[Num] {
	return func(yield func(Num) bool) {
		for entry := range e.links.Under(int64(l)) {
			if !yield(Num(entry.B)) {
				return
			}
		}
	}
}

func (e *Engine) labelled(l label) []Num { return slices.Collect(e.scanLabel(l)) }

func (e *Engine) anyLabelled(l label) bool {
	for range e.scanLabel(l) {
		return true
	}
	return false
}

// Children returns the tuples that refer to one, or have folded into it.
func (e *Engine) Children(num Num) []Num { return e.labelled(label(num)) }

// Conflicts returns the tuples whose fates are Listed.
func (e *Engine) Conflicts() []Num { return e.labelled(listed) }

// AnyConflict reports whether any fate is Listed.
func AnyConflict(conn *sqlite.Conn) bool {
	return (&Engine{links: paged.NewIndex(conn, linkTable)}).anyLabelled(listed)
}

// AnyRestored reports whether step 2 holds back any delete.
func (e *Engine) AnyRestored() bool { return e.anyLabelled(restored) }

// AnyDangling reports whether a shown row has a dangling reference.
func (e *Engine) AnyDangling() bool { return e.anyLabelled(dangles) }

// Successors returns the hidden tuples that would each be shown in turn, if one that is shown and those before them were deleted.
func (e *Engine) Successors(num Num) (successors []Num) {
	keys := slices.DeleteFunc(slices.Clone(e.Record(num).labels), func(l label) bool { return !l.isKey() })
	ids := map[Num]replicated.ID{}
	for _, l := range keys {
		for _, rival := range e.labelled(l) {
			if tuple := e.State.Load(rival); tuple != nil && rival != num {
				ids[rival] = tuple.ID
			}
		}
	}
	for _, rival := range slices.SortedFunc(maps.Keys(ids), func(a, b Num) int { return ids[a].Compare(ids[b]) }) {
		r := e.Record(rival)
		if r.Placed || r.Restored || r.Reason != Collided || r.By != num || slices.ContainsFunc(r.labels, func(l label) bool {
			return l == label(num) || l.isKey() && !slices.Contains(keys, l) && len(e.labelled(l)) > 1
		}) {
			break // there is more to its fate
		}
		successors = append(successors, rival)
	}
	return successors
}
