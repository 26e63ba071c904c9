package holding

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/synql-go/synql/antidote/column"
	"github.com/synql-go/synql/antidote/guard"
	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/antidote/reservation"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/p2p/member"
	"github.com/synql-go/synql/replicated"
)

// Show runs SHOW LOCKS or SHOW RIGHTS, in the transaction of h.
func (b *Broker) Show(ctx context.Context, h *Holdings, s *language.Statement) (sqlite.Result, error) {
	replica, _ := h.withClaims()
	var records [][]byte
	for _, record := range h.State.Registers(replicated.Records) {
		records = append(records, []byte(record.S))
	}
	roster, err := member.ReadRoster(ctx, withRecords{b.file, records})
	if err != nil {
		return sqlite.Result{}, err
	}
	name := func(h reservation.Holder) string {
		if member, ok := roster.Get(string(replica.MemberOf(h))); ok {
			return member.Name
		}
		return h.String()
	}
	if s.Kind == language.ShowLocks {
		return showLocks(replica, name), nil
	}
	return h.showRights(replica, name), nil
}

// withRecords is the file as seen from inside a transaction, which must not wait for another.
type withRecords struct {
	member.Store
	records [][]byte
}

func (s withRecords) Records(context.Context) ([][]byte, error) { return s.records, nil }

func showLocks(replica *reservation.Replica, name func(reservation.Holder) string) sqlite.Result {
	locks := replica.MovedLocks()
	for lock := range replica.Claims {
		if need, reserved := replica.Reservation(lock); reserved && need.Mode != reservation.Rights {
			locks = append(locks, lock)
		}
	}
	slices.Sort(locks)
	result := sqlite.Result{Columns: []string{"lock", "here", "reserved", "holders"}}
	for _, lock := range slices.Compact(locks) {
		var holders []string
		for _, holder := range replica.LockHolders(lock) {
			holders = append(holders, name(holder))
		}
		_, reserved := replica.Reservation(lock)
		result.Rows = append(result.Rows, []value.Value{value.OfText(lock), value.OfText(replica.Held(lock).String()), value.OfBool(reserved), value.OfText(strings.Join(holders, ", "))})
	}
	return result
}

func (h *Holdings) showRights(replica *reservation.Replica, name func(reservation.Holder) string) sqlite.Result {
	result := sqlite.Result{Columns: []string{"counter", "here", "reserved", "elsewhere"}}
	if !h.schema.Active() {
		return result
	}
	for row := range h.Conn.Rows("SELECT name, amount, counter FROM _synql_aql_rights ORDER BY name") {
		amount := h.amounts(row.Text(0))
		var elsewhere []string
		balances := replica.Balances(row.Text(2))
		for _, holder := range slices.Sorted(maps.Keys(balances)) {
			if holder != replica.Self && balances[holder] != 0 {
				elsewhere = append(elsewhere, name(holder)+" "+amount(balances[holder]).String())
			}
		}
		slices.Sort(elsewhere)
		reserved, _ := replica.Reservation(row.Text(2))
		result.Rows = append(result.Rows, []value.Value{
			row.Value(0), amount(row.Int(1)), amount(min(reserved.Amount, row.Int(1))), value.OfText(strings.Join(elsewhere, ", ")),
		})
	}
	return result
}

// amounts returns what turns units into amounts, for the rights that guards know by a name.
func (h *Holdings) amounts(name string) func(int64) value.Value {
	if inv := h.schema.Invariants().Counting(name); inv != nil {
		return func(places int64) value.Value { return column.Amount(places, inv.Scale()) }
	}
	for _, t := range h.schema.Catalog().Tables {
		for _, c := range column.Counters(t) {
			if guard.IsRightsName(t, c.Column, c.Bound, name) {
				return c.Amount
			}
		}
	}
	return value.OfInt
}
