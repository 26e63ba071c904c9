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
	if r.IsDC(m) {
		return nil
	}
	// Two DCs that add m at once make two shares, not one with two parents.
	parent := r.DCs()[own].share
	id := sha256.Sum256([]byte(parent + " " + r.Self.String() + " " + string(m)))
	r.Ledger.Set(dcPrefix+hex.EncodeToString(id[:8]), parent+" "+string(m))
	r.dcs = nil
	return nil
}

func (r *Replica) voteKey(gone Member) string {
	return votePrefix + r.Self.String() + "/" + string(gone)
}

// Propose starts this DC's bid to take over from gone, and returns the DCs
// that must Agree. A member that names itself takes over from its earlier lives.
func (r *Replica) Propose(gone Member) ([]Member, error) {
	if !r.IsDC(r.Member) {
		return nil, ErrNotDC
	}
	lives := slices.DeleteFunc(r.holders(gone), func(h Holder) bool { return h == r.Self })
	if len(lives) == 0 && (gone == r.Member || !r.IsDC(gone)) {
		return nil, ErrNoHoldings
	}
	r.Ledger.Set(r.voteKey(gone), r.Self.String())
	return slices.DeleteFunc(r.OtherDCs(), func(m Member) bool { return m == gone }), nil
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
	unheard := func(m Member) bool { return m != gone && !slices.Contains(agreed, m) }
	if r.Ledger.Get(r.voteKey(gone)) != r.Self.String() || slices.ContainsFunc(r.OtherDCs(), unheard) {
		return ErrOutvoted
	}
	r.Withdraw(gone)
	r.Introduce()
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

// Introduce records where this replica is asked for what it holds.
func (r *Replica) Introduce() {
	if r.Member != "" && r.MemberOf(r.Self) != r.Member {
		r.Ledger.Set(memberPrefix+r.Self.String(), string(r.Member))
	}
}
