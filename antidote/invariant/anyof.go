package invariant

import (
	"fmt"
	"strings"

	"github.com/sqlc-dev/meyer/ast"
	"github.com/sqlc-dev/meyer/parser"

	"github.com/synql-go/synql/antidote/language"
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
			inv.addPairs(writesOf(t, other.columns), writesOf(t, c.columns), [2][]*language.Column{t.Key, t.Key}, Mask)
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
