package schema

import (
	"fmt"
	"slices"
	"strings"
)

// refMark parts a reference's columns from its parent in the name of its cell.
const refMark = "\x00>"

func (m *Model) addRefs(t *Table) error {
	for _, key := range t.References {
		bound := m.Layout.Table(key.Parent)
		declined := slices.ContainsFunc(key.Columns, func(i int) bool { return m.Setting(NoReference, t, t.Columns[i]) != "" }) ||
			len(key.Columns) == 1 && m.Setting(Overrules, t, t.Columns[key.Columns[0]]) != ""
		switch {
		case bound == nil || declined:
		case bound.Local != "":
			return &Refusal{
				Table: t.Name, Why: fmt.Sprintf("it refers to %q, which stays at home", bound.Name),
				Or: fmt.Sprintf("run init with --no-ref %q to send the column as it is", t.Name+"."+t.Columns[key.Columns[0]].Name),
			}
		default:
			m.addDeclared(t, m.ByNum(bound.Num), key)
		}
	}
	for i, c := range t.Columns {
		if c.Generated != "" || m.Setting(NoReference, t, c) != "" {
			continue
		}
		stated := m.StatedFor(t, c)
		slices.SortStableFunc(stated, func(a, b Statement) int { return strings.Compare(a.Parent, b.Parent) })
		for _, statement := range stated {
			m.addStated(t, i, statement)
		}
	}
	return nil
}

func (m *Model) addDeclared(t, parent *Table, key ForeignKey) {
	r := &Ref{Table: t, Parent: parent, Columns: key.Columns, Declared: true, When: -1}
	for _, name := range key.ParentColumns {
		r.ParentColumns = append(r.ParentColumns, parent.Find(name))
	}
	if key.ParentColumns == nil {
		r.ParentColumns = termColumns(parent.PrimaryKey())
	}
	// SQLite calls a key that names no unique key a mismatch, and cannot enforce it either.
	if len(r.ParentColumns) != len(r.Columns) || !parent.isUnique(r.ParentColumns) {
		return
	}
	nullable := !slices.ContainsFunc(r.Columns, func(i int) bool {
		return t.Columns[i].NotNull || t.Columns[i].Generated != "" || i == t.Alias || t.InCheck(i)
	})
	switch policy := m.Setting(ReferencePolicy, t, t.Columns[r.Columns[0]]); {
	case policy == Restores:
	case policy == Yields || key.OnDelete == "CASCADE":
		r.Kind = Cascading
	case key.OnDelete == "SET NULL" && nullable:
		r.Kind = Clearing
	}
	m.add(r)
}

func (m *Model) addStated(t *Table, column int, s Statement) {
	at := slices.IndexFunc(m.Tables, func(p *Table) bool { return slices.Contains(p.Wires, s.Parent) })
	if at < 0 {
		return // until this replica has the parent
	}
	r := &Ref{Table: t, Parent: m.Tables[at], Columns: []int{column}, When: -1}
	if r.ParentColumns = termColumns(r.Parent.PrimaryKey()); s.Rowid {
		r.ParentColumns = []int{r.Parent.Alias}
	}
	if len(r.ParentColumns) != 1 || r.ParentColumns[0] < 0 {
		return
	}
	if wire, is, conditional := strings.Cut(s.Condition, "\x00"); conditional {
		r.When, r.Is = slices.IndexFunc(t.Columns, func(c *Column) bool { return slices.Contains(c.Wires, wire) }), is
		if r.When < 0 {
			return
		}
	}
	if !slices.ContainsFunc(t.Refs, func(o *Ref) bool { return o.Declared && slices.Equal(o.Columns, r.Columns) }) {
		m.add(r)
	}
}

func termColumns(terms []Term) (columns []int) {
	for _, term := range terms {
		columns = append(columns, term.Column)
	}
	return columns
}

