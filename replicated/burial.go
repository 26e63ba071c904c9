package replicated

import (
	"cmp"
	"encoding/binary"
	"maps"
	"slices"

	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// Forgetting. A replica forgets deleted rows by burying them. A burial is a write like any
// other, and travels in deltas: it lists the ids, and stands for the delete from then on. Only the ids
// are kept, at a few bytes each or less. So however old a copy is, and whatever it has
// sealed twice, what it sends of a buried row is known for that and dropped.
//
// A replica that hears of a burial marks the tuple as deleted, lists its own edits that the
// delete had not seen, and condemns the tuple. Nothing of a condemned tuple is sent. It is
// dropped as soon as no conflict needs it. But if computing shows it, because a new row refers
// to it or it was undeleted, the replica revives it: it gives it a life, which is a cell that
// counts the burials that it has outlasted. A tuple is sent whole to whoever lacks one of its lives.
//
//	A: delete P, bury P  ----------------------------->  drops P's old cells; C is hidden  <--.    shows P and C
//	                                                                                           |         ^
//	B: insert C, which refers to P  ->  sends C; hears the burial; P is restored  ->  revives P  --------'
//
// Every replica that still has the tuple either drops or revives it, so all end with the same cells.

// burial is what some buried ids have in common.
type burial struct {
	// Stamp is that of the flag that it stands for. For registers, Time is that of the latest.
	Stamp
	life int64 // the last that it ends
	// witness and superseded are set where the flag has those parts, which matter where updates win.
	witness, superseded bool
	// horizon has the writes that a replica needs if it is to do without the burial, as the first release does.
	horizon dots

	num   int64 // 0 until it is stored
	dirty bool
}

func (b *burial) outranks(other *burial) bool {
	return other == nil || cmp.Or(cmp.Compare(b.life, other.life), cmp.Compare(b.Time, other.Time),
		cmp.Compare(value.OfBool(b.superseded).N, value.OfBool(other.superseded).N)) > 0
}

// graveyard is the way to the burials, and to the burial of each id.
type graveyard struct {
	graves    *paged.Index
	burials   map[int64]*burial
	lastOne   int64
	condemned *paged.Set[Num]
	// condemnedText is how the file has them.
	condemnedText string
}

const (
	graveTable = "_synql_grave"
	// burialBlock stands for a writer's burials in the index of changes.
	burialBlock Num = -1

	keyCondemned = "condemned"
)

func (s *State) openGraveyard() {
	s.graveyard = graveyard{
		graves: paged.NewIndex(s.conn, graveTable), burials: map[int64]*burial{}, condemned: &paged.Set[Num]{},
		lastOne: s.conn.Int("SELECT max(num) FROM _synql_burial"),
	}
	if s.lastOne == 0 {
		return
	}
	s.condemnedText = Local(s.conn, keyCondemned).S
	for r, num := value.NewReader(s.condemnedText), Num(0); r.Len() > 0; {
		num += Num(r.Uint())
		s.condemned.Add(num)
	}
}

// burialOf returns the burial of an id, or nil.
func (s *State) burialOf(id ID) *burial {
	if s.lastOne == 0 {
		return nil
	}
	num := s.graves.Get(id.key())
	if num != 0 && s.burials[num] == nil {
		s.burials[num] = s.readBurial(num, s.conn.Value("SELECT body FROM _synql_burial WHERE num = ?", value.OfInt(num)).S)
	}
	return s.burials[num]
}

// Buried reports whether a tuple with this id has ever been forgotten.
func (s *State) Buried(id ID) bool { return s.burialOf(id) != nil }

// Known reports whether an id has been in use.
func (s *State) Known(id ID) bool { return s.Find(id) != 0 || s.Buried(id) }

// dig puts an id under a burial, and reports whether that is news.
func (s *State) dig(id ID, b *burial) bool {
	if !b.outranks(s.burialOf(id)) {
		return false
	}
	if b.num == 0 {
		s.lastOne++
		b.num, s.burials[s.lastOne] = s.lastOne, b
		s.Name(registerPrefix + burialSpace) // an export cannot give a name its number
		s.noteChange(burialBlock<<blockShift, []*Stamp{&b.Stamp})
	}
	s.graves.Put(id.key(), b.num)
	b.dirty, s.buried = true, true
	return true
}

// AnyBurial reports whether a burial has been made or heard since Open.
func (s *State) AnyBurial() bool { return s.buried }

// A stored burial is its stamp, as in a tuple, and then its terms:
//
//	terms = (life << 2 | witness << 1 | superseded) count dot*

func (b *burial) appendTerms(out []byte, appendDot func([]byte, Dot) []byte) []byte {
	out = binary.AppendUvarint(out, uint64(b.life<<2|value.OfBool(b.witness).N<<1|value.OfBool(b.superseded).N))
	return appendDots(out, b.horizon, appendDot)
}

func (b *burial) readTerms(r *value.Reader, readDot func(*value.Reader) Dot) {
	head := r.Uint()
	if head>>2 >= maxLife {
		r.Fail()
	}
	b.life, b.witness, b.superseded, b.horizon = int64(head>>2), head&2 != 0, head&1 != 0, readDots(r, readDot)
}

func appendDots(out []byte, dots []Dot, appendDot func([]byte, Dot) []byte) []byte {
	out = binary.AppendUvarint(out, uint64(len(dots)))
	for _, d := range dots {
		out = appendDot(out, d)
	}
	return out
}

func readDots(r *value.Reader, readDot func(*value.Reader) Dot) (dots []Dot) {
	for range count(r, maxWriters) {
		dots = append(dots, readDot(r))
	}
	return dots
}

func (s *State) readBurial(num int64, body string) *burial {
	r := value.NewReader(body)
	b := &burial{num: num, Stamp: Stamp{Time: r.Int(), Dot: s.decoder.dot(&r), Seen: readDots(&r, s.decoder.dot)}}
	if b.readTerms(&r, s.decoder.dot); r.Err() != nil {
		s.conn.Fail(sqlite.ErrDamaged)
	}
	return b
}

// allBurials returns those that keep accepts.
func (s *State) allBurials(keep func(*burial) bool) map[int64]*burial {
	s.flushGraveyard()
	kept := map[int64]*burial{}
	for row := range s.conn.Rows("SELECT num, body FROM _synql_burial") {
		if b := s.readBurial(row.Int(0), row.Borrow(1)); keep(b) {
			kept[b.num] = b
		}
	}
	return kept
}

func (s *State) flushGraveyard() {
	s.graves.Flush()
	var body []byte
	for _, num := range slices.Sorted(maps.Keys(s.burials)) {
		if b := s.burials[num]; b.dirty {
			body = appendDots(s.encoder.appendDot(binary.AppendVarint(body[:0], b.Time), b.Dot), b.Seen, s.encoder.appendDot)
			body, b.dirty = b.appendTerms(body, s.encoder.appendDot), false
			s.conn.Exec("REPLACE INTO _synql_burial VALUES (?, ?)", value.OfInt(num), value.Borrow(body))
		}
	}
	var text []byte
	last := Num(0)
	for num := range s.condemned.All() {
		text, last = binary.AppendUvarint(text, uint64(num-last)), num
	}
	if string(text) != s.condemnedText {
		s.condemnedText = string(text)
		SetLocal(s.conn, keyCondemned, value.OfBlob(s.condemnedText))
	}
}
