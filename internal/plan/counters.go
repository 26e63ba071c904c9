package plan

import (
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/plan/evidence"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
)

// counters finds numbers that are kept by adding to them. A name alone is never enough: a
// value that each replica sets to the same thing, such as a page count, would be added twice.
func counters(s survey) (advice []Advice) {
	tallies := s.objects.Tallies()
	for _, t := range s.Model.Tables {
		for i, c := range t.Columns {
			if c.Merge != "" || c.Generated != "" || c.Affinity == schema.TextAffinity || t.InKey(i) || t.InRef(i) || t.InCheck(i) {
				continue
			}
			name := t.Name + "." + c.Name
			a := Advice{Choice: Choice{"merge", name + "=counter"}, Sure: true, Table: t}
			switch adds, written := tallies[schema.Join(schema.Fold(t.Name), schema.Fold(c.Name))]; {
			case isCoreDataCounter(t) && c.Name == "Z_MAX":
				a.Text = fmt.Sprintf("Core Data takes its next id from %q. Unless that adds up, it picks an id that a merge has used.", name)
			case adds:
				a.Text = fmt.Sprintf("Triggers keep the total %q. If two replicas change it, only the later change counts.", name)
			case written:
				continue
			default:
				r := countedBy(t, c)
				if r == nil {
					continue
				}
				a.Sure = countHolds(s.conn, t, c, r)
				a.Text = fmt.Sprintf("%q seems to count rows of %q. If two replicas change it, only the later change counts.", name, r.Table.Name)
			}
			advice = append(advice, a)
		}
	}
	return advice
}

// isCoreDataCounter reports whether a table is where Core Data keeps the last id of each entity.
func isCoreDataCounter(t *schema.Table) bool {
	return t.Name == "Z_PRIMARYKEY" && t.Find("Z_ENT") >= 0 && t.Find("Z_MAX") >= 0
}

// countedBy returns the reference whose rows a column is named for, as in replies_count or num_replies.
func countedBy(t *schema.Table, c *schema.Column) *schema.Ref {
	parts := words(c.Name)
	switch last := len(parts) - 1; {
	case last > 0 && parts[last] == "count":
		parts = parts[:last]
	case last > 0 && parts[0] == "num":
		parts = parts[1:]
	default:
		return nil
	}
	for _, r := range t.Referrers {
		if len(r.Columns) == 1 && slices.Contains(evidence.Nouns(words(r.Table.Name)), evidence.Nouns(parts)[0]) {
			return r
		}
	}
	return nil
}

// countHolds reports whether each row has its true count. Where all are zero
// that shows nothing, and only the name that Rails gives a counter cache will do.
func countHolds(conn *sqlite.Conn, t *schema.Table, c *schema.Column, r *schema.Ref) bool {
	where := "1"
	if r.When >= 0 {
		where = sqlite.Quote(r.Table.Columns[r.When].Name) + " = " + sqlite.Literal(r.Is)
	}
	var wrong, shown int64
	for row := range conn.Rows(fmt.Sprintf(`SELECT count(*) FILTER (WHERE coalesce(p.%[1]s, 0) <> coalesce(c.n, 0)), count(c.n) FROM main.%[2]s p
		LEFT JOIN (SELECT %[3]s AS id, count(*) AS n FROM main.%[4]s WHERE %[5]s GROUP BY 1) c ON c.id = p.%[6]s`,
		sqlite.Quote(c.Name), sqlite.Quote(t.Name), sqlite.Quote(r.Table.Columns[r.Columns[0]].Name), sqlite.Quote(r.Table.Name),
		where, sqlite.Quote(t.Columns[r.ParentColumns[0]].Name))) {
		wrong, shown = row.Int(0), row.Int(1)
	}
	return wrong == 0 && (shown > 0 || c.Name == r.Table.Name+"_count" && strings.Join(words(r.Table.Name), "_") != singularEnd(r.Table.Name))
}