func (t *Table) isUnique(columns []int) bool {
	same := func(terms []Term) bool {
		return slices.Equal(slices.Sorted(slices.Values(termColumns(terms))), slices.Sorted(slices.Values(columns)))
	}
	return !slices.Contains(columns, -1) && (same(t.PrimaryKey()) ||
		slices.ContainsFunc(t.Uniques, func(u UniqueDef) bool { return u.Where == "" && same(u.Terms) }))
}

// EntersAQL reports whether a row of a Synql table needs a row of an AQL table through the reference.
func (r *Ref) EntersAQL() bool {
	return r.Parent.KeyIdentity && !r.Table.KeyIdentity && r.Kind != Clearing
}

// EntersAQL reports whether any reference does.
func (m *Model) EntersAQL() bool {
	return slices.ContainsFunc(m.Tables, func(t *Table) bool { return slices.ContainsFunc(t.Refs, (*Ref).EntersAQL) })
}

func (m *Model) add(r *Ref) {
	t := r.Table
	var wires []string
	for _, column := range r.Columns {
		wires, r.Uses = append(wires, t.Columns[column].Wires[0]), append(r.Uses, t.Bases(column)...)
	}
	if r.When >= 0 {
		r.Uses = append(r.Uses, t.Bases(r.When)...)
	}
	slices.Sort(wires)
	spellings := []string{Join(wires...)}
	if len(r.Columns) == 1 {
		spellings = t.Columns[r.Columns[0]].Wires
	}
	for _, columns := range spellings {
		for _, parent := range r.Parent.Wires {
			r.Wires = append(r.Wires, columns+refMark+parent)
		}
	}
	for _, other := range t.Refs {
		if other.Wires[0] == r.Wires[0] {
			if slices.Equal(other.Columns, r.Columns) && slices.Equal(other.ParentColumns, r.ParentColumns) {
				return // declared twice
			}
			r.Wires = []string{r.Wires[0] + "\x01"}
		}
	}
	if len(r.Uses) == 0 {
		return
	}
	if r.EntersAQL() && m.Settings[Needs.Key(YieldsToAQL)] != "" {
		r.Kind = Yielding
	}
	for _, column := range r.ParentColumns {
		r.Parent.Columns[column].Referenced = true
	}
	r.Num = len(t.Refs)
	t.Refs, r.Parent.Referrers = append(t.Refs, r), append(r.Parent.Referrers, r)
}

// addSources lets columns follow their targets. A column that would end up
// following itself, as the tenant in a reference to a row of the same tenant,
// does not: there the reference only has to agree.
func (m *Model) addSources() {
	var reaches func(t *Table, column int, goal *Column) bool
	reaches = func(t *Table, column int, goal *Column) bool {
		return t.Columns[column] == goal ||
			slices.ContainsFunc(t.Columns[column].Sources, func(s Source) bool { return reaches(s.Parent, s.ParentColumn, goal) })
	}
	var refs []*Ref
	for _, t := range m.Tables {
		refs = append(refs, t.Refs...)
	}
	slices.SortStableFunc(refs, func(a, b *Ref) int { // by name, so that replicas agree
		if len(a.Columns) != len(b.Columns) {
			return len(a.Columns) - len(b.Columns)
		}
		return strings.Compare(Join(a.Table.Wire, a.Wires[0]), Join(b.Table.Wire, b.Wires[0]))
	})
	for _, r := range refs {
		for i, column := range r.Columns {
			c, to := r.Table.Columns[column], r.ParentColumns[i]
			if c.Generated == "" && r.Parent.Columns[to].Generated == "" && !reaches(r.Parent, to, c) {
				c.Sources = append(c.Sources, Source{r, to})
			}
		}
	}
	for _, t := range m.Tables {
		for i, c := range t.Columns {
			c.Root = t.root(i)
		}
	}
}

func (t *Table) root(column int) *Table {
	if t.IsLocalID(column) {
		return t
	}
	for _, s := range t.Columns[column].Sources {
		if root := s.Parent.root(s.ParentColumn); root != nil {
			return root
		}
	}
	return nil
}
