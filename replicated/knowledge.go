package replicated

import (
	"io"
	"slices"
)

// Knowledge is which changes a replica had at one moment. Unlike a State, it outlives its transaction.
type Knowledge struct{ histories map[WriterID]*history }

// Knowledge returns what the replica has now.
func (s *State) Knowledge() Knowledge {
	k := Knowledge{make(map[WriterID]*history, len(s.writers))}
	for _, w := range s.writers {
		k.histories[w.id] = new(w.history) // a history's lists are replaced, never changed
	}
	return k
}

// Version returns each writer's heads.
func (k Knowledge) Version() Version {
	v := Version{}
	for id, h := range k.histories {
		if len(h.Heads) > 0 {
			v[id] = h.Heads
		}
	}
	return v
}

// Want returns the heads to show to a peer at version theirs: ours, and those
// of its own that we have passed.
func (k Knowledge) Want(theirs Version) Version {
	want := k.Version()
	for id, heads := range theirs {
		ours := k.histories[id]
		if ours == nil {
			continue
		}
		if slices.ContainsFunc(heads, func(h Head) bool { return h.Seal <= ours.last() && !ours.has(h) }) {
			delete(want, id) // a fork: our higher seal numbers say nothing about theirs
		}
		for _, head := range heads {
			if ours.has(head) && !slices.Contains(want[id], head) {
				want[id] = append(slices.Clip(want[id]), head)
			}
		}
	}
	return want
}

// Covers reports whether a delta's header shows that it has nothing new.
func (k Knowledge) Covers(delta io.Reader) bool {
	head, err := readFrame[header](delta, maxHeader)
	return err == nil && !slices.ContainsFunc(head.Writers, func(w headerWriter) bool {
		ours := k.histories[w.ID]
		return w.History != nil && (ours == nil || slices.ContainsFunc(w.History.Heads, func(h Head) bool { return !ours.has(h) }))
	})
}
