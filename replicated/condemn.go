package replicated

import (
	"iter"
	"strconv"
)

const (
	// lifeName names the cells that revive a tuple. Their times are the lives, and so count as no edit.
	lifeName = "\x00life"
	// witnessKey is the part of a flag that has what a burial had seen.
	witnessKey = "buried"
)

// lives returns the cells that have revived a tuple.
func (s *State) lives(t *Tuple) []Cell {
	if s.lastOne == 0 {
		return nil
	}
	name, known := s.KnownName(lifeName)
	if !known {
		return nil
	}
	return t.Field(name)
}

func (s *State) lifeOf(t *Tuple) (life int64) {
	for _, c := range s.lives(t) {
		life = max(life, c.Time)
	}
	return life
}

// condemn holds a tuple against its burial, and reports whether that changed its cells.
// If they lose to the burial, the edits made here that deletion has not seen are listed.
func (s *State) condemn(t *Tuple, b *burial, deletion *Stamp, witness bool) (changed bool) {
	stamp := new(b.Stamp)
	if t.flag() < b.Time {
		if deletion != nil && t.Folding() == nil { // a duplicate's values were given up when it folded
			s.loseToDelete(t, deletion)
		}
		changed = t.Join(Cell{Name: Flag, Stamp: stamp})
	}
	if b.witness && (witness || changed) {
		changed = t.Join(Cell{Name: Flag, Key: witnessKey, Stamp: stamp}) || changed
	}
	if b.superseded && t.Cell(Flag, supersededKey) == nil {
		changed = t.Join(Cell{Name: Flag, Key: supersededKey, Stamp: stamp})
	}
	if changed {
		s.Put(t)
	}
	// One that has outlasted the burial is revived once more, to pass on what has changed.
	if changed || s.lifeOf(t) <= b.life {
		s.condemned.Add(t.Num)
	}
	return changed
}

// Condemn deletes a tuple that has been made here under a buried id.
func (s *State) Condemn(t *Tuple) {
	if b := s.burialOf(t.ID); b != nil {
		s.condemn(t, b, nil, true)
	}
}

// Condemned yields the tuples that have been buried, and neither dropped nor revived.
func (s *State) Condemned() iter.Seq[Num] { return s.condemned.All() }

// AnyCondemned reports whether there is such a tuple.
func (s *State) AnyCondemned() bool { return s.condemned.Len() > 0 }

// Outlasts reports whether another replica has revived a condemned tuple.
func (s *State) Outlasts(t *Tuple) bool {
	b := s.burialOf(t.ID)
	return b == nil || s.lifeOf(t) > b.life
}

// Revive has a condemned tuple sent again, whole. A passive replica leaves that to others.
func (s *State) Revive(t *Tuple) {
	b := s.burialOf(t.ID)
	if b != nil && !s.Passive {
		life := max(s.lifeOf(t), b.life+1)
		t.Join(Cell{Name: s.Name(lifeName), Key: strconv.FormatUint(Random(), 36), Stamp: s.Stamp(life)})
		s.Put(t)
		s.revived = true
	}
	if s.Outlasts(t) {
		s.condemned.Delete(t.Num)
	}
}

// AnyRevival reports whether this replica has revived a tuple since Open.
func (s *State) AnyRevival() bool { return s.revived }

// Drop takes a tuple out of the file. Its id keeps its number only if others refer to it.
func (s *State) Drop(t *Tuple, referredTo bool) {
	if !referredTo {
		s.ids.Delete(t.ID.key())
	}
	delete(s.cache, t.Num)
	s.condemned.Delete(t.Num)
	s.blocks.remove(t.Num)
}

// DropLosses takes the losses of the tuples that gone accepts off the list.
func (s *State) DropLosses(gone func(Num) bool) {
	for _, loss := range s.Losses() {
		if gone(loss.Tuple) {
			s.Forget(loss)
		}
	}
}

// Repack leaves no earlier value of any tuple in the state's tables.
func (s *State) Repack() { s.blocks.repack() }

// admits reports whether a peer's cells count. Those of a life that has ended do not:
// their authors list them, or revive the tuple, once they hear of the burial.
func (s *State) admits(theirs *Tuple, b *burial) bool {
	if !s.IsRow(theirs) {
		return theirs.Cells[0].Time > s.forgottenUntil(s.Text(theirs.Table)[len(registerPrefix):], theirs.Cells[0].Key)
	}
	if b == nil {
		return true
	}
	if s.lifeOf(theirs) > b.life {
		return true
	}
	s.undeleted = s.undeleted || theirs.flag() > b.Time && !theirs.Marked()
	return false
}

// AnyUndeleted reports whether, since Open, a buried row has turned out to be alive somewhere.
func (s *State) AnyUndeleted() bool { return s.revived || s.undeleted }

// EverBuried reports whether anything has been forgotten in this database.
func (s *State) EverBuried() bool { return s.lastOne != 0 }
