package reservation

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"slices"
	"strings"
)

// DC is a member that has a share in every lock.
type DC struct {
	Member Member
	// Retired shares remain, so that exclusive means the same to every replica.
	Retired bool
	share   string
	parent  string // the share that this one follows until it is first moved
}

// Reasons for which the set of DCs cannot change.
var (
	ErrNotDC      = errors.New("this replica is not a DC")
	ErrNoHoldings = errors.New("it is no DC and was never lent anything")
	ErrOutvoted   = errors.New("another DC is retiring it")
)

const firstShare = "0"

// DCs returns the DCs, each after the one that added it.
func (r *Replica) DCs() []DC {
	if r.dcs != nil {
		return r.dcs
	}
	added, retired := r.Ledger.Scan(dcPrefix), r.Ledger.Scan(retiredPrefix)
	delete(added, firstShare)
	r.dcs = []DC{{Member: r.MemberOf(ParseHolder(r.Ledger.Get(originKey))), share: firstShare}}
	shares := sortedKeys(added)
	for i := 0; i < len(r.dcs); i++ {
		r.dcs[i].Retired = retired[r.dcs[i].share] != ""
		for _, share := range shares {
			if parent, member, _ := strings.Cut(added[share], " "); parent == r.dcs[i].share {
				r.dcs = append(r.dcs, DC{Member: Member(member), share: share, parent: parent})
			}
		}
	}
	return r.dcs
}

// ownShare returns the index in DCs of a member's share, or -1.
func (r *Replica) ownShare(m Member) int {
	return slices.IndexFunc(r.DCs(), func(dc DC) bool { return dc.Member == m && m != "" && !dc.Retired })
}

// IsDC reports whether a member is a DC that has not been retired.
func (r *Replica) IsDC(m Member) bool { return r.ownShare(m) >= 0 }

// OtherDCs returns the members that are DCs, but for this one.
func (r *Replica) OtherDCs() []Member {
	var others []Member
	for _, dc := range r.DCs() {
		if !dc.Retired && dc.Member != r.Member && !slices.Contains(others, dc.Member) {
			others = append(others, dc.Member)
		}
	}
	return others
}

// AddDC makes m a DC. Its share of each lock starts wherever this DC's is, so
// a holder that has not heard of m is still right about what it holds.
func (r *Replica) AddDC(m Member) error {
	own := r.ownShare(r.Member)
	if own < 0 {
		return ErrNotDC
	}
	if !r.IsDC(m) {
		r.addShare(r.DCs()[own].share, m)
	}
	return nil
}

func (r *Replica) addShare(parent string, m Member) {
	// Two DCs that add m at once make two shares, not one with two parents.
	id := sha256.Sum256([]byte(parent + " " + r.Self.String() + " " + string(m)))
	r.Ledger.Set(dcPrefix+hex.EncodeToString(id[:8]), parent+" "+string(m))
	r.dcs = nil
}

func (r *Replica) voteKey(gone Member) string {
	return votePrefix + r.Self.String() + "/" + string(gone)
}

// voters returns the other DCs that must agree to a bid: all but those that are lost too.
func (r *Replica) voters(gone Member) []Member {
	return slices.DeleteFunc(r.OtherDCs(), func(m Member) bool { return m == gone || slices.Contains(r.Lost, m) })
}

// Propose starts this replica's bid to take over from gone, and returns the DCs
// that must Agree. A member that names itself takes over from its earlier lives.
// One that is no DC can bid only if no DC is left to do so, and then becomes one.
func (r *Replica) Propose(gone Member) ([]Member, error) {
	if !r.IsDC(r.Member) && len(r.voters(gone)) > 0 {
		return nil, ErrNotDC
	}
	lives := slices.DeleteFunc(r.holders(gone), func(h Holder) bool { return h == r.Self })
	if len(lives) == 0 && (gone == r.Member || !r.IsDC(gone)) {
		return nil, ErrNoHoldings
	}
	r.Ledger.Set(r.voteKey(gone), r.Self.String())
	return r.voters(gone), nil
}

// Agree answers another DC's bid. Agreeing gives up this DC's own, so that of
// two bids at most one can Inherit.
func (r *Replica) Agree(from Member, heir Holder, gone Member) bool {
	if !r.IsDC(from) || gone == r.Member || r.Ledger.Get(r.voteKey(gone)) == r.Self.String() && r.Self < heir {
		return false
	}
	r.Ledger.Set(r.voteKey(gone), heir.String())
	return true
}

// Withdraw ends a bid that not every DC agreed to.
func (r *Replica) Withdraw(gone Member) { r.Ledger.Set(r.voteKey(gone), "") }

// Inherit completes a bid, once the DCs in agreed have agreed and their changes
// are merged.
func (r *Replica) Inherit(gone Member, agreed []Member) error {
	unheard := func(m Member) bool { return !slices.Contains(agreed, m) }
	if r.Ledger.Get(r.voteKey(gone)) != r.Self.String() || slices.ContainsFunc(r.voters(gone), unheard) {
		return ErrOutvoted
	}
	r.Withdraw(gone)
	r.Introduce()
	if !r.IsDC(r.Member) {
		r.addShare(r.DCs()[max(r.ownShare(gone), 0)].share, r.Member)
	}
	if r.heir(r.Self) != r.Self { // a restored backup of this machine has stood in for it
		r.Ledger.Set(heirPrefix+r.Self.String(), r.Self.String())
	}
	for _, h := range r.holders(gone) {
		if h != r.Self {
			r.Ledger.Set(heirPrefix+h.String(), r.Self.String())
		}
	}
	for _, dc := range r.DCs() {
		if dc.Member == gone && gone != r.Member {
			r.Ledger.Set(retiredPrefix+dc.share, r.Self.String())
		}
	}
	r.dcs, r.heirs = nil, nil
	return nil
}

// Succeed makes this replica the heir of the holder that it was until its machine was restored from a backup.
func (r *Replica) Succeed(former Holder) {
	r.Introduce()
	r.Ledger.Set(successorPrefix+r.Self.String(), former.String())
	if r.heir(former) == former {
		r.Ledger.Set(heirPrefix+former.String(), r.Self.String())
	}
	r.dcs, r.heirs = nil, nil
}

// Reunite takes over from the holders that were restored from the same backup as this one, which
// has their inheritance. What they spent of it must count here too. It reports whether there were any.
func (r *Replica) Reunite() (found bool) {
	for key, former := range r.Ledger.Scan(successorPrefix) {
		if h := ParseHolder(key); h != r.Self && r.heir(h) == h && r.heir(ParseHolder(former)) == r.Self {
			r.Ledger.Set(heirPrefix+key, r.Self.String())
			r.heirs, found = nil, true
		}
	}
	return found
}

// Introduce records where this replica is asked for what it holds.
func (r *Replica) Introduce() {
	if r.Member != "" && r.MemberOf(r.Self) != r.Member {
		r.Ledger.Set(memberPrefix+r.Self.String(), string(r.Member))
	}
}
