package replicated

import (
	"encoding/binary"
	"fmt"
	"maps"
	"slices"

	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/value"
)

// In a delta, a burial is one notice or several, which come before the tuples. A notice has
// the form of a register, so the first release keeps it and passes it on without reading it.
// Its stamp is the burial's, its key is a hash, and its value is the terms and then the ids.
const burialSpace = "burial"

func appendWholeDot(b []byte, d Dot) []byte {
	return binary.AppendUvarint(binary.BigEndian.AppendUint64(b, uint64(d.Writer)), d.Seal)
}

// burialsAbove returns those that a peer with the given floors lacks.
func (s *State) burialsAbove(floors map[WriterID]uint64) map[int64]*burial {
	return s.allBurials(func(b *burial) bool { return b.Seal > floors[b.Writer] })
}

// barrierTime marks a register that is meant for the first release alone. Later ones pass it over.
const barrierTime = maxTime

// barriers returns the tuples that make the first release refuse a delta, if without
// the burials it would miss a delete. It adds to the header any name that they need.
func (s *State) barriers(burials map[int64]*burial, floors map[WriterID]uint64, head *header) (tuples []*Tuple) {
	for _, b := range burials {
		if s.Barrier == nil || !slices.ContainsFunc(b.horizon, func(d Dot) bool { return d.Seal > floors[d.Writer] }) {
			continue
		}
		space, values := s.Barrier()
		table, known := s.KnownName(registerPrefix + space)
		if !known {
			table, head.Names = Name(len(head.Names)), append(head.Names, []byte(registerPrefix+space))
		}
		for key, text := range values {
			cell := Cell{Born, key, &Stamp{Time: barrierTime, Dot: b.Dot}, value.OfText(text)}
			tuples = append(tuples, &Tuple{ID: registerID(space, key), Table: table, Cells: []Cell{cell}})
		}
		break
	}
	return tuples
}

// notices calls send with the notices of some burials.
func (s *State) notices(burials map[int64]*burial, send func(*Tuple)) {
	if len(burials) == 0 {
		return
	}
	table, _ := s.KnownName(registerPrefix + burialSpace)
	held, size := map[int64][]paged.Entry{}, 0
	flush := func() {
		for _, num := range slices.Sorted(maps.Keys(held)) {
			b := burials[num]
			body := string(paged.AppendEntries(b.appendTerms(nil, appendWholeDot), paged.Lowest, held[num]))
			key := RecordKey(string(appendWholeDot(binary.AppendVarint([]byte(body), b.Time), b.Dot)))[:16]
			send(&Tuple{ID: registerID(burialSpace, key), Table: table, Cells: []Cell{{Born, key, &b.Stamp, value.OfBlob(body)}}})
		}
		clear(held)
		size = 0
	}
	for grave := range s.graves.All() {
		if burials[grave.Value] != nil {
			held[grave.Value] = append(held[grave.Value], paged.Entry{Key: grave.Key})
			if size++; size == maxNoticed {
				flush()
			}
		}
	}
	flush()
}

func (s *State) isNotice(t *Tuple) bool { return s.Text(t.Table) == registerPrefix+burialSpace }

// hear takes in a notice, and calls changed with each row's tuple that it changes.
func (s *State) hear(notice Cell, changed func(*Tuple)) error {
	r, b := value.NewReader(notice.Value.S), &burial{Stamp: *notice.Stamp}
	b.readTerms(&r, func(r *value.Reader) Dot {
		d := Dot{WriterID(r.Fixed()), r.Uint()}
		if s.byID[d.Writer] == nil {
			r.Fail()
		}
		return d
	})
	graves, err := paged.ReadEntries(paged.Lowest, r.Bytes(uint64(r.Len())), maxNoticed)
	if err != nil || r.Err() != nil {
		return fmt.Errorf("%w: a burial is damaged", ErrBadDelta)
	}
	var buffer Buffer
	subjects := false
	for _, grave := range graves {
		switch id := (ID{uint64(grave.A), uint64(grave.B)}); {
		case id.Time() != 0 && b.Time%2 != 1:
			return fmt.Errorf("%w: a burial deletes nothing", ErrBadDelta)
		case !s.dig(id, b):
		case id.Time() == 0:
			subjects = true
		default:
			if t := s.Peek(s.Find(id), &buffer); t != nil && s.condemn(t, b, &b.Stamp, true) {
				changed(t)
			}
		}
	}
	if subjects {
		s.dropRegisters()
	}
	return nil
}

// AnyUnheard reports whether the first release has left notices in this file.
func (s *State) AnyUnheard() bool {
	return s.conn.Int("SELECT 1 FROM _synql_register WHERE space = ?", value.OfText(burialSpace)) == 1
}

// HearUnheard takes those in.
func (s *State) HearUnheard(changed func(*Tuple)) {
	for _, key := range slices.Sorted(maps.Keys(maps.Collect(s.Registers(burialSpace)))) {
		if t := s.Load(s.Find(registerID(burialSpace, key))); t != nil {
			_ = s.hear(t.Cells[0], changed) // every newer replica refuses a damaged one, so it is best dropped
			s.dropRegister(t)
		}
	}
}
