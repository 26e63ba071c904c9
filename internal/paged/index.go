package paged

import (
	"iter"
	"math"
	"slices"
	"sort"

	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// Key orders the entries of an Index: by A, then by B.
type Key struct{ A, B int64 }

// Less reports whether k comes before other.
func (k Key) Less(other Key) bool { return k.A < other.A || k.A == other.A && k.B < other.B }

// Lowest comes before every other key.
var Lowest = Key{math.MinInt64, math.MinInt64}

// Entry is a key with its value.
type Entry struct {
	Key
	Value int64
}

// Index is an ordered map for keys that may lie far apart. Each row of its table, a
// leaf, has the entries from the row's own key up to the next row's, as the steps
// between them. It lives for one transaction, and must be flushed.
type Index struct {
	conn                             *sqlite.Conn
	floor, next, put, remove, delete string

	leaves []*leaf // those in memory, in order
	last   *leaf
	cached int // entries
}

// IndexColumns defines the table of an Index.
const IndexColumns = " (a INT, b INT, data BLOB, PRIMARY KEY (a, b)) WITHOUT ROWID"

const (
	leafEntries = 256
	// leafBytes lets rows fill SQLite's pages well, at their usual size.
	leafBytes = 480
	// maxCached bounds an Index's memory. A leaf counts as leafCost entries more than it has.
	maxCached = 1 << 20
	leafCost  = 8
)

type leaf struct {
	from, to      Key // to is the next leaf's from
	final         bool
	entries       []Entry
	stored, dirty bool
}

func (l *leaf) holds(k Key) bool { return !k.Less(l.from) && (l.final || k.Less(l.to)) }

func (l *leaf) search(k Key) (int, bool) {
	low, high := 0, len(l.entries)
	if high == 0 || l.entries[high-1].Less(k) {
		return high, false
	}
	for low < high {
		if mid := (low + high) / 2; l.entries[mid].Less(k) {
			low = mid + 1
		} else {
			high = mid
		}
	}
	return low, l.entries[low].Key == k
}

// cut moves the entries from at on to a new leaf.
func (l *leaf) cut(at int) *leaf {
	rest := &leaf{from: l.entries[at].Key, to: l.to, final: l.final, entries: slices.Clone(l.entries[at:]), dirty: true}
	l.entries, l.to, l.final = l.entries[:at], rest.from, false
	return rest
}

// NewIndex opens the index in table.
func NewIndex(conn *sqlite.Conn, table string) *Index {
	return &Index{
		conn:   conn,
		floor:  "SELECT a, b, data FROM " + table + " WHERE (a, b) <= (?, ?) ORDER BY a DESC, b DESC LIMIT 1",
		next:   "SELECT a, b FROM " + table + " WHERE (a, b) > (?, ?) ORDER BY a, b LIMIT 1",
		put:    "REPLACE INTO " + table + " VALUES (?, ?, ?)",
		remove: "DELETE FROM " + table + " WHERE a = ? AND b = ?",
		delete: "DELETE FROM " + table,
	}
}

// after returns the place of the first leaf in memory that begins after k.
func (x *Index) after(k Key) int {
	return sort.Search(len(x.leaves), func(i int) bool { return k.Less(x.leaves[i].from) })
}

func (x *Index) leafOf(k Key) *leaf {
	if x.last != nil && x.last.holds(k) {
		return x.last
	}
	at := x.after(k)
	if at > 0 && x.leaves[at-1].holds(k) {
		x.last = x.leaves[at-1]
		return x.last
	}
	if x.cached > maxCached {
		x.Flush()
		at = 0
	}
	x.last = x.read(k)
	x.leaves, x.cached = slices.Insert(x.leaves, at, x.last), x.cached+len(x.last.entries)+leafCost
	return x.last
}

func (x *Index) read(k Key) *leaf {
	l := &leaf{from: Lowest, final: true}
	for row := range x.conn.Rows(x.floor, value.OfInt(k.A), value.OfInt(k.B)) {
		var err error
		l.from, l.stored = Key{row.Int(0), row.Int(1)}, true
		if l.entries, err = ReadEntries(l.from, row.Borrow(2), leafEntries); err != nil {
			x.conn.Fail(sqlite.ErrDamaged)
		}
	}
	for row := range x.conn.Rows(x.next, value.OfInt(k.A), value.OfInt(k.B)) {
		l.to, l.final = Key{row.Int(0), row.Int(1)}, false
	}
	return l
}

// Get returns the value of a key, or 0.
func (x *Index) Get(k Key) int64 {
	l := x.leafOf(k)
	if i, found := l.search(k); found {
		return l.entries[i].Value
	}
	return 0
}

// Put sets the value of a key.
func (x *Index) Put(k Key, v int64) {
	if x.cached > maxCached {
		x.Flush()
	}
	l := x.leafOf(k)
	i, found := l.search(k)
	if l.dirty = true; found {
		l.entries[i].Value = v
		return
	}
	l.entries = slices.Insert(Grow(l.entries), i, Entry{k, v})
	if x.cached++; len(l.entries) == leafEntries {
		// Where keys come in order, the leaves that they leave behind are full.
		x.leaves = slices.Insert(x.leaves, x.after(k), l.cut(max(i, leafEntries/2)))
	}
}

// Delete removes a key.
func (x *Index) Delete(k Key) {
	l := x.leafOf(k)
	if i, found := l.search(k); found {
		l.entries, l.dirty = slices.Delete(l.entries, i, i+1), true
	}
}

// Under yields the entries whose keys begin with a, in order. The caller may change the index.
func (x *Index) Under(a int64) iter.Seq[Entry] {
	return x.between(Key{a, math.MinInt64}, Key{a, math.MaxInt64})
}

// All is Under for every key.
func (x *Index) All() iter.Seq[Entry] { return x.between(Lowest, Key{math.MaxInt64, math.MaxInt64}) }

func (x *Index) between(first, last Key) iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		for k, done := first, false; x.conn.Err() == nil; {
			l := x.leafOf(k)
			i, found := l.search(k)
			if found && done {
				i++
			}
			switch {
			case i < len(l.entries):
				e := l.entries[i]
				if k, done = e.Key, true; last.Less(k) || !yield(e) {
					return
				}
			case l.final || last.Less(l.to):
				return
			default:
				k, done = l.to, false
			}
		}
	}
}

// Clear removes every key.
func (x *Index) Clear() {
	x.conn.Exec(x.delete)
	x.leaves, x.last, x.cached = nil, nil, 0
}

// Flush writes what has changed.
func (x *Index) Flush() {
	var data []byte
	for _, l := range x.leaves {
		if l.dirty {
			data = x.write(l, data)
		}
	}
	x.leaves, x.last, x.cached = nil, nil, 0 // their bounds may no longer be the table's
}

// write stores a leaf as one row or several, and returns its scratch space.
func (x *Index) write(l *leaf, data []byte) []byte {
	a, b := value.OfInt(l.from.A), value.OfInt(l.from.B)
	if len(l.entries) == 0 {
		if l.stored {
			x.conn.Exec(x.remove, a, b)
		}
		return data
	}
	if data = AppendEntries(data[:0], l.from, l.entries); len(data) <= leafBytes {
		x.conn.Exec(x.put, a, b, value.Borrow(data))
		return data
	}
	rest := l.cut(len(l.entries) / (len(data)/leafBytes + 1))
	return x.write(rest, x.write(l, data))
}
