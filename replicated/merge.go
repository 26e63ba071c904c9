package replicated

import (
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/synql-go/synql/internal/value"
)

// Merge joins a delta into the state, and calls changed with each row's tuple
// that it changes, which must not be kept. If a merge type is involved, former is
// the tuple's cells as they were. After an error the transaction must be rolled back.
func (s *State) Merge(delta io.Reader, changed func(t *Tuple, former []Cell)) error {
	head, err := readFrame[header](delta, maxHeader)
	if err != nil {
		return err
	}
	from, err := s.accept(head)
	if err != nil {
		return err
	}
	return s.blocks.merge(func() error { return s.takeBatches(delta, from, changed) })
}

func (s *State) takeBatches(delta io.Reader, from *decoder, changed func(t *Tuple, former []Cell)) error {
	theirs, buffer := Tuple{lent: true}, Buffer{}
	for last := false; !last && s.conn.Err() == nil; {
		b, err := readBatch(delta)
		if err != nil {
			return err
		}
		last = b.Last
		for r := value.NewReader(value.Borrow(b.Data).S); r.Len() > 0 && s.conn.Err() == nil; {
			if from.tuple(&r, &theirs); r.Err() != nil || !s.wellFormed(&theirs) || !s.accountsFor(&theirs) {
				return fmt.Errorf("%w: a tuple is damaged", ErrBadDelta)
			}
			if s.isNotice(&theirs) {
				s.conn.Fail(s.hear(theirs.Cells[0], func(t *Tuple) { changed(t, nil) }))
			} else if t, former := s.take(&theirs, &buffer); t != nil && s.IsRow(t) {
				changed(t, former)
			}
		}
	}
	return s.conn.Err()
}

// accept takes in a delta's version, and returns the decoder of its tuples.
func (s *State) accept(head header) (*decoder, error) {
	from := &decoder{}
	for _, w := range s.writers {
		w.returnsFrom = 0
	}
	for _, name := range head.Names {
		if from.names = append(from.names, s.Name(string(name))); len(s.names) > maxNames {
			return nil, fmt.Errorf("%w: over %d names", ErrBadDelta, maxNames)
		}
	}
	for _, entry := range head.Writers {
		from.writers = append(from.writers, entry.ID)
		w := s.writer(entry.ID)
		had := w.last()
		switch {
		case len(s.writers) > maxWriters:
			return nil, fmt.Errorf("%w: over %d writers", ErrBadDelta, maxWriters)
		case entry.History == nil:
		case entry.Floor > w.last():
			return nil, fmt.Errorf("%w: it follows changes that this replica lacks; sync again", ErrBadDelta)
		case len(entry.History.Heads) > maxRuns || len(entry.History.Runs) > maxRuns ||
			slices.ContainsFunc(entry.History.Heads, func(h Head) bool { return h.Seal >= math.MaxInt64/2 }):
			return nil, fmt.Errorf("%w: a writer's history is out of bounds", ErrBadDelta)
		case w.join(*entry.History):
			if w.dirty = true; s.Replaced != nil && s.Replaced(w.id) {
				s.inherit(w, had+1)
			}
		}
	}
	return from, nil
}

// accountsFor reports whether the version covers a tuple's writes, or they would never be relayed.
func (s *State) accountsFor(t *Tuple) bool {
	var stamp *Stamp
	for i := range t.Cells {
		if c := &t.Cells[i]; c.Stamp != stamp {
			if stamp = c.Stamp; c.Seal == 0 || c.Seal > s.byID[c.Writer].last() {
				return false
			}
		}
	}
	return stamp != nil
}

// take is join for a tuple that may have been buried.
func (s *State) take(theirs *Tuple, buffer *Buffer) (t *Tuple, former []Cell) {
	if theirs.Cells[0].Time == barrierTime && !s.IsRow(theirs) {
		return nil, nil
	}
	if s.lastOne == 0 {
		return s.join(theirs, buffer)
	}
	b := s.burialOf(theirs.ID)
	if !s.admits(theirs, b) {
		return nil, nil
	}
	if b == nil || !s.IsRow(theirs) {
		return s.join(theirs, buffer)
	}
	if num := s.Find(theirs.ID); s.Passive && s.condemned.Has(num) {
		// It is whole, and what else this replica has of it could never be passed on.
		s.condemned.Delete(num)
		delete(s.cache, num)
		s.blocks.remove(num)
	}
	if t, former = s.join(theirs, buffer); t != nil {
		s.condemn(t, b, &b.Stamp, false)
	}
	return t, former
}

// join merges a peer's cells into their tuple, and returns that if it changed.
func (s *State) join(theirs *Tuple, buffer *Buffer) (t *Tuple, former []Cell) {
	theirs.Num = s.Number(theirs.ID)
	delete(s.cache, theirs.Num) // one that is kept must not take the stamps of theirs
	if t = s.Peek(theirs.Num, buffer); t == nil {
		s.loseReturned(theirs)
		s.Put(theirs)
		return theirs, nil
	}
	if t.Table != theirs.Table {
		s.conn.Fail(fmt.Errorf("%w: a tuple has changed its table", ErrBadDelta))
		return nil, nil
	}
	if isPart := func(c Cell) bool { return c.Key != "" }; slices.ContainsFunc(t.Cells, isPart) || slices.ContainsFunc(theirs.Cells, isPart) {
		former = slices.Clone(t.Cells)
	}
	length, folded, won := t.flag(), t.Folding() != nil, false
	var added []Cell
	for _, cell := range theirs.Cells {
		switch mine := t.Cell(cell.Name, cell.Key); {
		case mine == nil:
			s.replacing(t, nil, cell)
			added = append(added, cell)
		case cell.Beats(mine):
			if mine.isField() && !cell.Covers(mine.Dot) && s.Wrote(mine.Dot) {
				if mine.Value == cell.Value {
					s.noteTwin(mine, &cell)
				} else if !mine.yieldsTo(&cell) {
					s.lose(t, mine, false)
				}
			}
			s.replacing(t, mine, cell)
			*mine, won = cell, true
		case s.returns(cell.Dot) && cell.isField() && !mine.Covers(cell.Dot) && mine.Value != cell.Value && !cell.yieldsTo(mine):
			s.lose(t, &cell, false)
		}
	}
	if len(added) > 0 {
		t.Cells = append(t.Cells, added...)
		slices.SortFunc(t.Cells, compareCells)
	} else if !won {
		return nil, nil
	}
	switch {
	case folded: // its values were given up then
	case t.flag() > length && t.Marked():
		s.loseToDelete(t, t.Cell(Flag, "").Stamp)
	case t.Folding() != nil && length%2 == 0:
		s.loseToDelete(t, t.Folding())
	default:
		s.loseReturned(t)
	}
	s.Put(t)
	return t, former
}
