package replicated

import (
	"slices"
	"strconv"

	"github.com/synql-go/synql/internal/value"
)

// Stamp returns the stamp of a write, in the open seal, that replaces nothing.
func (s *State) Stamp(time int64) *Stamp {
	if s.stamp == nil || s.stamp.Time != time {
		s.stamp = &Stamp{Time: time, Dot: s.Dot()}
	}
	return s.stamp
}

// Set writes a cell at time, or just after the value it replaces if that is later.
func (s *State) Set(t *Tuple, name Name, key string, v value.Value, time int64) {
	old := t.Cell(name, key)
	if old == nil {
		cell := Cell{name, key, s.Stamp(time), v}
		s.replacing(t, nil, cell)
		t.Join(cell)
		return
	}
	stamp := s.Stamp(max(time, old.Time+1))
	if old.Writer != stamp.Writer || len(old.Seen) > 0 {
		stamp = s.knowing(stamp, old.Stamp)
	}
	s.replacing(t, old, Cell{name, key, stamp, v})
	old.Stamp, old.Value = stamp, v
}

// Fill is Set for a field of a tuple that has just been born. Nothing hears of it: the birth says all.
func (s *State) Fill(t *Tuple, name Name, v value.Value, time int64) {
	if len(t.Cells) == 0 || t.Cells[len(t.Cells)-1].Name >= name {
		s.Set(t, name, "", v, time)
		return
	}
	t.Cells = append(t.Cells, Cell{})
	c := &t.Cells[len(t.Cells)-1]
	c.Name, c.Stamp, c.Value = name, s.Stamp(time), v
}

// knowing returns a stamp like one of the open seal's, for a write that replaces another writer's.
func (s *State) knowing(like, old *Stamp) *Stamp {
	seen := slices.DeleteFunc(append(append(make([]Dot, 0, 4), old.Seen...), old.Dot), func(d Dot) bool { return d.Writer == like.Writer })
	if last := s.knew; last == nil || last.Time != like.Time || last.Dot != like.Dot || !slices.Equal(last.Seen, seen) {
		s.knew = &Stamp{Time: like.Time, Dot: like.Dot, Seen: append([]Dot(nil), seen...)}
	}
	return s.knew
}

func (s *State) replacing(t *Tuple, old *Cell, cell Cell) {
	if s.Replacing != nil {
		s.Replacing(t, old, cell)
	}
}

// Offer writes a cell whose author did not see the present one, so the later
// of the two wins. If the offer loses it is listed.
func (s *State) Offer(t *Tuple, name Name, v value.Value, time int64) {
	cell := Cell{name, "", s.Stamp(time), v}
	if old := t.Cell(name, ""); old == nil || cell.Beats(old) {
		s.replacing(t, old, cell)
	}
	if !t.Join(cell) {
		s.lose(t, &cell, false)
	}
}

// Mark moves the flag to the next odd number. If the application asked for the
// delete, the flag records all that it knew. Otherwise it records nothing, and
// the authors of the tuple's values find them listed as lost.
func (s *State) Mark(t *Tuple, asked bool) {
	length := (t.flag() + 1) | 1
	stamp := s.Stamp(length)
	if asked {
		stamp = &Stamp{Time: length, Dot: stamp.Dot, Seen: s.everythingSeen()}
	} else {
		s.loseToDelete(t, &Stamp{})
	}
	t.Join(Cell{Name: Flag, Stamp: stamp})
}

// Fold makes another tuple stand for one that has not been folded yet. Like a delete it records
// all that it knew, so that the authors of other edits find them listed as lost.
func (s *State) Fold(t *Tuple, into value.Value, time int64) {
	t.Join(Cell{Name: FoldedInto, Stamp: &Stamp{Time: time, Dot: s.Dot(), Seen: s.everythingSeen()}, Value: into})
}

// Witness keeps what the delete just marked had seen, even if a concurrent one takes the flag.
func (s *State) Witness(t *Tuple) {
	t.Join(Cell{Name: Flag, Key: strconv.FormatUint(uint64(s.Dot().Writer), 36), Stamp: t.Cell(Flag, "").Stamp})
}

// Supersede marks a tuple so that no concurrent edit brings it back.
func (s *State) Supersede(t *Tuple) {
	if !t.Marked() {
		s.Mark(t, true)
	}
	t.Join(Cell{Name: Flag, Key: supersededKey, Stamp: s.Stamp(t.flag())})
}

// Unmark moves an odd flag to the next even number.
func (s *State) Unmark(t *Tuple) {
	if t.Marked() {
		t.Join(Cell{Name: Flag, Stamp: s.Stamp(t.flag() + 1)})
	}
}

func (s *State) everythingSeen() []Dot {
	if s.seenAll == nil {
		for _, w := range s.writers {
			if w.id != s.dot.Writer && w.last() > 0 {
				s.seenAll = append(s.seenAll, Dot{w.id, w.last()})
			}
		}
	}
	return s.seenAll
}
