package plan

import (
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
)

// Hints are guesses that are only ever printed: a column's name does not make its table clear.

// maxKinds bounds the tables that are suggested for one polymorphic column.
const maxKinds = 20

// typeColumn returns the column that would name the table of a polymorphic
// reference, as record_type does for record_id, or -1.
func typeColumn(t *schema.Table, column int) int {
	parts, saysID := stem(t.Columns[column].Name)
	return slices.IndexFunc(t.Columns, func(c *schema.Column) bool {
		return saysID && c.Affinity == schema.TextAffinity && slices.Equal(words(c.Name), append(slices.Clone(parts), "type"))
	})
}

// polymorphic returns a guess for each table that the rows name beside a column.
func polymorphic(m *lexicon, conn *sqlite.Conn, t *schema.Table, column int) (guesses []Guess) {
	when := typeColumn(t, column)
	if when < 0 {
		return nil
	}
	name := t.Columns[when].Name
	for row := range conn.Rows(fmt.Sprintf("SELECT DISTINCT %[1]s FROM main.%[2]s WHERE %[1]s <> '' ORDER BY 1 LIMIT %[3]d",
		sqlite.Quote(name), sqlite.Quote(t.Name), maxKinds)) {
		condition := name + "=" + row.Text(0)
		if _, parents := bestFits(m, t, row.Text(0)+"_id"); len(parents) == 1 && !refersTo(t, column, parents[0]) {
			guesses = append(guesses, Guess{t, column, parents[0], "only where " + condition, condition})
		}
	}
	return guesses
}

func refersTo(t *schema.Table, column int, parent *schema.Table) bool {
	return slices.ContainsFunc(t.Refs, func(r *schema.Ref) bool { return r.Parent == parent && slices.Contains(r.Columns, column) })
}

// nearMiss describes a column that names no table clearly, but still looks like a reference.
func nearMiss(m *lexicon, conn *sqlite.Conn, t *schema.Table, column int) (*schema.Table, string) {
	c := m.column(t.Columns[column].Name)
	parts, saysID := c.parts, c.saysID
	if len(parts) == 0 || !slices.ContainsFunc(m.Tables, func(p *schema.Table) bool { return p.LocalID }) {
		return nil, ""
	}
	if when := typeColumn(t, column); when >= 0 {
		return nil, fmt.Sprintf("its table seems to depend on %q", t.Columns[when].Name)
	}
	last, noun := parts[len(parts)-1], c.nouns[len(parts)-1]
	glued, gluedID := strings.CutSuffix(last, "id")
	gluedID = gluedID && len(schema.Fold(t.Columns[column].Name)) > 2 && !slices.Contains([]string{"paid", "valid", "void", "grid"}, last)
	var parents []*schema.Table
	for _, named := range m.parents() {
		parent, name := named.Table, named.noun
		switch {
		case !parent.LocalID:
			continue
		case parent == t && strings.HasSuffix(last, "parent"): // ZPARENT
		case parent != t && len(parts[0]) >= 3 && strings.HasPrefix(named.folded, parts[0]): // userCreatorId: users
		case len(noun) >= 3 && strings.HasSuffix(name, noun) && len(parts) > 1 && (noun == last || t.InKey(column)): // from_visit: history_visits
		case parent != t && gluedID && glued != "" && len(parts) == 1 && strings.HasPrefix(name, glued[:1]): // nid: notes
		default:
			continue
		}
		if found, all := matches(conn, t, column, parent); found == all && all > 0 {
			parents = append(parents, parent)
		}
	}
	switch {
	case len(parents) == 1:
		return parents[0], "its name does not say so clearly"
	case len(parents) > 1:
		return parents[0], fmt.Sprintf("its values are also ids of %q", parents[1].Name)
	case saysID || gluedID || last == "fk":
		return nil, "no table has such a name"
	}
	return nil, ""
}
