package reservation

import (
	"slices"
	"strings"
)

// Mode is a way to hold something, or a set of ways. Guards store its numbers.
type Mode uint8

// The modes.
const (
	Shared    Mode = 1 << iota // any share of a lock
	Allow                      // a share, while nobody can hold the lock as Forbid
	Forbid                     // a share, while nobody can hold the lock as Allow
	Exclusive                  // all shares
	Rights                     // an amount of a counter's rights

	everyWay = Shared | Allow | Forbid | Exclusive
)

// String names the strongest mode in m.
func (m Mode) String() string {
	switch {
	case m&Rights != 0:
		return "rights"
	case m&Exclusive != 0:
		return "exclusive"
	case m&Forbid != 0:
		return "shared-forbid"
	case m != 0:
		return "shared"
	default:
		return "none"
	}
}

// Join returns the weakest mode that gives both m and other.
func (m Mode) Join(other Mode) Mode {
	if m|other == Allow|Forbid {
		return Exclusive
	}
	return max(m, other)
}

// share is where one DC's part of a lock is.
type share struct {
	holder   Holder
	home     Holder // the DC that a borrower gives it back to
	reserved bool   // the borrower means to keep it
}

func (s share) String() string {
	text := s.holder.String() + " " + s.home.String()
	if s.reserved {
		text += " reserved"
	}
	return text
}

// shares returns a lock's shares, in the order of DCs.
func (r *Replica) shares(lock string) []share {
	dcs := r.DCs()
	shares := make([]share, len(dcs))
	for i, dc := range dcs {
		switch fields := strings.Fields(r.Ledger.Get(sharePrefix + dc.share + "/" + lock)); {
		case len(fields) >= 2:
			shares[i] = share{r.heir(ParseHolder(fields[0])), r.heir(ParseHolder(fields[1])), len(fields) > 2}
		case i == 0:
			shares[i] = share{holder: r.origin(), home: r.origin()}
		default:
			shares[i] = shares[slices.IndexFunc(dcs, func(p DC) bool { return p.share == dc.parent })]
		}
	}
	return shares
}

// move rewrites those of a lock's shares that are here. It writes the ones
// that stay too, or they would follow the share that they were split from.
func (r *Replica) move(lock string, to func(i int, s share) share) {
	for i, s := range r.shares(lock) {
		if s.holder != r.Self {
			continue
		}
		key, next := sharePrefix+r.DCs()[i].share+"/"+lock, to(i, s).String()
		if r.Ledger.Get(key) != next {
			r.Ledger.Set(key, next)
		}
	}
}

func heldBy(shares []share, h Holder) []int {
	var held []int
	for i, s := range shares {
		if s.holder == h {
			held = append(held, i)
		}
	}
	return held
}

// turn returns which of Allow and Forbid a single share gives.
func (r *Replica) turn(lock string) Mode {
	if r.Ledger.Get(turnPrefix+lock) == "forbid" {
		return Forbid
	}
	return Allow
}

func (r *Replica) setTurn(lock string, mode Mode) {
	switch {
	case mode == r.turn(lock):
	case mode == Forbid:
		r.Ledger.Set(turnPrefix+lock, "forbid")
	case mode == Allow:
		r.Ledger.Set(turnPrefix+lock, "allow")
	}
}

// needsAll reports whether it takes every share to come to hold a lock in mode.
func (r *Replica) needsAll(lock string, mode Mode) bool {
	return mode != Shared && mode != r.turn(lock)
}

// Held returns the modes in which this replica holds a lock.
func (r *Replica) Held(lock string) Mode {
	shares := r.shares(lock)
	switch len(heldBy(shares, r.Self)) {
	case 0:
		return 0
	case len(shares):
		return everyWay
	default:
		return Shared | r.turn(lock)
	}
}

// HeldUnmoved returns the modes in which this replica holds the locks that
// have never moved.
func (r *Replica) HeldUnmoved() Mode {
	if r.origin() == r.Self {
		return everyWay
	}
	return 0
}

// MovedLocks returns the names of the locks that have ever moved.
func (r *Replica) MovedLocks() []string {
	// The first move of a lock writes all its shares.
	return sortedKeys(r.Ledger.Scan(sharePrefix + firstShare + "/"))
}

// LockHolders returns who holds the shares of a lock.
func (r *Replica) LockHolders(lock string) []Holder {
	var holders []Holder
	for _, s := range r.shares(lock) {
		if !slices.Contains(holders, s.holder) {
			holders = append(holders, s.holder)
		}
	}
	return holders
}

// grantLock gives the asker what it needs of the shares that are here, unless
// an older claim stands in the way. It reports whether the asker has the lock.
func (r *Replica) grantLock(from Member, req Request, need Need) bool {
	shares := r.shares(need.Name)
	mine, theirs := heldBy(shares, r.Self), heldBy(shares, req.Holder)
	all := r.needsAll(need.Name, need.Mode)
	if len(theirs) == len(shares) || !all && len(theirs) > 0 {
		return true
	}
	if len(mine) == 0 {
		return false
	}
	for _, c := range r.before(need.Name, req.Ticket) {
		if all || r.needsAll(need.Name, c.Mode) || c.Holder == r.Self && len(mine) == 1 {
			return false
		}
	}
	give := mine
	if !all {
		give = []int{r.spareShare(mine, from)}
	}
	r.move(need.Name, func(i int, s share) share {
		switch {
		case !slices.Contains(give, i):
			return s
		case r.IsDC(from):
			return share{holder: req.Holder, home: req.Holder}
		default:
			return share{holder: req.Holder, home: s.home, reserved: req.Reserve}
		}
	})
	return !all || len(give)+len(theirs) == len(shares)
}

// spareShare picks the asker's own share, and this DC's own only as the last.
func (r *Replica) spareShare(mine []int, asker Member) int {
	if theirs := r.ownShare(asker); slices.Contains(mine, theirs) {
		return theirs
	}
	if mine[0] == r.ownShare(r.Member) {
		return mine[len(mine)-1]
	}
	return mine[0]
}

// returnLock gives back borrowed shares, and returns the holders they went to.
func (r *Replica) returnLock(lock string) []Holder {
	var homes []Holder
	if slices.ContainsFunc(r.before(lock, lastTicket), r.isOwn) {
		return nil
	}
	r.move(lock, func(_ int, s share) share {
		if s.home != r.Self {
			homes = append(homes, s.home)
		}
		return share{holder: s.home, home: s.home}
	})
	return homes
}
