package compute

import (
	"cmp"
	"iter"
	"slices"

	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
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

const (
	// manyLinks is the point at which the links' scattered pages outgrow SQLite's cache.
	manyLinks = 20_000
	maxHeld   = 1 << 17
)

// held is the links that are still to be inserted. Keys are hashes, so in the
// order of their tuples each would land on another page.
type held struct {
	links  []link
	latest map[label]int32 // in links, from 1
}

type link struct {
	label   label
	tuple   Num   // 0 once it is inserted
	earlier int32 // of the same label
}

func (e *Engine) link(l label, num Num) {
	if e.held.latest == nil {
		e.held.latest = map[label]int32{}
	}
	e.held.links = append(paged.Grow(e.held.links), link{l, num, e.held.latest[l]})
	if e.held.latest[l] = int32(len(e.held.links)); len(e.held.links) == maxHeld {
		e.flushLinks()
	}
}

const insertLink = "INSERT OR IGNORE INTO _synql_link VALUES"

// flushLabel makes the table whole for one label.
func (e *Engine) flushLabel(l label) {
	for i := e.held.latest[l]; i != 0; i = e.held.links[i-1].earlier {
		e.Conn.Exec(insertLink+" (?, ?)", value.OfInt(int64(l)), value.OfInt(int64(e.held.links[i-1].tuple)))
		e.held.links[i-1].tuple = 0
	}
	delete(e.held.latest, l)
}

func (e *Engine) flushLinks() {
	if len(e.held.links) == 0 {
		return
	}
	slices.SortFunc(e.held.links, func(a, b link) int {
		if a.label != b.label {
			return cmp.Compare(a.label, b.label)
		}
		return cmp.Compare(a.tuple, b.tuple)
	})
	batch := e.Conn.NewBatch(insertLink, 2)
	for _, l := range e.held.links {
		if l.tuple != 0 && batch.Add(value.OfInt(int64(l.label)), value.OfInt(int64(l.tuple))) {
			e.Conn.Fail(batch.Flush())
		}
	}
	e.Conn.Fail(batch.Flush())
	e.held.links = e.held.links[:0]
	clear(e.held.latest)
}

// relabel stores a record under a new set of labels.
func (e *Engine) relabel(num Num, r Record, labels []label) {
	slices.Sort(labels)
	labels = slices.Compact(labels)
	if !slices.Equal(labels, r.labels) {
		if e.relabelled++; e.relabelled == manyLinks {
			e.Conn.GrowCache()
		}
	}
	for _, l := range r.labels {
		if _, kept := slices.BinarySearch(labels, l); !kept {
			e.flushLabel(l)
			e.Conn.Exec("DELETE FROM _synql_link WHERE label = ? AND tuple = ?", value.OfInt(int64(l)), value.OfInt(int64(num)))
		}
	}
	for _, l := range labels {
		if _, had := slices.BinarySearch(r.labels, l); !had {
			e.link(l, num)
		}
	}
	if r.labels = labels; !r.equal(e.Record(num)) { // most edits change no fate, and their pages need not be written
		e.records.Put(0, int64(num), r)
	}
}

func (e *Engine) scanLabel(l label) iter.Seq[Num] {
	return func(yield func(Num) bool) {
		e.flushLabel(l)
		for row := range e.Conn.Rows("SELECT tuple FROM _synql_link WHERE label = ?", value.OfInt(int64(l))) {
			if !yield(Num(row.Int(0))) {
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
func AnyConflict(conn *sqlite.Conn) bool { return (&Engine{Conn: conn}).anyLabelled(listed) }

// AnyRestored reports whether step 2 holds back any delete.
func (e *Engine) AnyRestored() bool { return e.anyLabelled(restored) }

// AnyDangling reports whether a shown row has a dangling reference.
func (e *Engine) AnyDangling() bool { return e.anyLabelled(dangles) }
