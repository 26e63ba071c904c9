package invariant

import (
	"fmt"
	"slices"
	"strings"

	"github.com/sqlc-dev/meyer/ast"

	"github.com/synql-go/synql/antidote/guard"
	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/antidote/reservation"
)

func (q *query) rules(inv *Invariant) []guard.Rule {
	var rules []guard.Rule
	for _, u := range q.uses {
		event, row := guard.Insert, "NEW"
		if u.in.negative {
			event, row = guard.Delete, "OLD"
		}
		wanted := q.wanted(inv, u, row)
		for _, r := range on(event, u.table, u.columns()) {
			rules = append(rules, inv.refuse(r, row, q.check(u, row)))
			if wanted != "" {
				rules = append(rules, inv.require(q.ifItMatters(r, u), wanted))
			}
		}
		if wanted != "" && ordersInserts(u) {
			// Or this insert could bring back a deleted twin, with values that nobody locked.
			rules = append(rules, inv.require(guard.Rule{Table: u.table, On: guard.Insert}.UnlessFresh(),
				fmt.Sprintf("SELECT %s AS name, %d AS mode", guard.RowLock(u.table, "NEW"), reservation.Shared)))
		}
	}
	return rules
}

func ordersInserts(u *use) bool {
	return !u.table.LocksInserts() && len(language.Changeable(u.columns()...)) > 0
}

// wanted returns a query for the locks that a harmful write of row needs, or "".
func (q *query) wanted(inv *Invariant, u *use, row string) string {
	var selects []string
	for i, l := range q.locks {
		side := slices.Index(l.uses[:], u)
		if side < 0 {
			continue
		}
		mode := [...]reservation.Mode{reservation.Allow, reservation.Forbid}[side]
		if l.uses[0] == l.uses[1] {
			mode = reservation.Exclusive
		}
		selects = append(selects, fmt.Sprintf("SELECT %s AS name, %d AS mode", guard.Name(fmt.Sprintf("%s.%d", inv.id(), i+1), row, l.per[side]), mode))
	}
	return strings.Join(selects, " UNION ALL ")
}

// ifItMatters exempts a new row that fails a condition on its own values.
func (q *query) ifItMatters(r guard.Rule, u *use) guard.Rule {
	alias := language.Quote(u.alias)
	var conditions []string
	for _, c := range u.in.conjuncts {
		if !u.in.negative && q.readsOnly(c, u) {
			conditions = append(conditions, "("+q.text(c)+")")
		}
	}
	if len(conditions) == 0 {
		return r
	}
	return r.And(fmt.Sprintf("EXISTS (SELECT 1 FROM %s AS %s WHERE %s AND %s)",
		language.Quote(u.table.Name), alias, guard.SameKey(u.table, alias, "NEW"), strings.Join(conditions, " AND ")))
}

func (q *query) readsOnly(e ast.Expr, u *use) bool {
	trial, own := walker{source: q.source}, true
	trial.scalar(e, u.in, func(t term, _ ast.Node) { own = own && t.use == u })
	return own && trial.err == nil
}

// check returns the outermost SELECT around u, narrowed to the violations that
// a write of row can have a part in.
func (q *query) check(u *use, row string) string {
	top := u.in
	for top.block != nil {
		top = top.block
	}
	conditions := []string{"1"}
	for _, witness := range top.uses {
		per := equated(witness, u)
		if witness == u {
			per = [2][]*language.Column{u.table.Key, u.table.Key}
		}
		for i, c := range per[0] {
			conditions = append(conditions, fmt.Sprintf("%s.%s IS %s.%s", language.Quote(witness.alias), language.Quote(c.Name), row, language.Quote(per[1][i].Name)))
		}
	}
	if top.query.Where != nil {
		conditions[0] = "(" + q.text(top.query.Where) + ")"
	}
	from := ""
	if tables := top.query.From; len(tables) > 0 {
		from = " FROM " + q.source.Text[tables[0].Pos():tables[len(tables)-1].End()]
	}
	return "SELECT 1" + from + " WHERE " + strings.Join(conditions, " AND ")
}
