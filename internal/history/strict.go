package history

import (
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated/mergetype"
)

// Statement takes back one row of an AQL table, whose writes need locks and so go through SQL.
// It changes no row if that has been changed since.
type Statement struct {
	Row
	SQL  string
	Args []value.Value

	num     compute.Num
	counted []int // the columns whose differences it takes back
}

// Statements returns those for one table, or for all for nil: deletes with children first, then inserts and updates with parents first.
func (c *Change) Statements(only *compute.Table) (statements []Statement) {
	byTable := map[*compute.Table][]Statement{}
	for num := range c.nums.All() {
		if t := c.e.Table(int64(c.e.Record(num).Table)); t == nil || !t.KeyIdentity || only != nil && t != only {
			continue
		}
		if row, ok := c.row(num); ok {
			if s := c.statementFor(num, row); s.SQL != "" {
				byTable[row.Table] = append(byTable[row.Table], s)
			}
		}
	}
	for _, t := range slices.Backward(c.e.Tables) {
		for _, s := range slices.Backward(byTable[t]) {
			if s.Before == nil {
				statements = append(statements, s)
			}
		}
	}
	for _, t := range c.e.Tables {
		statements = append(statements, slices.DeleteFunc(byTable[t], func(s Statement) bool { return s.Before == nil })...)
	}
	return statements
}

func (c *Change) statementFor(num compute.Num, row Row) Statement {
	s := Statement{Row: row, num: num}
	t, now, after, _ := c.versions(num)
	var names, marks, sets, conditions []string
	var values, guards []value.Value
	for i, column := range t.Columns[:t.Declared()] {
		name := sqlite.Quote(column.Name)
		keyed := slices.ContainsFunc(t.Keys[:min(1, len(t.Keys))], func(key *schema.Key) bool { return slices.Contains(key.Uses, i) }) || i == t.Alias
		changed := row.Before != nil && row.After != nil && row.Before[i] != row.After[i]
		difference, numeric := value.Value{}, false
		if changed && counts(column) {
			difference, numeric = mergetype.Moved(value.OfInt(0), row.After[i], row.Before[i])
		}
		switch {
		case column.Generated != "", numeric && c.takenBack(t, i, now, after):
		case row.After == nil:
			if names, marks, values = append(names, name), append(marks, "?"), append(values, row.Before[i]); keyed {
				conditions, guards = append(conditions, name+" IS ?"), append(guards, row.Before[i])
			}
		case numeric:
			sets, values, s.counted = append(sets, name+" = "+name+" + ?"), append(values, difference), append(s.counted, i)
		case changed:
			sets, values = append(sets, name+" = ?"), append(values, row.Before[i])
			fallthrough
		case keyed || row.Before == nil:
			conditions, guards = append(conditions, name+" IS ?"), append(guards, row.After[i])
		}
	}
	table, where := sqlite.Quote(t.Name), strings.Join(conditions, " AND ")
	switch s.Args = append(values, guards...); {
	case row.Before == nil:
		s.SQL = fmt.Sprintf("DELETE FROM %s WHERE %s", table, where)
	case row.After == nil:
		s.SQL = fmt.Sprintf("INSERT INTO %s (%s) SELECT %s WHERE NOT EXISTS (SELECT 1 FROM %[1]s WHERE %[4]s)", table, strings.Join(names, ", "), strings.Join(marks, ", "), where)
	case len(sets) > 0:
		s.SQL = fmt.Sprintf("UPDATE %s SET %s WHERE %s", table, strings.Join(sets, ", "), where)
	}
	return s
}
