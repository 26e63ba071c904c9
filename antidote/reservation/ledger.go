// Package reservation is the lock and escrow protocol of AQL mode, as a state
// machine without I/O. It is not offered for import.
//
// Who holds what is replicated data, which only the holder changes. Replicas
// merge in causal order, so one that finds itself the holder has all that the
// earlier holders wrote. Messages only ask for a transfer and clocks only order
// those who wait: neither can make two holders.
package reservation

import (
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Ledger is a replica's view of the replicated registers.
type Ledger interface {
	// Get returns a register's value, or "".
	Get(key string) string
	// Scan returns the registers under a prefix, by the rest of their keys.
	Scan(prefix string) map[string]string
	// Set writes a register, over all that the replica has seen in it.
	Set(key, value string)
	// Earned returns the rights that each holder's writes have made, less those
	// that they have spent.
	Earned(counter string) map[Holder]int64
}

// Holder is one life of a replica. A copy or a restored backup is a new holder.
type Holder uint64

func (h Holder) String() string { return strconv.FormatUint(uint64(h), 16) }

// ParseHolder is the inverse of String.
func ParseHolder(s string) Holder {
	n, _ := strconv.ParseUint(s, 16, 64) // what a faulty peer wrote names nobody
	return Holder(n)
}

// Member is the peer id at which a holder is asked.
type Member string

// The registers, and the one replica that may write each.
const (
	originKey       = "origin"     // the first replica, once
	memberPrefix    = "member/"    // + holder; whoever first gives it something
	dcPrefix        = "dc/"        // + share; the DC that adds it
	retiredPrefix   = "retired/"   // + share; the heir
	heirPrefix      = "heir/"      // + holder; the heir
	successorPrefix = "successor/" // + holder; that holder, with the one that it was before a restore
	votePrefix      = "vote/"      // + voter/member; the voter
	sharePrefix     = "share/"     // + share/lock; the share's holder
	turnPrefix      = "turn/"      // + lock; the holder of all its shares
	giftPrefix      = "gift/"      // + counter/giver/receiver; the giver
)

// Subject says what a change of the register key bears on: one lock, one
// counter, or possibly all of them.
func Subject(key string) (lock, counter string, all bool) {
	kind, rest, _ := strings.Cut(key, "/")
	switch kind + "/" {
	case sharePrefix:
		_, lock, _ = strings.Cut(rest, "/")
	case turnPrefix:
		lock = rest
	case giftPrefix:
		counter, _, _ = strings.Cut(rest, "/")
	case votePrefix:
	default:
		all = true
	}
	return lock, counter, all
}

// Replica is one replica for the length of one of its transactions.
type Replica struct {
	Self   Holder
	Member Member
	Ledger Ledger
	Claims Claims
	Now    time.Time
	// Lost are the members that are gone for good, and so have no vote.
	Lost []Member

	dcs   []DC
	heirs map[string]string
}

// Found makes this replica the first DC, with which every lock starts.
func (r *Replica) Found() {
	r.Ledger.Set(originKey, r.Self.String())
	r.Ledger.Set(memberPrefix+r.Self.String(), string(r.Member))
	r.dcs = nil
}

// Founded reports whether the database has a first DC.
func (r *Replica) Founded() bool { return r.Ledger.Get(originKey) != "" }

// MemberOf returns where a holder is asked.
func (r *Replica) MemberOf(h Holder) Member { return Member(r.Ledger.Get(memberPrefix + h.String())) }

// Inherits reports whether this replica has what was left with a holder.
func (r *Replica) Inherits(h Holder) bool { return r.heir(h) == r.Self }

// heir returns who now has what was left with h.
func (r *Replica) heir(h Holder) Holder {
	if r.heirs == nil {
		r.heirs = r.Ledger.Scan(heirPrefix)
	}
	for range len(r.heirs) { // bounded, since two DCs may have retired each other
		next, ok := r.heirs[h.String()]
		if !ok {
			break
		}
		h = ParseHolder(next)
	}
	return h
}

func (r *Replica) origin() Holder { return r.heir(ParseHolder(r.Ledger.Get(originKey))) }

// holders returns the lives of a member that have not been retired.
func (r *Replica) holders(m Member) []Holder {
	var found []Holder
	for key, member := range r.Ledger.Scan(memberPrefix) {
		if h := ParseHolder(key); Member(member) == m && r.heir(h) == h {
			found = append(found, h)
		}
	}
	slices.Sort(found)
	return found
}

func sortedKeys[K ~string | ~uint64, V any](m map[K]V) []K { return slices.Sorted(maps.Keys(m)) }
