package schema

import (
	"slices"
)

// rowidWire is the wire name of a rowid that is modelled as a column.
const rowidWire = "\x00rowid"

// withRowid returns a table with no INTEGER PRIMARY KEY as if it had one, in a
// last column that stands for its rowid. That is needed where the rowid means something.
func withRowid(b *Binding) *Binding {
	bound, d := *b, *b.Definition
	bound.Definition, d.Alias, d.Implicit = &d, len(b.Columns), true
	d.Columns = append(slices.Clip(b.Columns), ColumnDef{Name: b.Rowid(), Type: "INTEGER", Collation: Binary})
	bound.ColumnWires = append(slices.Clip(b.ColumnWires), rowidWire)
	return &bound
}

// rowidMatters reports whether a table's hidden rowid is referred to, or stands in a CHECK.
func (m *Model) rowidMatters(b *Binding, wires []string) bool {
	if !b.HiddenRowid() || b.Rowid() == "" {
		return false
	}
	for key := range m.Settings.Under(RowidReference) {
		if names := Split(key); slices.Contains(wires, names[len(names)-1]) {
			return true
		}
	}
	trial := withRowid(b)
	return slices.ContainsFunc(b.Checks, func(check string) bool { return slices.Contains(trial.Uses(check), trial.Alias) })
}

// Declared returns how many of the table's columns are in its definition.
func (d *Definition) Declared() int {
	if d.Implicit {
		return len(d.Columns) - 1
	}
	return len(d.Columns)
}

// Numbered reports whether each replica chooses the rowids of the rows that arrive.
func (t *Table) Numbered() bool { return t.LocalID || t.HiddenRowid() && !t.Implicit }

// ChecksNumbers reports whether some CHECK would come out differently if the table's rows were numbered otherwise.
func (t *Table) ChecksNumbers() bool {
	trial := *t
	trial.Columns = slices.Clone(t.Columns)
	for i, c := range t.Columns {
		trial.Columns[i] = new(*c)
		if trial.Columns[i].Root = nil; i == t.Alias || slices.ContainsFunc(t.Refs, func(r *Ref) bool {
			return r.Parent == t && slices.Equal(r.Columns, []int{i}) && r.ParentColumns[0] == t.Alias
		}) {
			trial.Columns[i].Root = t
		}
	}
	return slices.ContainsFunc(t.Checks, func(check string) bool { return !numbering{&trial}.freeText(check) })
}
