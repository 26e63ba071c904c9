package replicated

import (
	"cmp"
	"iter"
	"math"
	"slices"
)

// Grave is a tuple to forget, with the delete that took it: its own, or the one that cascaded to it.
type Grave struct {
	Tuple      *Tuple
	Deletion   *Stamp
	UpdateWins bool
}

// Bury condemns tuples here and, as the news spreads, everywhere. It calls changed
// with each whose flag it moves, and returns how many were not buried yet.
func (s *State) Bury(graves iter.Seq[Grave], changed func(*Tuple)) (count int) {
	const recent = 16
	var open []*plot
	for g := range graves {
		t := g.Tuple
		next := &plot{burial: burial{
			Stamp: Stamp{Time: t.flag() | 1}, life: s.lifeOf(t), witness: g.UpdateWins, superseded: t.Cell(Flag, supersededKey) != nil,
		}}
		if !next.outranks(s.burialOf(t.ID)) {
			continue
		}
		if next.Dot = s.Dot(); g.UpdateWins { // an edit that is known here has not outlived the delete
			next.Seen, next.limit = s.everythingSeen(), s.everythingSeen()
		} else {
			next.weigh(g)
		}
		at := slices.IndexFunc(open, next.joins)
		if at < 0 {
			at, open = 0, slices.Insert(open[:min(len(open), recent)], 0, next)
		}
		p := open[at]
		p.horizon = p.horizon.with(g.Deletion.Dot)
		for i := range t.Cells {
			p.horizon = p.horizon.with(t.Cells[i].Dot)
		}
		s.dig(t.ID, &p.burial)
		if count++; s.condemn(t, &p.burial, g.Deletion, false) {
			changed(t)
		}
	}
	return count
}

// plot is a burial that can take more tuples. One stamp must do for all their deletes, as
// far as it tells an author which edits to list. So it has seen at least what each delete
// has of its own tuple's writes, and no more than limit, which is what every delete has seen.
type plot struct {
	burial
	limit dots
}

func (p *plot) weigh(g Grave) {
	g.Deletion = cmp.Or(g.Tuple.Folding(), g.Deletion) // whoever deleted a duplicate's winner saw none of its edits
	known := dots(g.Deletion.Seen).with(g.Deletion.Dot)
	var authors dots
	note := func(d Dot) { p.Seen = dots(p.Seen).with(Dot{d.Writer, min(d.Seal, known.seal(d.Writer))}) }
	for i := range g.Tuple.Cells {
		if c := &g.Tuple.Cells[i]; c.Name != Flag {
			authors = authors.with(c.Dot)
			note(c.Dot)
			for _, d := range c.Seen {
				note(d)
			}
		}
	}
	// The deleter knows of its delete, and any later edit of a sole author would be in the tuple.
	p.limit = known.with(Dot{g.Deletion.Writer, math.MaxUint64})
	if len(authors) == 1 && g.Deletion.Covers(authors[0]) {
		p.limit = p.limit.with(Dot{authors[0].Writer, math.MaxUint64})
	}
}

// joins makes other do for p too, if it can.
func (p *plot) joins(other *plot) bool {
	if p.outranks(&other.burial) || other.outranks(&p.burial) || p.witness != other.witness ||
		!other.limit.covers(p.Seen) || !p.limit.covers(other.Seen) {
		return false
	}
	for _, d := range p.Seen {
		other.Seen = dots(other.Seen).with(d)
	}
	if !p.limit.covers(other.limit) {
		other.limit = slices.Clone(other.limit)
		for i, d := range other.limit {
			other.limit[i].Seal = min(d.Seal, p.limit.seal(d.Writer))
		}
	}
	return true
}

// dots has the latest seal of each of some writers.
type dots []Dot

func (v dots) seal(writer WriterID) uint64 {
	for _, d := range v {
		if d.Writer == writer {
			return d.Seal
		}
	}
	return 0
}

func (v dots) covers(other []Dot) bool {
	return !slices.ContainsFunc(other, func(d Dot) bool { return d.Seal > v.seal(d.Writer) })
}

// with returns v, or a copy of it that covers d.
func (v dots) with(d Dot) dots {
	if d.Seal <= v.seal(d.Writer) {
		return v
	}
	return append(slices.DeleteFunc(slices.Clone(v), func(other Dot) bool { return other.Writer == d.Writer }), d)
}
