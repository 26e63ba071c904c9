package holding

import (
	"slices"
	"strings"

	"github.com/synql-go/synql/antidote/column"
	"github.com/synql-go/synql/antidote/guard"
	"github.com/synql-go/synql/antidote/reservation"
	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/sqlite"
)

// Subject returns the lock that a register is about, or "".
func (*Holdings) Subject(space, key string) string {
	if space != ledgerSpace {
		return ""
	}
	lock, _, _ := reservation.Subject(key)
	return lock
}

// Spares reports whether a table's deleted rows must be kept. A row that came back from a replica
// which had missed some of a bounded counter's history would have more rights than its value allows.
func (*Holdings) Spares(t *compute.Table) bool {
	return slices.ContainsFunc(t.Types, column.IsBounded) && (t.UpdateWins || len(t.Referrers) > 0)
}

// Forgetting forgets the locks of rows and values that are gone, and those that are back where they began.
func (h *Holdings) Forgetting() error {
	if !h.schema.Active() || h.Holder() == 0 {
		return nil
	}
	r, _ := h.withClaims()
	var unused func(string) bool
	home, here := r.Tidy(func(lock string) bool {
		if unused == nil {
			unused = h.unusedLocks(r.MovedLocks())
		}
		return unused(lock)
	})
	if len(home)+len(here) > 0 {
		h.State.ForgetRegisters(ledgerSpace, func(lock string) bool { return home[lock] || here[lock] }, len(here) == 0)
	}
	return h.Conn.Err()
}

// unusedLocks tells which of some locks are named after a row, or a unique value, that no table has.
func (h *Holdings) unusedLocks(locks []string) func(string) bool {
	unused := map[string]bool{}
	for _, t := range h.schema.Catalog().Tables {
		names, prefixes := guard.LocksOfRow(t)
		for _, lock := range locks {
			if slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(lock, prefix) }) {
				unused[lock] = true
			}
		}
		for _, name := range names {
			for row := range h.Conn.Rows("SELECT " + name + " FROM main." + sqlite.Quote(t.Name) + " AS NEW") {
				delete(unused, row.Text(0))
			}
		}
	}
	return func(lock string) bool { return unused[lock] }
}
