package replicated

import (
	"maps"
	"math/bits"
	"slices"

	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// blocks stores the bodies of tuples. A block is 64 tuples by number, and its pack in
// _synql_pack has them compressed together. A loose tuple has a row of its own in
// _synql_tuple, which goes before what the pack says. Large tuples are always loose.
// So are the last few that changed in a block, so that a small write compresses nothing.
type blocks struct {
	conn    *sqlite.Conn
	stored  Num // the file has no tuple above this
	open    map[Num]*block
	ahead   ahead
	last    *block
	emptied []Num // the blocks that have lost their packs
	bytes   int   // of those that are open
	merging bool
	arena   value.Arena
}

const (
	blockShift = 6
	blockSize  = 1 << blockShift
	maxPacked  = 1 << 10 // bytes of a tuple in a pack
	maxLoose   = 4       // small tuples that are loose in one block
	openBytes  = 24 << 20
	blockCost  = 1 << 10 // bytes of an open block, without its bodies
)

// block has a bit for each of its tuples in each of its sets.
type block struct {
	number Num
	bodies [blockSize]string
	// known has those whose bodies have been read or written, and dirty those that the file lacks.
	known, dirty uint64
	// loose has those with rows of their own, and large those that no pack takes.
	loose, large uint64
	// unpacked is set once the pack has been read, and stale if it must be written again.
	unpacked, stale bool
	// packing is the pack of the bodies as they are, if it has been begun. early is set once one was begun before the flush.
	packing *packing
	early   bool
}

func (b *block) num(i int) value.Value { return value.OfInt(int64(b.number)<<blockShift | int64(i)) }

func openBlocks(conn *sqlite.Conn, stored Num) blocks {
	return blocks{conn: conn, stored: stored, open: map[Num]*block{}}
}

func (s *blocks) of(num Num) (*block, int) {
	number, i := num>>blockShift, int(num&(blockSize-1))
	if s.bytes > openBytes {
		s.flush()
	}
	if s.last == nil || s.last.number != number {
		if left := s.last; left != nil && number == left.number+1 && !s.merging {
			s.packEarly(left) // a walk has passed it, and will hardly come back
		}
		if s.last = s.open[number]; s.last == nil {
			s.last = s.load(number)
		}
	}
	return s.last, i
}

// packEarly begins the pack of a block that has mostly changed.
func (s *blocks) packEarly(b *block) {
	if !b.early && bits.OnesCount64(b.dirty) > blockSize/2 {
		s.unpack(b)
		b.packing, b.early = beginPacking(b), true
	}
}

// merge packs nothing early during work, since the delta's sender may need the spare core. The tables are written next, and leave it free.
func (s *blocks) merge(work func() error) error {
	s.merging = true
	err := work()
	s.merging = false
	for _, number := range slices.Sorted(maps.Keys(s.open)) {
		s.packEarly(s.open[number])
	}
	return err
}

func (s *blocks) load(number Num) *block {
	b := &block{number: number, unpacked: number<<blockShift > s.stored}
	if s.open[number], s.bytes = b, s.bytes+blockCost; b.unpacked {
		return b
	}
	for row := range s.conn.Rows("SELECT num, iif(length(body) <= ?, body, NULL) FROM _synql_tuple WHERE num BETWEEN ? AND ?",
		value.OfInt(maxPacked), b.num(0), b.num(blockSize-1)) {
		i, body := row.Int(0)&(blockSize-1), row.Text(1)
		if b.loose |= 1 << i; body == "" || body[0] == compressed {
			b.large |= 1 << i
		} else {
			b.bodies[i], b.known, s.bytes = body, b.known|1<<i, s.bytes+len(body)
		}
	}
	return b
}

// get returns a tuple's body, or "".
func (s *blocks) get(num Num) string {
	b, i := s.of(num)
	switch {
	case b.known&(1<<i) != 0:
	case b.loose&(1<<i) != 0:
		body, err := expand(s.conn.Value("SELECT body FROM _synql_tuple WHERE num = ?", b.num(i)).S)
		s.conn.Fail(err)
		return body // too large to keep
	case num <= s.stored:
		s.unpack(b)
	}
	return b.bodies[i]
}

func (s *blocks) unpack(b *block) {
	if b.unpacked {
		return
	}
	b.unpacked = true
	u := s.ahead.take(s, b.number)
	s.conn.Fail(u.err)
	for rest := ^(b.known | b.loose); rest != 0; rest &= rest - 1 {
		i := bits.TrailingZeros64(rest)
		b.bodies[i], s.bytes = u.bodies[i], s.bytes+len(u.bodies[i])
	}
	b.known |= ^b.loose
}

// put stores a copy of a body.
func (s *blocks) put(num Num, body []byte) {
	b, i := s.of(num)
	if b.packing = nil; b.dirty&(1<<i) == 0 {
		s.bytes -= len(b.bodies[i]) // what was unpacked is freed once all of it has been replaced
	}
	if len(body) > maxPacked {
		// The pack is rid of what the tuple was before it grew.
		b.stale = b.stale || b.large&(1<<i) == 0 && num <= s.stored
		b.large |= 1 << i
	} else {
		b.large &^= 1 << i
	}
	b.bodies[i] = s.arena.Keep(body)
	b.known, b.dirty, s.bytes = b.known|1<<i, b.dirty|1<<i, s.bytes+len(body)
}

// remove takes a tuple out, with any earlier body of it.
func (s *blocks) remove(num Num) {
	s.put(num, nil)
	s.last.stale = true
}

// release closes the block that was used last, unless it has changed.
func (s *blocks) release() {
	if b := s.last; b != nil && b.dirty == 0 && !b.stale {
		for _, body := range &b.bodies {
			s.bytes -= len(body)
		}
		delete(s.open, b.number)
		s.last, s.bytes = nil, s.bytes-blockCost
	}
}

// repack puts every small tuple in its pack, which leaves no earlier body of any.
func (s *blocks) repack() {
	s.flush()
	for next := Num(0); s.conn.Err() == nil; {
		first := s.conn.Value("SELECT min(num) FROM _synql_tuple WHERE num >= ?", value.OfInt(int64(next)))
		if first.IsNull() {
			break
		}
		b, _ := s.of(Num(first.N))
		b.stale, next = b.loose != b.large, (b.number+1)<<blockShift
	}
	s.flush()
}

// flush writes what has changed, and closes the blocks.
func (s *blocks) flush() {
	var packs []*block
	for _, number := range slices.Sorted(maps.Keys(s.open)) {
		b := s.open[number]
		if b.dirty == 0 && !b.stale {
			continue
		}
		s.stored = max(s.stored, number<<blockShift|(blockSize-1))
		loose := b.loose | b.dirty
		if b.stale || bits.OnesCount64(loose&^b.large) > maxLoose {
			s.unpack(b)
			if b.packing == nil {
				b.packing = beginPacking(b)
			}
			packs, loose = append(packs, b), b.large
		}
		s.writeLoose(b, loose)
	}
	for _, b := range packs {
		b.packing.try()
	}
	for _, b := range packs {
		b.packing.finish()
		if data := b.packing.pack; len(data) == 0 {
			s.emptied = append(s.emptied, b.number)
			s.conn.Exec("DELETE FROM _synql_pack WHERE block = ?", value.OfInt(int64(b.number)))
		} else {
			s.conn.Exec("REPLACE INTO _synql_pack VALUES (?, ?)", value.OfInt(int64(b.number)), value.Borrow(data))
		}
	}
	keepFresh(packs)
	clear(s.open)
	s.last, s.bytes, s.ahead = nil, 0, ahead{}
}

// writeLoose leaves a block with just the given tuples loose.
func (s *blocks) writeLoose(b *block, loose uint64) {
	if b.loose&^loose != 0 {
		s.conn.Exec("DELETE FROM _synql_tuple WHERE num BETWEEN ?1 AND ?2 AND ?3 >> (num - ?1) & 1",
			b.num(0), b.num(blockSize-1), value.OfInt(int64(b.loose&^loose)))
	}
	for rest := loose & b.dirty; rest != 0; rest &= rest - 1 {
		i := bits.TrailingZeros64(rest)
		s.conn.Exec("REPLACE INTO _synql_tuple VALUES (?, ?)", b.num(i), value.OfBlob(shrink(b.bodies[i])))
	}
}
