package reservation

import "slices"

// Attempt is one transaction's wait for all that it has needed so far.
type Attempt struct {
	Ticket Ticket
	// Reserve tells lenders that what is borrowed will not come back soon.
	Reserve bool

	needs   []Need
	index   map[string]int
	down    map[Member]bool
	heard   map[Member]bool // answered since a holder was last found down
	claimed map[Member]bool
	lives   map[Member]Holder
	refused map[Member]int // answers so far, which did not end the wait

	outranked bool // since the last step
}

// Request asks a member for whatever it holds of some needs. The answer is
// the member's changes, which hold any transfers. A request may be lost,
// repeated or late. One without needs says that its ticket has stopped waiting.
type Request struct {
	Holder  Holder `cbor:"1,keyasint"`
	Ticket  Ticket `cbor:"2,keyasint"`
	Needs   []Need `cbor:"3,keyasint,omitempty"`
	Reserve bool   `cbor:"4,keyasint,omitempty"`
}

// Grant answers a request, after the asker's changes have been merged. It
// reports whether the request left a claim here, which its asker should end.
func (r *Replica) Grant(from Member, req Request) (claimed bool) {
	known := r.MemberOf(req.Holder)
	if req.Holder == r.Self || r.heir(req.Holder) != req.Holder || known != "" && known != from || req.Ticket == reservedTicket {
		return false
	}
	if known == "" && len(req.Needs) > 0 {
		r.Ledger.Set(memberPrefix+req.Holder.String(), string(from))
	}
	var unmet []Need
	for _, need := range req.Needs {
		if need.Mode == Rights {
			r.grantRights(from, req, need)
		} else if !r.grantLock(from, req, need) {
			unmet = append(unmet, need)
		}
	}
	// Without this claim, a share could pass among younger transactions
	// forever, one step ahead of the asker.
	r.claim(req.Holder, req.Ticket, unmet)
	return len(unmet) > 0
}

// Outranked reports whether an older transaction waits here for a lock that the asker has borrowed.
func (r *Replica) Outranked(req Request) bool {
	waits := func(c Claim) bool { return !c.Reserved() && c.Mode != Rights }
	lent := func(s share) bool { return s.holder == req.Holder && s.home != s.holder }
	for lock := range r.Claims {
		if slices.ContainsFunc(r.before(lock, req.Ticket), waits) && slices.ContainsFunc(r.shares(lock), lent) {
			return true
		}
	}
	return false
}

// NewAttempt starts a wait.
func NewAttempt(ticket Ticket) *Attempt {
	return &Attempt{
		Ticket: ticket, index: map[string]int{}, lives: map[Member]Holder{},
		down: map[Member]bool{}, heard: map[Member]bool{}, claimed: map[Member]bool{}, refused: map[Member]int{},
	}
}

// Add notes a need.
func (a *Attempt) Add(need Need) {
	i, ok := a.index[need.Name]
	if !ok {
		a.index[need.Name] = len(a.needs)
		a.needs = append(a.needs, need)
		return
	}
	a.needs[i].Mode, a.needs[i].Amount = a.needs[i].Mode.Join(need.Mode), max(a.needs[i].Amount, need.Amount)
}

// Needs returns all that was added.
func (a *Attempt) Needs() []Need { return a.needs }

// Answered notes a member's answer, once its changes have been merged.
func (a *Attempt) Answered(m Member, claimed bool) {
	a.heard[m], a.claimed[m] = true, claimed
	a.refused[m]++
}

// Outranked notes that an older transaction waits for what this one has borrowed.
func (a *Attempt) Outranked() { a.outranked = true }

// Met notes which holder a member is now. What its earlier lives held is out of reach.
func (a *Attempt) Met(m Member, h Holder) { a.lives[m] = h }

// Waive gives up on rights that are not there to be had.
func (a *Attempt) Waive(need Need) { a.needs[a.index[need.Name]].Amount = 0 }

// Failed notes that a member could not be reached.
func (a *Attempt) Failed(m Member) {
	a.down[m] = true
	clear(a.heard)
}

// AskAgain forgets which members could not be reached.
func (a *Attempt) AskAgain() { clear(a.down) }

// Outcome is where an attempt stands.
type Outcome uint8

// The outcomes, each of which overrides those before it.
const (
	Held        Outcome = iota // all is here
	Waiting                    // send the requests, then take another step
	Unreachable                // a holder is down, and no DC knows better
	Exhausted                  // a counter has fewer rights in all than are needed
)

// Step is what an attempt does next.
type Step struct {
	Outcome  Outcome
	Requests map[Member]Request
	// Missing is the need that decided the outcome, and Holder one who has it.
	Missing Need
	Holder  Holder
}

func (s *Step) decide(outcome Outcome, need Need, holder Holder) {
	if outcome > s.Outcome {
		s.Outcome, s.Missing, s.Holder = outcome, need, holder
	}
}

