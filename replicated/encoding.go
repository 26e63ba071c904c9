package replicated

import (
	"encoding/binary"
	"slices"

	"github.com/synql-go/synql/internal/value"
)

// A tuple has one binary form, in the file and on the wire:
//
//	tuple = table id count stamp* count cell*
//	stamp = time-since-insert dot count dot*
//	dot   = writer seal
//	cell  = (name<<1 | has-key) [length key] stamp-index value
//
// Tables, names and writers are indexes into the lists of the file that wrote it.

// encoder keeps its scratch space between tuples.
type encoder struct {
	index  func(WriterID) uint64
	stamps []*Stamp
	slots  []int
	lookup map[*Stamp]int
}

// slot returns the index of a stamp among those of the tuple so far.
func (e *encoder) slot(s *Stamp) int {
	const recent = 8 // equal stamps are nearly always near each other
	for i := len(e.stamps) - 1; i >= max(0, len(e.stamps)-recent); i-- {
		if o := e.stamps[i]; o == s || o.Time == s.Time && o.Dot == s.Dot && slices.Equal(o.Seen, s.Seen) {
			return i
		}
	}
	if len(e.stamps) >= recent {
		if i, ok := e.lookup[s]; ok {
			return i
		}
		if e.lookup == nil {
			e.lookup = map[*Stamp]int{}
		}
		e.lookup[s] = len(e.stamps)
	}
	e.stamps = append(e.stamps, s)
	return len(e.stamps) - 1
}

func (e *encoder) appendDot(b []byte, d Dot) []byte {
	return binary.AppendUvarint(binary.AppendUvarint(b, e.index(d.Writer)), d.Seal)
}

func (e *encoder) append(b []byte, t *Tuple) []byte {
	e.stamps, e.slots, e.lookup = e.stamps[:0], e.slots[:0], nil
	var last *Stamp
	for i, slot := 0, 0; i < len(t.Cells); i++ {
		if stamp := t.Cells[i].Stamp; stamp != last {
			last, slot = stamp, e.slot(stamp)
		}
		e.slots = append(e.slots, slot)
	}
	b = t.ID.append(binary.AppendUvarint(b, uint64(t.Table)))
	b = binary.AppendUvarint(b, uint64(len(e.stamps)))
	for _, s := range e.stamps {
		b = e.appendDot(binary.AppendVarint(b, s.Time-t.ID.Time()), s.Dot)
		b = binary.AppendUvarint(b, uint64(len(s.Seen)))
		for _, d := range s.Seen {
			b = e.appendDot(b, d)
		}
	}
	b = binary.AppendUvarint(b, uint64(len(t.Cells)))
	for i := range t.Cells {
		c := &t.Cells[i]
		if c.Key == "" {
			b = binary.AppendUvarint(b, uint64(c.Name)<<1)
		} else {
			b = binary.AppendUvarint(b, uint64(c.Name)<<1|1)
			b = append(binary.AppendUvarint(b, uint64(len(c.Key))), c.Key...)
		}
		b = value.Append(binary.AppendUvarint(b, uint64(e.slots[i])), c.Value)
	}
	return b
}

// decoder reads the tuples of one file, this one or a peer's.
type decoder struct {
	names   []Name // ours, by the index of the file that wrote the tuple
	writers []WriterID
	// seen is the last list of dots that was read. Neighbours mostly have the same, and share it.
	seen, scratch []Dot
}

func pick[T any](r *value.Reader, list []T, i uint64) (item T) {
	if i >= uint64(len(list)) {
		r.Fail()
		return item
	}
	return list[i]
}

func (d *decoder) dot(r *value.Reader) Dot {
	return Dot{Writer: pick(r, d.writers, r.Uint()), Seal: r.Uint()}
}

func count(r *value.Reader, limit int) int {
	n := r.Count()
	if n > limit {
		r.Fail()
		return 0
	}
	return n
}

// head reads what comes before a tuple's cells.
func (d *decoder) head(r *value.Reader, t *Tuple) {
	t.Table, t.ID = pick(r, d.names, r.Uint()), ID{r.Fixed(), r.Fixed()}
	n := count(r, min(maxCells, r.Len()/4))
	stamps := slices.Grow(t.stamps[:0], n)[:n]
	t.stamps = stamps
	for i := range stamps {
		s := &stamps[i]
		s.Time, s.Dot, s.Seen = r.Int()+t.ID.Time(), d.dot(r), nil
		if s.Time > maxTime {
			r.Fail()
		}
		if n := count(r, len(d.writers)); n > 0 {
			s.Seen = d.dots(r, n)
		}
	}
}

func (d *decoder) dots(r *value.Reader, n int) []Dot {
	d.scratch = d.scratch[:0]
	for range n {
		d.scratch = append(d.scratch, d.dot(r))
	}
	if !slices.Equal(d.scratch, d.seen) {
		d.seen = slices.Clip(slices.Clone(d.scratch))
	}
	return d.seen
}

// tuple reads one tuple into t, over the cells and stamps that it had. The caller checks r.Err.
func (d *decoder) tuple(r *value.Reader, t *Tuple) {
	d.head(r, t)
	d.cells(r, t)
}

// cells reads the rest of a tuple whose head has been read.
func (d *decoder) cells(r *value.Reader, t *Tuple) {
	stamps, n := t.stamps, count(r, min(maxCells, r.Len()/3))
	t.Cells = slices.Grow(t.Cells[:0], n)[:n]
	sorted := true
	for i := range t.Cells {
		c, tag := &t.Cells[i], r.Uint()
		c.Name, c.Key = pick(r, d.names, tag>>1), ""
		if tag&1 != 0 {
			c.Key = r.Bytes(r.Uint())
		}
		slot := r.Uint()
		if slot >= uint64(len(stamps)) {
			r.Fail()
			t.Cells = nil
			return
		}
		c.Stamp, c.Value = &stamps[slot], r.Value()
		sorted = sorted && (i == 0 || t.Cells[i-1].Name < c.Name || t.Cells[i-1].Name == c.Name && t.Cells[i-1].Key < c.Key)
	}
	if !sorted {
		slices.SortFunc(t.Cells, compareCells)
		if len(slices.CompactFunc(t.Cells, func(a, b Cell) bool { return compareCells(a, b) == 0 })) != n {
			r.Fail()
			t.Cells = nil
		}
	}
}
