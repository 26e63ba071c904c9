package reservation

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
)

// Balances returns each holder's rights in a counter, whose name has no slash.
// This replica's own can only be higher than it knows; the others' are a guess.
func (r *Replica) Balances(counter string) map[Holder]int64 {
	balances := map[Holder]int64{}
	for h, n := range r.Ledger.Earned(counter) {
		balances[r.heir(h)] += n
	}
	for pair, total := range r.Ledger.Scan(giftPrefix + counter + "/") {
		giver, receiver, _ := strings.Cut(pair, "/")
		n, _ := strconv.ParseInt(total, 10, 64)
		balances[r.heir(ParseHolder(giver))] -= n
		balances[r.heir(ParseHolder(receiver))] += n
	}
	return balances
}

// give adds to the total that this replica has ever given to a holder. A total
// counts once however often it is merged.
func (r *Replica) give(counter string, to Holder, n int64) { r.transfer(counter, r.Self, to, n) }

// Charge takes from the holder that this file was what it has spent in that one's name. That holder
// has never heard of this one, so nobody else writes the register.
func (r *Replica) Charge(counter string, former Holder, n int64) {
	r.transfer(counter, former, r.Self, n)
}

func (r *Replica) transfer(counter string, from, to Holder, n int64) {
	key := giftPrefix + counter + "/" + from.String() + "/" + to.String()
	total, _ := strconv.ParseInt(r.Ledger.Get(key), 10, 64)
	r.Ledger.Set(key, strconv.FormatInt(total+n, 10))
}

// kept returns the rights that this replica's claims before a ticket need.
func (r *Replica) kept(counter string, ticket Ticket) int64 {
	var n int64
	for _, c := range r.before(counter, ticket) {
		n += c.Amount
	}
	return n
}

// grantRights brings the asker's balance up to the amount, as far as it can.
// Between DCs it also evens out, so that the next write need not ask.
func (r *Replica) grantRights(from Member, req Request, need Need) {
	balances := r.Balances(need.Name)
	mine, theirs := balances[r.Self], balances[req.Holder]
	n := min(need.Amount-theirs, mine-r.kept(need.Name, req.Ticket))
	if r.IsDC(from) && r.IsDC(r.Member) {
		n = max(n, min((mine-theirs)/2, mine-r.kept(need.Name, lastTicket)))
	}
	if n > 0 {
		r.give(need.Name, req.Holder, n)
	}
}

// richest returns the other holders that have rights, DCs first, then by balance.
func (r *Replica) richest(balances map[Holder]int64) []Holder {
	holders := slices.DeleteFunc(sortedKeys(balances), func(h Holder) bool { return h == r.Self || balances[h] <= 0 })
	slices.SortStableFunc(holders, func(a, b Holder) int {
		return cmp.Or(r.rank(a)-r.rank(b), cmp.Compare(balances[b], balances[a]))
	})
	return holders
}

// rank puts DCs, which are meant to be up, before other holders.
func (r *Replica) rank(h Holder) int {
	if r.IsDC(r.MemberOf(h)) {
		return 0
	}
	return 1
}

// Donor returns the DC that this one should even out with before it runs dry:
// the richest, if that has more than twice as much.
func (r *Replica) Donor(balances map[Holder]int64) (Member, bool) {
	if !r.IsDC(r.Member) {
		return "", false
	}
	for _, h := range r.richest(balances) {
		if m := r.MemberOf(h); r.IsDC(m) && m != r.Member {
			return m, (balances[h]-2)/2 >= balances[r.Self] && balances[h] >= 2
		}
	}
	return "", false
}

// returnRights gives back what was borrowed and is not claimed, and returns
// the holder it went to. What this replica has earned stays.
func (r *Replica) returnRights(counter string) []Holder {
	balances := r.Balances(counter)
	n := balances[r.Self] - max(r.Ledger.Earned(counter)[r.Self], r.kept(counter, lastTicket))
	if n <= 0 {
		return nil
	}
	home := r.origin()
	for _, h := range sortedKeys(balances) {
		if r.rank(h) == 0 && r.Ledger.Get(giftPrefix+counter+"/"+h.String()+"/"+r.Self.String()) != "" {
			home = h
		}
	}
	r.give(counter, home, n)
	return []Holder{home}
}

// Origin returns the first replica, or its heir.
func (r *Replica) Origin() Holder { return r.origin() }

// MovedCounters returns the counters whose rights have ever been given.
func (r *Replica) MovedCounters() []string {
	counters := map[string]bool{}
	for key := range r.Ledger.Scan(giftPrefix) {
		counter, _, _ := strings.Cut(key, "/")
		counters[counter] = true
	}
	return sortedKeys(counters)
}