// Step claims an attempt's needs, and plans one round of parallel requests.
//
// Nobody can ask a borrower that does not listen. So one that has only part of
// its needs gives that back for an older transaction, or each would wait for the other.
func (r *Replica) Step(a *Attempt) Step {
	step := r.plan(a)
	if a.outranked && step.Outcome == Waiting && !r.IsDC(r.Member) {
		r.claim(r.Self, a.Ticket, nil)
		for _, home := range r.GiveBack(a.needs) {
			a.claimed[home] = true // it hears with the next request, or at the finish
		}
		step = r.plan(a)
	}
	a.outranked = false
	return step
}

func (r *Replica) plan(a *Attempt) Step {
	r.claim(r.Self, a.Ticket, a.needs)
	p := planner{Replica: r, attempt: a, step: Step{Requests: map[Member]Request{}}}
	for _, need := range a.needs {
		if need.Mode == Rights {
			p.planRights(need)
		} else {
			p.planLock(need)
		}
	}
	return p.step
}

// Finish ends an attempt, whether or not its transaction commits. It returns
// the members that should get a request without needs.
func (r *Replica) Finish(a *Attempt) []Member {
	r.claim(r.Self, a.Ticket, nil)
	tell := r.GiveBack(a.needs)
	for _, m := range sortedKeys(a.claimed) {
		if a.claimed[m] && !a.down[m] && !slices.Contains(tell, m) {
			tell = append(tell, m)
		}
	}
	return tell
}

type planner struct {
	*Replica
	attempt *Attempt
	step    Step
}

func (p *planner) reachable(h Holder) bool {
	m := p.MemberOf(h)
	life, met := p.attempt.lives[m]
	return m != "" && m != p.Member && !p.attempt.down[m] && (!met || life == h)
}

func (p *planner) ask(m Member, need Need) {
	req := p.step.Requests[m]
	if n := len(req.Needs); n == 0 || req.Needs[n-1].Name != need.Name {
		p.step.Requests[m] = Request{p.Self, p.attempt.Ticket, append(req.Needs, need), p.attempt.Reserve}
	}
}

// askAround turns to the DCs when a holder is down, since it may have passed
// on what it held. A borrower does not listen but is soon done, so it is waited for.
func (p *planner) askAround(need Need, holder Holder, borrowed bool) {
	outcome := Unreachable
	if borrowed && p.IsDC(p.Member) {
		outcome = Waiting
	}
	for _, m := range p.OtherDCs() {
		if !p.attempt.down[m] && (borrowed || !p.attempt.heard[m]) {
			p.ask(m, need)
			outcome = Waiting
		}
	}
	p.step.decide(outcome, need, holder)
}

func (p *planner) planLock(need Need) {
	if held := p.Held(need.Name); held&need.Mode != 0 {
		if held&Exclusive != 0 {
			p.setTurn(need.Name, need.Mode)
		}
		return
	}
	shares := p.shares(need.Name)
	if !p.needsAll(need.Name, need.Mode) {
		shares = []share{p.nearestShare(shares)}
	}
	for _, s := range shares {
		switch {
		case s.holder == p.Self:
		case p.reachable(s.holder):
			p.ask(p.MemberOf(s.holder), need)
			p.step.decide(Waiting, need, s.holder)
		default:
			p.askAround(need, s.holder, s.holder != s.home && !s.reserved)
		}
	}
}

// nearestShare picks the one share to ask for: this DC's own, else one at a
// DC, and another if its holder is down or keeps refusing.
func (p *planner) nearestShare(shares []share) share {
	cost := func(s share) int {
		if !p.reachable(s.holder) {
			return 1 << 30
		}
		return p.rank(s.holder) + p.attempt.refused[p.MemberOf(s.holder)]
	}
	best := shares[max(p.ownShare(p.Member), 0)]
	for _, s := range shares {
		if cost(s) < cost(best) {
			best = s
		}
	}
	return best
}

func (p *planner) planRights(need Need) {
	balances := p.Balances(need.Name)
	short := need.Amount - balances[p.Self]
	if short <= 0 {
		return
	}
	donors := p.richest(balances)
	var elsewhere int64
	for _, h := range donors {
		elsewhere += balances[h]
	}
	if elsewhere < short {
		p.step.decide(Exhausted, need, 0)
		return
	}
	// A donor that has answered and still has rights is keeping them.
	slices.SortStableFunc(donors, func(a, b Holder) int {
		return p.attempt.refused[p.MemberOf(a)] - p.attempt.refused[p.MemberOf(b)]
	})
	up := slices.DeleteFunc(slices.Clone(donors), func(h Holder) bool { return !p.reachable(h) })
	var inReach int64
	for _, h := range up {
		inReach += balances[h]
	}
	if inReach < short {
		p.askAround(need, donors[slices.IndexFunc(donors, func(h Holder) bool { return !p.reachable(h) })], false)
		return
	}
	for i := 0; short > 0; i++ {
		part := min(short, balances[up[i]])
		p.ask(p.MemberOf(up[i]), Need{need.Name, Rights, balances[p.Self] + part})
		p.step.decide(Waiting, need, up[i])
		short -= part
	}
}
