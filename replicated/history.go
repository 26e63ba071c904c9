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
	// Runs has the last seal of each recent run, in ascending order. A run is
	// the seals that one process made in a row, under one mark.
	Runs []Head `cbor:"2,keyasint"`
}

// has reports whether the changes up to head are all here.
func (h *history) has(head Head) bool {
	return slices.Contains(h.Heads, head) ||
		slices.ContainsFunc(h.Runs, func(s Head) bool { return s.Mark == head.Mark && s.Seal >= head.Seal })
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
	return history{h.Heads, slices.DeleteFunc(slices.Clone(h.Runs), func(s Head) bool { return s.Seal < floor })}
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
	h.addRuns(other.Runs...)
	return true
}

// extend records a seal of this replica's own.
func (h *history) extend(head Head) {
	h.Heads = []Head{head}
	h.addRuns(head)
}

func (h *history) addRuns(runs ...Head) {
	last := make(map[uint64]uint64, len(h.Runs))
	for _, s := range slices.Concat(h.Runs, runs) {
		last[s.Mark] = max(last[s.Mark], s.Seal)
	}
	h.Runs = make([]Head, 0, len(last))
	for mark, seal := range last {
		h.Runs = append(h.Runs, Head{Seal: seal, Mark: mark})
	}
	slices.SortFunc(h.Runs, compareHeads)
	h.Runs = h.Runs[max(0, len(h.Runs)-maxRuns):]
}
