// Package paged holds compact collections of integers, in memory and in tables.
// It is not offered for import.
package paged

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"iter"
	"maps"
	"math/bits"
	"slices"

	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// Map stores a value for each (space, key) in a table (space, page, data) that
// is unique on its first two columns. For runs of keys it costs a 64th of the
// b-tree work of an index. It lives for one transaction, and must be flushed.
type Map[V any] struct {
	conn               *sqlite.Conn
	table, get, remove string
	codec              Codec[V]
	pages              map[address]*page[V]
	last               *page[V]
}

// Codec writes a value as it differs from the one before it on its page, and reads it back.
// A page is a bitmap of its keys, a bitmap of the values that differ in the same way
// as the one before did, and then the bytes of the other values.
type Codec[V any] struct {
	Append func(b []byte, v, before *V) []byte
	Read   func(r *value.Reader, v, before *V)
}

// maxPages bounds a Map's memory.
const maxPages = 2048

type address struct{ space, page int64 }

type page[V any] struct {
	address
	present uint64
	values  []V // one for each bit of present
	dirty   bool
}

// NewMap opens the map in table.
func NewMap[V any](conn *sqlite.Conn, table string, codec Codec[V]) *Map[V] {
	return &Map[V]{
		conn: conn, table: table, codec: codec, pages: map[address]*page[V]{},
		get:    "SELECT data FROM " + table + " WHERE space = ? AND page = ?",
		remove: "DELETE FROM " + table + " WHERE space = ? AND page = ?",
	}
}

// NewIntMap opens a map of integers in table.
func NewIntMap[V ~int64](conn *sqlite.Conn, table string) *Map[V] {
	return NewMap(conn, table, Codec[V]{
		func(b []byte, v, before *V) []byte { return binary.AppendVarint(b, int64(*v-*before)) },
		func(r *value.Reader, v, before *V) { *v = *before + V(r.Int()) },
	})
}

func (m *Map[V]) load(at address) *page[V] {
	if m.last != nil && m.last.address == at {
		return m.last
	}
	p := m.pages[at]
	if p == nil {
		if len(m.pages) >= maxPages {
			m.Flush()
			clear(m.pages)
		}
		p = &page[V]{address: at}
		if data := m.conn.Value(m.get, value.OfInt(at.space), value.OfInt(at.page)); !data.IsNull() {
			m.decode(p, data.S)
		}
		m.pages[at] = p
	}
	m.last = p
	return p
}

func (m *Map[V]) find(space, key int64) (p *page[V], bit uint64, index int) {
	p, bit = m.load(address{space, key >> 6}), 1<<(key&63)
	return p, bit, bits.OnesCount64(p.present & (bit - 1))
}

// Get returns the value of a key, or the zero value.
func (m *Map[V]) Get(space, key int64) (v V) {
	if p, bit, i := m.find(space, key); p.present&bit != 0 {
		return p.values[i]
	}
	return v
}

// Put sets the value of a key.
func (m *Map[V]) Put(space, key int64, v V) {
	p, bit, i := m.find(space, key)
	switch {
	case p.present&bit != 0:
		p.values[i] = v
	case len(p.values) == 2 && cap(p.values) == 2: // a run has begun
		p.values = slices.Insert(slices.Grow(p.values, 62), i, v)
	default:
		p.values = slices.Insert(p.values, i, v)
	}
	p.present, p.dirty = p.present|bit, true
}

// Delete removes a key.
func (m *Map[V]) Delete(space, key int64) {
	if p, bit, i := m.find(space, key); p.present&bit != 0 {
		p.values = slices.Delete(p.values, i, i+1)
		p.present, p.dirty = p.present&^bit, true
	}
}

// All yields a space in ascending order. The caller may change the keys it has been given.
func (m *Map[V]) All(space int64) iter.Seq2[int64, V] {
	return func(yield func(int64, V) bool) {
		m.Flush()
		var pages []int64
		for row := range m.conn.Rows("SELECT page FROM "+m.table+" WHERE space = ? ORDER BY page", value.OfInt(space)) {
			pages = append(pages, row.Int(0))
		}
		for _, number := range pages {
			for rest := m.load(address{space, number}).present; rest != 0; rest &= rest - 1 {
				key := number<<6 | int64(bits.TrailingZeros64(rest))
				if !yield(key, m.Get(space, key)) {
					return
				}
			}
		}
	}
}

// Flush writes what has changed.
func (m *Map[V]) Flush() {
	dirty := slices.DeleteFunc(slices.Collect(maps.Values(m.pages)), func(p *page[V]) bool { return !p.dirty })
	slices.SortFunc(dirty, func(a, b *page[V]) int {
		return cmp.Or(cmp.Compare(a.space, b.space), cmp.Compare(a.page, b.page))
	})
	if len(dirty) == 0 {
		return
	}
	var data, values []byte
	put := m.conn.NewBatch("INSERT INTO "+m.table+" VALUES", 3, "ON CONFLICT (space, page) DO UPDATE SET data = excluded.data")
	defer put.Flush()
	for _, p := range dirty {
		p.dirty = false
		if p.present == 0 {
			m.conn.Exec(m.remove, value.OfInt(p.space), value.OfInt(p.page))
			continue
		}
		var alike uint64
		values, alike = m.encode(values[:0], p)
		data = append(binary.AppendUvarint(binary.AppendUvarint(data[:0], p.present), alike), values...)
		put.Put(value.OfInt(p.space), value.OfInt(p.page), value.OfBlob(string(data)))
	}
}

func (m *Map[V]) encode(b []byte, p *page[V]) (_ []byte, alike uint64) {
	before, last := new(V), 0
	for i := range p.values {
		start := len(b)
		if b = m.codec.Append(b, &p.values[i], before); i > 0 && bytes.Equal(b[last:start], b[start:]) {
			b, alike = b[:start], alike|1<<i
		} else {
			last = start
		}
		before = &p.values[i]
	}
	return b, alike
}

func (m *Map[V]) decode(p *page[V], data string) {
	r := value.NewReader(data)
	p.present = r.Uint()
	p.values = make([]V, bits.OnesCount64(p.present))
	alike, before := r.Uint(), new(V)
	last := r
	for i := range p.values {
		if alike&(1<<i) != 0 {
			r = last
		}
		last = r
		m.codec.Read(&r, &p.values[i], before)
		before = &p.values[i]
	}
	if r.Err() != nil {
		m.conn.Fail(sqlite.ErrDamaged)
	}
}
