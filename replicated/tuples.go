package replicated

import (
	"iter"

	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// tuples numbers the tuples, and keeps those that were decoded lately.
type tuples struct {
	ids    *paged.Index
	last   Num // the highest number given out
	stored Num // last, as the file has it
	blocks blocks

	cache   map[Num]*Tuple
	cached  int
	scratch []byte
}

func openTuples(conn *sqlite.Conn) tuples {
	last := Num(Local(conn, "tuples").N)
	return tuples{ids: paged.NewIndex(conn, idTable), last: last, stored: last, blocks: openBlocks(conn, last), cache: map[Num]*Tuple{}}
}

// Find returns the number of an id, or 0.
func (s *State) Find(id ID) Num { return Num(s.ids.Get(id.key())) }

// Number returns the number of an id, giving it one if need be: a reference
// can arrive before its target.
func (s *State) Number(id ID) Num {
	num := s.Find(id)
	if num == 0 {
		s.last++
		num = s.last
		s.ids.Put(id.key(), int64(num))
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
	body := s.blocks.get(num)
	if t.Num = num; body == "" || !s.decode(body, t) {
		return 0
	}
	return len(body)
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
	s.scratch = s.encoder.append(s.scratch[:0], t)
	if t.lent {
		delete(s.cache, t.Num)
	} else {
		s.remember(t, len(s.scratch))
	}
	s.noteChange(t.Num, s.encoder.stamps)
	if s.blocks.put(t.Num, s.scratch); cap(s.scratch) > cacheSize {
		s.scratch = nil
	}
	s.mirror(t)
}

func (s *State) flushTuples() {
	s.blocks.flush()
	s.ids.Flush()
	if s.last != s.stored {
		SetLocal(s.conn, "tuples", value.OfInt(int64(s.last)))
		s.stored = s.last
	}
}
