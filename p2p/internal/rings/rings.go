// Package rings chooses the members that one keeps links to in a large group. It does no I/O, and is not offered for import.
//
// All members are put in a circle, in the order of a hash of their ids, and each links to the next one
// that it can reach. That alone connects the group, whoever is away. Three circles with different hashes
// make the ways short, and leave others while one link is being replaced.
package rings

import (
	"cmp"
	"slices"

	"github.com/cespare/xxhash/v2"
)

const (
	count = 3
	// widest is how many members of one ring are dialled at once, after some have turned out to be away.
	widest = 4
)

// Reach is what is known of whether a member can be reached.
type Reach int

// The states of a member.
const (
	Untried Reach = iota
	Up
	Down
)

// Rings are the circles. They are the same for all who know the same members.
type Rings[ID ~string] [count][]place[ID]

type place[ID ~string] struct {
	hash uint64
	id   ID
}

func placeOf[ID ~string](ring int, id ID) place[ID] {
	return place[ID]{xxhash.Sum64String(string(rune('0'+ring)) + string(id)), id}
}

func compare[ID ~string](a, b place[ID]) int {
	return cmp.Or(cmp.Compare(a.hash, b.hash), cmp.Compare(a.id, b.id))
}

// New returns the rings of the members that pass changes on.
func New[ID ~string](members []ID) *Rings[ID] {
	var r Rings[ID]
	for ring := range r {
		for _, id := range members {
			r[ring] = append(r[ring], placeOf(ring, id))
		}
		slices.SortFunc(r[ring], compare)
	}
	return &r
}

// Choose returns whom a member should be linked to or be dialling: in each ring the next that
// is up, and a few before that which have not been tried. The member need not be in the rings.
func (r *Rings[ID]) Choose(self ID, reach func(ID) Reach) map[ID]bool {
	chosen := map[ID]bool{}
	for ring, places := range r {
		start, _ := slices.BinarySearchFunc(places, placeOf(ring, self), compare)
		dialling, away := 0, 0
		for i := range places {
			id := places[(start+i)%len(places)].id
			if id == self {
				continue
			}
			state := reach(id)
			if state == Up {
				chosen[id] = true
				break
			}
			if state == Down {
				away++
			} else if dialling < min(1+away, widest) {
				chosen[id], dialling = true, dialling+1
			}
		}
	}
	return chosen
}
