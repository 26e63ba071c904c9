package holding

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/synql-go/synql/antidote/column"
	"github.com/synql-go/synql/antidote/invariant"
	"github.com/synql-go/synql/antidote/reservation"
	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/value"
)

// CheckRights reports each counter whose rights do not add up to its distance from its bound, in
// which a holder has spent more than it had, or of which the guards have a wrong copy.
func (h *Holdings) CheckRights(e *compute.Engine, report func(compute.Mismatch)) {
	r := h.Replica()
	for _, t := range e.Tables {
		for _, c := range column.Counters(h.schema.Catalog().Table(t.Name)) {
			for handle, num := range e.Placed(t.Num) {
				tuple, row := h.State.Load(num), t.Read(handle, nil)
				if tuple == nil || row == nil {
					continue // that is a mismatch of its own
				}
				complain := func(problem string) {
					report(compute.Mismatch{Table: t.Name, Problem: fmt.Sprintf("row %v: %q: %s", row, c.Column.Name, problem)})
				}
				if sum, room := h.checkCounter(r, c.Name(tuple.ID), c.Amount, complain), c.Room(row[t.Find(c.Column.Name)]); sum != room {
					complain(fmt.Sprintf("its rights add up to %s, and it is %s from its bound", c.Amount(sum), c.Amount(room)))
				}
			}
		}
	}
	counters := map[string]bool{}
	for key := range h.State.Registers(placesSpace) {
		counters[counterOf(key)] = true
	}
	filled := h.filledGroups()
	for _, counter := range slices.Sorted(maps.Keys(counters)) {
		group, left := strings.CutPrefix(counter, invariant.LeftPrefix)
		inv := h.schema.Invariants().Counting(group)
		complain := func(problem string) {
			report(compute.Mismatch{Table: inv.Tables[0].Name, Problem: group + ": " + problem})
		}
		switch {
		case inv == nil: // it has been dropped
		case !left:
			h.checkCounter(r, counter, h.amounts(counter), complain)
		case inv.Limit > 0 && !filled[group]:
			complain(fmt.Sprintf("rows have left the group, and fewer than %d remain", inv.Limit))
		}
	}
}

func (h *Holdings) filledGroups() map[string]bool {
	filled := map[string]bool{}
	for _, inv := range h.schema.Invariants() {
		if query := inv.Filled(); query != "" {
			for row := range h.Conn.Rows(query) {
				filled[row.Text(0)] = true
			}
		}
	}
	return filled
}

// checkCounter returns the rights of all holders together.
func (h *Holdings) checkCounter(r *reservation.Replica, counter string, amount func(int64) value.Value, complain func(string)) (sum int64) {
	balances, overspent := r.Balances(counter), int64(0)
	for _, n := range balances {
		sum, overspent = sum+n, overspent+max(-n, 0)
	}
	if overspent > 0 {
		complain(fmt.Sprintf("%s more was spent than the spender had rights for", amount(overspent)))
	}
	if known := h.Conn.Int("SELECT amount FROM _synql_aql_rights WHERE counter = ?", value.OfText(counter)); known != balances[r.Self] {
		complain(fmt.Sprintf("this replica has rights for %s, and its guards count %s", amount(balances[r.Self]), amount(known)))
	}
	return sum
}
