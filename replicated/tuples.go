package replicated

import (
	"iter"
	"slices"

	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// tuples is the way to _synql_tuple. Large seals and merges walk it in order,
// so it reads ahead and writes behind.
type tuples struct {
	ids    *paged.Map[Num]
	last   Num // the highest number given out
	stored Num // last, as the file has it
	fresh  paged.Set[Num]

	cache  map[Num]*Tuple
	cached int

	ahead     sqlite.Ahead
	aheadFrom Num
	bodies    []string // from aheadFrom on; "" where unknown

	behind    *sqlite.Batch
	unwritten []Num
	buffer    []byte // the bodies of unwritten
}

func openTuples(conn *sqlite.Conn) tuples {
	last := Num(Local(conn, "tuples").N)
	return tuples{
		ids: paged.NewIntMap[Num](conn, "_synql_id"), last: last, stored: last, fresh: paged.Set[Num]{},
		cache: map[Num]*Tuple{}, behind: conn.NewBatch("REPLACE INTO _synql_tuple VALUES", 2),
	}
}

// Find returns the number of an id, or 0.
func (s *State) Find(id ID) Num { return s.ids.Get(int64(id.Hi), int64(id.Lo)) }

// Number returns the number of an id, giving it one if need be: a reference
// can arrive before its target.
func (s *State) Number(id ID) Num {
	num := s.Find(id)
	if num == 0 {
		s.last++
		num = s.last
		s.ids.Put(int64(id.Hi), int64(id.Lo), num)
		s.fresh.Add(num)
	}
	return num
}

// Tuple returns the tuple with an id, which has no cells if it is new.
func (s *State) Tuple(table Name, id ID) *Tuple {
	num := s.Number(id)
	if t := s.Load(num); t != nil {
		return t
	}
	return &Tuple{Num: num, ID: id, Table: table}
}

// Load returns a tuple, or nil. Whoever changes it must Put it.
func (s *State) Load(num Num) *Tuple {
	if t, ok := s.cache[num]; ok {
		return t
	}
	t := &Tuple{}
	size := s.read(num, t)
	if size == 0 {
		return nil
	}
	s.remember(t, size)
	return t
}

// Buffer holds one tuple at a time, so that a walk over many allocates nothing.
type Buffer struct{ tuple Tuple }

// New returns a tuple with no cells, which is valid until the buffer is used again.
func (b *Buffer) New(num Num, id ID, table Name) *Tuple {
	b.tuple = Tuple{Num: num, ID: id, Table: table, Cells: b.tuple.Cells[:0], stamps: b.tuple.stamps, lent: true}
	return &b.tuple
}

// Peek is Load for a caller that is done with the tuple before the buffer is used again.
func (s *State) Peek(num Num, buffer *Buffer) *Tuple {
	if t, ok := s.cache[num]; ok {
		return t
	}
	if t := buffer.New(num, ID{}, 0); s.read(num, t) != 0 {
		return t
	}
	return nil
}

// read decodes a tuple into t, and returns its size, or 0.
func (s *State) read(num Num, t *Tuple) int {
	if num > s.stored && s.fresh.Has(num) {
		return 0
	}
	body := s.body(num)
	if t.Num = num; body == "" || !s.decode(body, t) {
		return 0
	}
	return len(body)
}

func (s *State) body(num Num) string {
	walking := s.ahead.Walking(int64(num))
	if i := num - s.aheadFrom; i >= 0 && i < Num(len(s.bodies)) && s.bodies[i] != "" {
		return s.bodies[i]
	}
	if walking || slices.Contains(s.unwritten, num) {
		s.writeBehind()
	}
	if !walking {
		return s.conn.Value("SELECT body FROM _synql_tuple WHERE num = ?", value.OfInt(int64(num))).S
	}
	s.aheadFrom, s.bodies = num, append(s.bodies[:0], make([]string, sqlite.AheadRows)...)
	size := 0
	for row := range s.conn.Rows("SELECT num, body FROM _synql_tuple WHERE num >= ? AND num < ?",
		value.OfInt(int64(num)), value.OfInt(int64(num)+sqlite.AheadRows)) {
		body := row.Text(1)
		s.bodies[Num(row.Int(0))-num] = body
		if size += len(body); size > sqlite.AheadBytes {
			break
		}
	}
	return s.bodies[0]
}

func (s *State) decode(body string, t *Tuple) bool {
	r := value.NewReader(body)
	if s.decoder.tuple(&r, t); r.Err() != nil {
		s.conn.Fail(sqlite.ErrDamaged)
	}
	return r.Err() == nil
}

func (s *State) remember(t *Tuple, size int) {
	if s.cached += size + 64*len(t.Cells) + 128; s.cached > cacheSize {
		clear(s.cache)
		s.cached = 0
	}
	s.cache[t.Num] = t
}

// All yields every tuple, in order of arrival. The caller may Put them.
func (s *State) All() iter.Seq[*Tuple] {
	return func(yield func(*Tuple) bool) {
		for num, last := Num(1), s.last; num <= last && s.conn.Err() == nil; num++ {
			if t := s.Load(num); t != nil && !yield(t) {
				return
			}
		}
	}
}

// Put stores a tuple.
func (s *State) Put(t *Tuple) {
	start := len(s.buffer)
	s.buffer = s.encoder.append(s.buffer, t)
	if t.lent {
		delete(s.cache, t.Num)
	} else {
		s.remember(t, len(s.buffer)-start)
	}
	s.noteChange(t.Num, s.encoder.stamps)
	s.fresh.Delete(t.Num)
	if i := t.Num - s.aheadFrom; i >= 0 && i < Num(len(s.bodies)) {
		s.bodies[i] = ""
	}
	s.unwritten = append(s.unwritten, t.Num)
	if s.behind.Add(value.OfInt(int64(t.Num)), value.Borrow(s.buffer[start:])) {
		s.writeBehind()
	}
	s.mirror(t)
}

func (s *State) writeBehind() {
	s.conn.Fail(s.behind.Flush())
	if s.unwritten, s.buffer = s.unwritten[:0], s.buffer[:0]; cap(s.buffer) > cacheSize {
		s.buffer = nil
	}
}

func (s *State) flushTuples() {
	s.writeBehind()
	s.ids.Flush()
	if s.last != s.stored {
		SetLocal(s.conn, "tuples", value.OfInt(int64(s.last)))
		s.stored = s.last
	}
}
