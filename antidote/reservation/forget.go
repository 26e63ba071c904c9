package reservation

import "slices"

// Tidy decides what becomes of the registers of moved locks. A lock without any is with the
// first DC, so to forget them is to move it there, which only the holder of all its shares may do.
// It returns the locks that are there already, and the unused ones that are wholly here.
// It sends to the first DC what is here of the other unused ones, to be forgotten there.
func (r *Replica) Tidy(unused func(lock string) bool) (home, here map[string]bool) {
	home, here = map[string]bool{}, map[string]bool{}
	origin := share{holder: r.origin(), home: r.origin()}
	for _, lock := range r.MovedLocks() {
		shares := r.shares(lock)
		switch mine := len(heldBy(shares, r.Self)); {
		case mine == 0 || slices.ContainsFunc(r.before(lock, lastTicket), r.isOwn):
		case r.turn(lock) == Allow && !slices.ContainsFunc(shares, func(s share) bool { return s != origin }):
			home[lock] = true
		case !unused(lock):
		case mine == len(shares):
			here[lock] = true
		default:
			r.move(lock, func(int, share) share { return origin })
		}
	}
	return home, here
}
