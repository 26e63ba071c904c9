package migration

import (
	"slices"
	"strings"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// Renames returns the aliases of the columns that a migration renamed by
// copying their values, as frameworks do when they rebuild a table. No trigger
// follows such a rename, so it looks like one column dropped and another added.
func Renames(e *compute.Engine, from, to *schema.Model) (schema.Settings, error) {
	aliases, used := schema.Settings{}, false
	for _, former := range from.Tables {
		heir := to.ByNum(former.Num)
		if heir == nil || heir.KeyIdentity {
			continue
		}
		dropped, added := lacking(former, heir.ColumnWires), lacking(heir, slices.Concat(former.ColumnWires, former.Retired))
		if len(dropped) == 0 || len(added) == 0 {
			continue
		}
		if !used {
			if err := e.Use(from, to.Layout); err != nil {
				return nil, err
			}
			used = true
		}
		m := migrator{Engine: e}
		pairs := m.sample(e.Table(former.Num), heir, added)
		var renames [][2]int
		for _, old := range dropped {
			for i, column := range added {
				if copied(pairs, old, i, sameTarget(former, old, heir, column)) {
					renames = append(renames, [2]int{old, column})
				}
			}
		}
		for _, r := range renames {
			if !slices.ContainsFunc(renames, func(rival [2]int) bool { return (rival[0] == r[0]) != (rival[1] == r[1]) }) {
				aliases[schema.ColumnAlias.Key(heir.Wire, schema.Fold(heir.Columns[r[1]].Name), former.ColumnWires[r[0]])] = schema.Yes
			}
		}
	}
	return aliases, e.Conn.Err()
}

// lacking returns a table's stored columns that are not among wires.
func lacking(t *schema.Table, wires []string) (columns []int) {
	for i, c := range t.Columns {
		if c.Generated == "" && !t.IsLocalID(i) && i < t.Declared() && !slices.Contains(wires, t.ColumnWires[i]) {
			columns = append(columns, i)
		}
	}
	return columns
}

// pairing is a row as the state has it, and the values of its new columns.
type pairing struct{ before, added []value.Value }

// sample pairs rows with tuples by key, since a rebuild may renumber them.
func (m *migrator) sample(t *compute.Table, heir *schema.Table, added []int) (pairs []pairing) {
	key, before := matchColumns(t), map[fingerprint][]value.Value{}
	for _, num := range m.Placed(t.Num) {
		if tuple := m.State.Load(num); tuple != nil {
			row := m.Display(t, tuple)
			if before[m.fingerprint(t, key, row)] = row; len(before) == sampleRows {
				break
			}
		}
	}
	var names []string
	for _, column := range key {
		names = append(names, sqlite.Quote(heir.Columns[slices.Index(heir.ColumnWires, t.ColumnWires[column])].Name))
	}
	for _, column := range added {
		names = append(names, sqlite.Quote(heir.Columns[column].Name))
	}
	row := make([]value.Value, len(t.Columns))
	for found := range m.Conn.Rows("SELECT " + strings.Join(names, ", ") + " FROM main." + sqlite.Quote(heir.Name)) {
		for i, column := range key {
			row[column] = found.Value(i)
		}
		sum := m.fingerprint(t, key, row)
		if p := (pairing{before: before[sum]}); p.before != nil {
			for i := range added {
				p.added = append(p.added, found.Value(len(key)+i))
			}
			pairs = append(pairs, p)
			delete(before, sum)
		}
		if len(before) == 0 {
			break
		}
	}
	return pairs
}

// copied reports whether a new column has an old one's values, but for a few
// edits. A default can match by chance, so the rows that hold the commonest
// value do not count, unless the columns are alike in what they refer to.
func copied(pairs []pairing, old, added int, alike bool) bool {
	counts, commonest := map[value.Value]int{}, value.Value{}
	for _, p := range pairs {
		if counts[p.before[old]]++; !alike && counts[p.before[old]] > counts[commonest] {
			commonest = p.before[old]
		}
	}
	var same, telling, sameTelling int
	for _, p := range pairs {
		v := p.before[old]
		if v == p.added[added] {
			same++
		}
		if v != commonest {
			if telling++; v == p.added[added] {
				sameTelling++
			}
		}
	}
	return same*4 >= len(pairs)*3 && sameTelling*2 > telling
}

// sameTarget reports whether two columns refer to one table.
func sameTarget(former *schema.Table, old int, heir *schema.Table, column int) bool {
	return slices.ContainsFunc(former.Columns[old].Sources, func(a schema.Source) bool {
		return slices.ContainsFunc(heir.Columns[column].Sources, func(b schema.Source) bool { return a.Parent.Num == b.Parent.Num })
	})
}
