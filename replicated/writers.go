package replicated

import (
	"cmp"
	"maps"
	"slices"

	"github.com/fxamacker/cbor/v2"

	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

type writer struct {
	history
	num   int
	id    WriterID
	own   ownership
	dirty bool
	// returnsFrom is the first of the seals that a merge is bringing back to the file that has replaced theirs, or 0.
	returnsFrom uint64
}

// ownership says which of a writer's seals hold writes that were made to this file.
type ownership int64

const (
	noSeal ownership = iota
	// everySeal is for an id that this file has written under.
	everySeal
	// firstSeal is for a copy of this file, which began by sealing the same journal.
	firstSeal
	// inherited is for the file that this one has replaced, as a restored backup does. It counts for every seal.
	inherited
)

func (s *State) loadWriters() {
	for row := range s.conn.Rows("SELECT id, own, history FROM _synql_writer ORDER BY num") {
		w := s.writer(WriterID(row.Int(0)))
		w.own, w.dirty = ownership(row.Int(1)), false
		if strict.Unmarshal([]byte(row.Text(2)), &w.history) != nil {
			s.conn.Fail(sqlite.ErrDamaged)
		}
	}
}

func (s *State) writer(id WriterID) *writer {
	w := s.byID[id]
	if w == nil {
		w = &writer{num: len(s.writers), id: id, dirty: true}
		s.writers, s.byID[id] = append(s.writers, w), w
		s.decoder.writers = append(s.decoder.writers, id)
	}
	return w
}

func (s *State) flushWriters() {
	for _, w := range s.writers {
		if w.dirty {
			data, err := cbor.Marshal(w.history)
			s.conn.Fail(err)
			s.conn.Exec("REPLACE INTO _synql_writer VALUES (?, ?, ?, ?)",
				value.OfInt(int64(w.num)), value.OfInt(int64(w.id)), value.OfInt(int64(w.own)), value.Borrow(data))
			w.dirty = false
		}
	}
}

// noteChange keeps the index that finds the tuples a peer lacks.
func (s *State) noteChange(num Num, stamps []*Stamp) {
	for _, stamp := range stamps {
		c := change{changed{stamp.Writer, num >> blockShift}, stamp.Seal}
		if !slices.Contains(s.recent[:], c) {
			s.changes[c.changed] = max(s.changes[c.changed], c.seal)
			s.recent = [2]change{c, s.recent[0]}
		}
	}
}

func (s *State) flushChanges() {
	blocks := slices.SortedFunc(maps.Keys(s.changes), func(a, b changed) int {
		return cmp.Or(cmp.Compare(a.writer, b.writer), cmp.Compare(a.number, b.number))
	})
	changes := s.conn.NewBatch("INSERT INTO _synql_change VALUES", 3, "ON CONFLICT DO UPDATE SET seal = excluded.seal WHERE excluded.seal > seal")
	for _, b := range blocks {
		changes.Put(value.OfInt(int64(s.writer(b.writer).num)), value.OfInt(int64(b.number)), value.OfInt(int64(s.changes[b])))
	}
	changes.Flush()
	clear(s.changes)
	for _, number := range s.blocks.emptied {
		s.conn.Exec(`DELETE FROM _synql_change WHERE writer IN (SELECT num FROM _synql_writer) AND block = ?1
			AND NOT EXISTS (SELECT 1 FROM _synql_pack WHERE block = ?1) AND NOT EXISTS (SELECT 1 FROM _synql_tuple WHERE num BETWEEN ?2 AND ?3)`,
			value.OfInt(int64(number)), value.OfInt(int64(number<<blockShift)), value.OfInt(int64((number+1)<<blockShift-1)))
	}
	s.blocks.emptied, s.recent = nil, [2]change{}
}

// Version returns what the replica has.
func (s *State) Version() Version { return s.Knowledge().Version() }

// Want is that of the state's Knowledge.
func (s *State) Want(theirs Version) Version { return s.Knowledge().Want(theirs) }

// Owns reports whether this file has written under an id.
func (s *State) Owns(id WriterID) bool { return s.byID[id] != nil && s.byID[id].own == everySeal }

// Wrote reports whether the writes of a seal were made to this file, which therefore lists them if they lose.
func (s *State) Wrote(d Dot) bool {
	w := s.byID[d.Writer]
	return w != nil && (w.own == everySeal || w.own == inherited || w.own == firstSeal && d.Seal == 1)
}

// inherit is for a writer whose seals from one on are about to be merged, and were made by a file that this one has replaced.
func (s *State) inherit(w *writer, from uint64) {
	if w.returnsFrom, s.returning = from, true; w.own != everySeal {
		w.own = inherited
	}
}

// returns reports whether the present merge brings a seal back.
func (s *State) returns(d Dot) bool {
	return s.returning && s.byID[d.Writer].returnsFrom != 0 && d.Seal >= s.byID[d.Writer].returnsFrom
}

// noteTwin is for a cell written here that gives way to an equal one. If that is the same
// write as a copy of this file sealed it, the copy may be gone, so this file answers for it.
func (s *State) noteTwin(mine, theirs *Cell) {
	if w := s.byID[theirs.Writer]; w.own == noSeal && theirs.Seal == 1 && theirs.Time == mine.Time && !IsBackfill(mine.Time) && !mine.Migrated() {
		w.own, w.dirty = firstSeal, true
	}
}

// Own returns the writers that this file could go on as, the newest first, each at its last seal.
func (s *State) Own() (dots []Dot) {
	for _, w := range slices.Backward(s.writers) {
		if w.own == everySeal && len(w.Heads) == 1 {
			dots = append(dots, Dot{w.id, w.last()})
		}
	}
	return dots
}

// Disown forgets which writers and losses were this file's, as a clone must.
func (s *State) Disown() {
	for _, w := range s.writers {
		w.own, w.dirty = noSeal, true
	}
	s.conn.Exec("DELETE FROM _synql_loss")
	s.dismissed = true
}

// Sealing returns the open seal. It is zero until something is written.
func (s *State) Sealing() Dot { return s.dot }

// Dot returns the open seal, opening one if need be.
func (s *State) Dot() Dot {
	if s.dot.Seal == 0 {
		id, mark := s.Author()
		w := s.writer(id)
		s.dot = Dot{id, w.last() + 1}
		w.extend(Head{Seal: s.dot.Seal, Mark: mark})
		w.own, w.dirty = everySeal, true
	}
	return s.dot
}
