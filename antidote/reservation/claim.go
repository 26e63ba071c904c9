package reservation

import (
	"math"
	"slices"
	"time"
)

// Claim keeps something from going to a younger transaction. It is local to a
// replica, and losing it costs only time.
type Claim struct {
	Need
	Ticket  Ticket
	Holder  Holder
	Expires int64 // microseconds
}

// claimLife is how long a transaction that has died keeps others waiting.
func claimLife(needs int) time.Duration { return 3*time.Second + Allowance(needs) }

// Allowance is what every time limit adds for a transaction with many needs, as moving them takes a while.
func Allowance(needs int) time.Duration { return time.Duration(needs) * 2 * time.Millisecond }

// Need is a lock in a mode, or a balance of rights in a counter.
type Need struct {
	Name   string `cbor:"1,keyasint"`
	Mode   Mode   `cbor:"2,keyasint"`
	Amount int64  `cbor:"3,keyasint,omitempty"`
}

// Ticket orders waiting transactions. The oldest takes from all others and
// gives to none, so there is no deadlock; each becomes the oldest in its turn.
type Ticket struct {
	Time int64 `cbor:"1,keyasint"`
	ID   int64 `cbor:"2,keyasint"`
}

var (
	reservedTicket = Ticket{Time: math.MinInt64}
	lastTicket     = Ticket{math.MaxInt64, math.MaxInt64}
)

func (t Ticket) before(other Ticket) bool {
	return t.Time < other.Time || t.Time == other.Time && t.ID < other.ID
}

// Reserved reports whether the claim stays until it is released.
func (c Claim) Reserved() bool { return c.Ticket == reservedTicket }

// Claims are a replica's claims, by the name of what they need.
type Claims map[string][]Claim

func (cs Claims) drop(match func(Claim) bool) {
	for name, claims := range cs {
		if cs[name] = slices.DeleteFunc(claims, match); len(cs[name]) == 0 {
			delete(cs, name)
		}
	}
}

func (r *Replica) isOwn(c Claim) bool { return c.Holder == r.Self }

func (r *Replica) expired(c Claim) bool {
	if c.Reserved() {
		return !r.isOwn(c)
	}
	// The second test is for a clock that was set back.
	left := c.Expires - r.Now.UnixMicro()
	return left <= 0 || left > 2*claimLife(len(r.Claims)).Microseconds()
}

// before returns the live claims on a name that are older than a ticket.
func (r *Replica) before(name string, ticket Ticket) []Claim {
	return slices.DeleteFunc(slices.Clone(r.Claims[name]), func(c Claim) bool {
		return r.expired(c) || !c.Ticket.before(ticket)
	})
}

// claim replaces a ticket's claims.
func (r *Replica) claim(holder Holder, ticket Ticket, needs []Need) {
	r.Claims.drop(func(c Claim) bool { return c.Ticket == ticket || r.expired(c) })
	for _, need := range needs {
		r.Claims[need.Name] = append(r.Claims[need.Name], Claim{need, ticket, holder, r.Now.Add(claimLife(len(needs))).UnixMicro()})
	}
}

// Reserve keeps what this replica holds of a need here until Release.
func (r *Replica) Reserve(need Need) {
	claims := r.Claims[need.Name]
	if i := slices.IndexFunc(claims, func(c Claim) bool { return c.Reserved() && r.isOwn(c) }); i >= 0 {
		claims[i].Mode, claims[i].Amount = claims[i].Mode.Join(need.Mode), max(claims[i].Amount, need.Amount)
		return
	}
	r.Claims[need.Name] = append(claims, Claim{Need: need, Ticket: reservedTicket, Holder: r.Self})
}

// Reservation returns what Reserve has kept of a lock or a counter.
func (r *Replica) Reservation(name string) (Need, bool) {
	for _, c := range r.Claims[name] {
		if c.Reserved() && r.isOwn(c) {
			return c.Need, true
		}
	}
	return Need{}, false
}

// Release ends all reservations. What they kept can then be given back.
func (r *Replica) Release() { r.Claims.drop(Claim.Reserved) }

// GiveBack returns to the DCs what this replica has borrowed of the locks and
// counters in needs and no longer claims, and says whom to tell.
func (r *Replica) GiveBack(needs []Need) []Member {
	if r.IsDC(r.Member) {
		return nil
	}
	tell := map[Member]bool{}
	for _, need := range needs {
		giveBack := r.returnLock
		if need.Mode == Rights {
			giveBack = r.returnRights
		}
		for _, h := range giveBack(need.Name) {
			tell[r.MemberOf(h)] = true
		}
	}
	return sortedKeys(tell)
}
