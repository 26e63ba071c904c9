package invariant

import (
	"fmt"
	"strings"

	"github.com/sqlc-dev/meyer/ast"
	"github.com/sqlc-dev/meyer/parser"

	"github.com/synql-go/synql/antidote/guard"
	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/antidote/reservation"
)

// anyOf is the form ANY OF: a mask, which is a lock for each condition of each row.
type anyOf struct {
	table      *language.Table
	conditions []condition
}

type condition struct {
	sql     string // true or false, never NULL
	columns []*language.Column
}

func (inv *Invariant) compileAnyOf(catalog *language.Catalog, t *language.Table) (form, error) {
	if len(inv.Terms) > maxUses {
		return nil, inv.Terms[maxUses].Errorf(0, "ANY OF takes %d conditions at most", maxUses)
	}
	m := &anyOf{table: t}
	for _, source := range inv.Terms {
		e, err := parser.ParseExpr(source.Text)
		if err != nil {
			return nil, syntaxError(source, err)
		}
		w, row := &walker{catalog: catalog, source: source}, &use{table: t, alias: t.Name}
		w.scalar(e, &block{uses: []*use{row}}, func(t term, at ast.Node) { w.read(t, at, nil) })
		if w.err != nil {
			return nil, w.err
		}
		c := condition{sql: "(CASE WHEN " + source.Text + " THEN 1 ELSE 0 END)", columns: row.columns()}
		if mixes(c.columns...) {
			inv.lockTogether(t, c.columns)
		}
		for _, other := range m.conditions {
			inv.addPairs(writesOf(t, other.columns), writesOf(t, c.columns), [2][]*language.Column{t.Key, t.Key}, byMask)
		}
		m.conditions = append(m.conditions, c)
	}
	return m, nil
}

func (m *anyOf) holds() string {
	terms := make([]string, len(m.conditions))
	for i, c := range m.conditions {
		terms[i] = c.sql
	}
	return "(" + strings.Join(terms, " OR ") + ")"
}

func (m *anyOf) violations() string {
	return fmt.Sprintf("SELECT * FROM %s WHERE NOT %s", language.Quote(m.table.Name), m.holds())
}

// rules let a write leave a condition false only with that one's lock as
// shared-allow, and a true one's as shared-forbid. Whoever then makes the true
// one false has seen this write, and must find a third.
func (m *anyOf) rules(inv *Invariant) []guard.Rule {
	var rules []guard.Rule
	var columns []*language.Column
	name := func(i int) string { return guard.Name(fmt.Sprintf("%s.%d", inv.id(), i+1), "NEW", m.table.Key) }
	for i, c := range m.conditions {
		columns = append(columns, c.columns...)
		var here, anywhere string
		for j, other := range m.conditions {
			if j != i {
				here += fmt.Sprintf(" WHEN %s AND %s THEN %s", other.sql, guard.Holds(name(j), fmt.Sprint(uint8(reservation.Forbid))), name(j))
				anywhere += fmt.Sprintf(" WHEN %s THEN %s", other.sql, name(j))
			}
		}
		if here == "" {
			continue
		}
		for _, r := range on(guard.Insert, m.table, c.columns) {
			if r.On == guard.Insert {
				r = r.UnlessFresh()
			}
			rules = append(rules, inv.require(r.And(guard.OfNew(m.table, "NOT "+c.sql+" AND "+m.holds())), fmt.Sprintf(
				"SELECT %s AS name, %d AS mode UNION ALL SELECT %s, %d",
				name(i), reservation.Allow, guard.OfNew(m.table, "CASE"+here+anywhere+" END"), reservation.Forbid)))
		}
	}
	// A row that passes through having no true condition has no mask to go by, and takes them all.
	var everyMask []string
	for i := range m.conditions {
		everyMask = append(everyMask, fmt.Sprintf("SELECT %s AS name, %d AS mode", name(i), reservation.Exclusive))
	}
	for _, r := range on(guard.Insert, m.table, columns) {
		if len(everyMask) > 1 {
			rules = append(rules, inv.require(r.And("NOT "+guard.IsEnforcing).And(guard.OfNew(m.table, "NOT "+m.holds())), strings.Join(everyMask, " UNION ALL ")))
		}
		rules = append(rules, inv.refuse(r, "NEW", m.violations()+" AND "+guard.SameKey(m.table, language.Quote(m.table.Name), "NEW")))
	}
	return rules
}
