package antidote

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/synql-go/synql/antidote/column"
	"github.com/synql-go/synql/antidote/guard"
	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/antidote/reservation"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/p2p"
	"github.com/synql-go/synql/replicated"
)

func (r *run) show(ctx context.Context, s *language.Statement) (Result, error) {
	switch s.Kind {
	case language.ShowTables:
		return r.showTables(), nil
	case language.ShowIndexes:
		return r.showIndexes(s.Table)
	}
	replica, _ := r.withClaims()
	var records [][]byte
	for _, record := range r.State.Registers(replicated.Records) {
		records = append(records, []byte(record.S))
	}
	roster, err := p2p.ReadRoster(ctx, withRecords{r.m.file, records})
	if err != nil {
		return Result{}, err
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
	return r.showRights(replica, name), nil
}

// withRecords is the file as seen from inside a transaction, which must not wait for another.
type withRecords struct {
	p2p.Store
	records [][]byte
}

func (s withRecords) Records(context.Context) ([][]byte, error) { return s.records, nil }

func (r *run) showTables() Result {
	result := Result{Columns: []string{"name", "kind", "policy"}}
	for _, o := range schema.List(r.Conn).Tables() {
		row := []value.Value{text(o.Name), text("synql"), {}}
		if t := r.catalog().Table(o.Name); t != nil {
			if row[1] = text("aql"); t.Policy != language.NoPolicy {
				row[2] = text(t.Policy.String())
			}
		} else if model, err := r.Model(); err == nil && model.Table(o.Name) == nil {
			row[1] = text("local")
		}
		result.Rows = append(result.Rows, row)
	}
	return result
}

func (r *run) showIndexes(table string) (Result, error) {
	if !hasTable(r.Conn, table) {
		return Result{}, fmt.Errorf("no such table: %s", table)
	}
	result := Result{Columns: []string{"name", "unique", "columns"}}
	for row := range r.Conn.Rows(`SELECT l.name, l."unique", (SELECT group_concat(coalesce(name, '(expression)'), ', ') FROM pragma_index_info(l.name))
		FROM pragma_index_list(?) AS l WHERE l.name NOT GLOB '_synql*' ORDER BY l.seq DESC`, text(table)) {
		result.Rows = append(result.Rows, []value.Value{row.Value(0), row.Value(1), row.Value(2)})
	}
	return result, nil
}

func showLocks(replica *reservation.Replica, name func(reservation.Holder) string) Result {
	locks := replica.MovedLocks()
	for lock := range replica.Claims {
		if need, reserved := replica.Reservation(lock); reserved && need.Mode != reservation.Rights {
			locks = append(locks, lock)
		}
	}
	slices.Sort(locks)
	result := Result{Columns: []string{"lock", "here", "reserved", "holders"}}
	for _, lock := range slices.Compact(locks) {
		var holders []string
		for _, h := range replica.LockHolders(lock) {
			holders = append(holders, name(h))
		}
		_, reserved := replica.Reservation(lock)
		result.Rows = append(result.Rows, []value.Value{text(lock), text(replica.Held(lock).String()), value.OfBool(reserved), text(strings.Join(holders, ", "))})
	}
	return result
}

func (r *run) showRights(replica *reservation.Replica, name func(reservation.Holder) string) Result {
	result := Result{Columns: []string{"counter", "here", "reserved", "elsewhere"}}
	if !r.active() {
		return result
	}
	for row := range r.Conn.Rows("SELECT name, amount, counter FROM _synql_aql_rights ORDER BY name") {
		amount := r.amounts(row.Text(0))
		var elsewhere []string
		balances := replica.Balances(row.Text(2))
		for _, h := range slices.Sorted(maps.Keys(balances)) {
			if h != replica.Self && balances[h] != 0 {
				elsewhere = append(elsewhere, name(h)+" "+amount(balances[h]).String())
			}
		}
		slices.Sort(elsewhere)
		reserved, _ := replica.Reservation(row.Text(2))
		result.Rows = append(result.Rows, []value.Value{
			row.Value(0), amount(row.Int(1)), amount(min(reserved.Amount, row.Int(1))), text(strings.Join(elsewhere, ", ")),
		})
	}
	return result
}

// amounts returns what turns units into amounts, for the rights that guards know by a name.
func (r *run) amounts(name string) func(int64) value.Value {
	for _, t := range r.model.Tables {
		for _, c := range column.Counters(t) {
			if guard.IsRightsName(t, c.Column, c.Bound, name) {
				return c.Amount
			}
		}
	}
	return value.OfInt
}
