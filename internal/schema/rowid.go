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

// rowidMatters reports whether a table's hidden rowid stands in a CHECK.
func (*Model) rowidMatters(b *Binding) bool {
	if !b.HiddenRowid() || b.Rowid() == "" {
		return false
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

// checksNumbers reports whether some CHECK would come out differently if the table's rows were numbered otherwise.
func (t *Table) checksNumbers() bool {
	id := t.Columns[t.Alias]
	defer func(root *Table) { id.Root = root }(id.Root)
	id.Root = t
	return slices.ContainsFunc(t.Checks, func(check string) bool { return !numbering{t}.freeText(check) })
}
