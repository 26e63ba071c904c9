package replicated

import (
	"cmp"
	"encoding/hex"
	"maps"
	"slices"
)

// DatabaseID is shared by all replicas that descend from one init.
type DatabaseID [16]byte

func (id DatabaseID) String() string { return hex.EncodeToString(id[:]) }

// WriterID names one line of seals. A replica takes a new one when it finds
// that it is a copy or a restored backup.
type WriterID uint64

// Head is a writer's latest seal. Mark is random, and tells apart two seals
// that were given one number by two copies of a file.
type Head struct {
	_    struct{} `cbor:",toarray"`
	Seal uint64
	Mark uint64
}

func compareHeads(a, b Head) int {
	return cmp.Or(cmp.Compare(a.Seal, b.Seal), cmp.Compare(a.Mark, b.Mark))
}

// Version is a version vector. A writer has one head, or several in ascending
// order once copies of a file have both written under its id.
type Version map[WriterID][]Head

// Equal reports whether two replicas have the same changes.
func (v Version) Equal(other Version) bool {
	return maps.EqualFunc(v, other, slices.Equal)
}

// Covers reports whether v has come at least as far as other for every writer.
// It takes a higher seal to follow from a lower one; only an exchange can tell
// that it does not.
func (v Version) Covers(other Version) bool {
	for writer, heads := range other {
		for _, theirs := range heads {
			if !slices.ContainsFunc(v[writer], func(h Head) bool { return h == theirs || h.Seal > theirs.Seal && len(heads) == 1 }) {
				return false
			}
		}
	}
	return true
}
