package replicated

import (
	"math"
	"slices"
)

// history is what a replica has of one writer.
//
// A file that is restored from a backup can give one seal number to different
// changes. So each process marks its seals with a random number, and a peer's
// head counts as known only if number and mark both fit. If neither of two
// heads is known to the other's holder, the writer has forked: both heads are
// kept, and its changes are sent whole to whoever lacks one of them.
type history struct {
	Heads []Head `cbor:"1,keyasint"`
	// Stretches has the last seal made under each recent mark, in ascending order.
	Stretches []Head `cbor:"2,keyasint"`
}

// has reports whether the changes up to head are all here.
func (h *history) has(head Head) bool {
	return slices.Contains(h.Heads, head) ||
		slices.ContainsFunc(h.Stretches, func(s Head) bool { return s.Mark == head.Mark && s.Seal >= head.Seal })
}

func (h *history) last() uint64 {
	if len(h.Heads) == 0 {
		return 0
	}
	return h.Heads[len(h.Heads)-1].Seal
}

// floor returns the seal up to which a peer with the given heads needs nothing.
func (h *history) floor(theirs []Head) (seal uint64) {
	if !slices.ContainsFunc(h.Heads, func(mine Head) bool { return !slices.Contains(theirs, mine) }) {
		return math.MaxInt64
	}
	if len(h.Heads) > 1 {
		return 0
	}
	for _, head := range theirs {
		if h.has(head) {
			seal = max(seal, head.Seal)
		}
	}
	return seal
}

// above returns the part of the history that goes with a delta from floor.
func (h *history) above(floor uint64) history {
	return history{h.Heads, slices.DeleteFunc(slices.Clone(h.Stretches), func(s Head) bool { return s.Seal < floor })}
}

// join adds another history, and reports whether it had anything new.
func (h *history) join(other history) bool {
	news := slices.DeleteFunc(slices.Clone(other.Heads), h.has)
	if len(news) == 0 {
		return false
	}
	for _, mine := range h.Heads {
		if !other.has(mine) || slices.Contains(other.Heads, mine) {
			news = append(news, mine)
		}
	}
	slices.SortFunc(news, compareHeads)
	h.Heads = slices.Compact(news)
	h.addStretches(other.Stretches...)
	return true
}

// extend records a seal of this replica's own.
func (h *history) extend(head Head) {
	h.Heads = []Head{head}
	h.addStretches(head)
}

func (h *history) addStretches(stretches ...Head) {
	last := make(map[uint64]uint64, len(h.Stretches))
	for _, s := range slices.Concat(h.Stretches, stretches) {
		last[s.Mark] = max(last[s.Mark], s.Seal)
	}
	h.Stretches = make([]Head, 0, len(last))
	for mark, seal := range last {
		h.Stretches = append(h.Stretches, Head{Seal: seal, Mark: mark})
	}
	slices.SortFunc(h.Stretches, compareHeads)
	h.Stretches = h.Stretches[max(0, len(h.Stretches)-maxStretches):]
}
