package schema

import (
	"cmp"
	"maps"
	"slices"
)

// Statement is a reference that a setting states.
type Statement struct {
	Parent string // its wire name
	// Rowid is set if the column holds the parent's rowids, and not its primary key.
	Rowid bool
	// Condition is Yes, or a column's wire name and the text that it must hold.
	Condition string
}

// StatedFor returns the references that the settings give a column.
func (m *Model) StatedFor(t *Table, c *Column) (statements []Statement) {
	if m.stated == nil {
		m.stated = map[string][]Statement{}
		for _, kind := range []Kind{Reference, RowidReference} {
			under := m.Settings.Under(kind)
			for _, key := range slices.Sorted(maps.Keys(under)) {
				if names := Split(key); len(names) == 3 {
					column := Join(names[:2]...)
					m.stated[column] = append(m.stated[column], Statement{names[2], kind == RowidReference, under[key]})
				}
			}
		}
	}
	for _, table := range t.Wires {
		for _, column := range c.Wires {
			statements = append(statements, m.stated[Join(table, column)]...)
		}
	}
	return statements
}

// State makes a column a reference, in place of any key that it declares. It returns the kind of its setting.
func (s Settings) State(child *Binding, column int, parent *Binding, rowid bool, condition string) Kind {
	kind, wire := Reference, child.ColumnWires[column]
	if rowid {
		kind, s[Needs.Key(RowidParents)] = RowidReference, Yes
	}
	s[kind.Key(child.Wire, wire, parent.Wire)] = condition
	if slices.ContainsFunc(child.References, func(key ForeignKey) bool {
		toKey := len(key.ParentColumns) == 0 || slices.Equal([]int{parent.Find(key.ParentColumns[0])}, termColumns(parent.PrimaryKey()))
		return slices.Equal(key.Columns, []int{column}) && (Fold(key.Parent) != Fold(parent.Name) || !toKey || rowid || condition != Yes)
	}) {
		s[Overrules.Key(child.Wire, wire)], s[Needs.Key(Overruling)] = Yes, Yes
	}
	return kind
}

// Condition returns that of a stated reference, or "" if there is none.
func (s Settings) Condition(table, column, parent string) string {
	return cmp.Or(s[Reference.Key(table, column, parent)], s[RowidReference.Key(table, column, parent)])
}

// Unstate is the reverse of State.
func (s Settings) Unstate(table, column, parent string) {
	for _, kind := range []Kind{Reference, RowidReference, Inferred, Stated} {
		delete(s, kind.Key(table, column, parent))
	}
	if len(s.Under(Reference, table, column))+len(s.Under(RowidReference, table, column)) == 0 {
		delete(s, Overrules.Key(table, column))
	}
}

// Since returns the settings that differ from earlier ones, with "" for those that are gone.
func (s Settings) Since(earlier Settings) Settings {
	changes := Settings{}
	for _, side := range []Settings{s, earlier} {
		for key := range side {
			if s[key] != earlier[key] {
				changes[key] = s[key]
			}
		}
	}
	return changes
}
