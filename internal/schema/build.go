package schema

import (
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/sqlite"
)

// Build derives the model of a layout, or refuses a table that could not converge.
func Build(layout *Layout) (*Model, error) {
	if err := layout.Settings.supported(); err != nil {
		return nil, err
	}
	m := &Model{Layout: layout}
	var taken []string
	for _, b := range layout.Tables {
		taken = append(taken, b.Wire)
	}
	aliases := layout.Settings.Under(TableAlias)
	for _, b := range layout.Tables {
		if b.Replicated() {
			t := m.newTable(b, synonyms(b.Wire, aliases, taken))
			m.Tables, taken = append(m.Tables, t), append(taken, t.Wires...)
		}
	}
	for _, t := range m.Tables {
		if err := m.addRefs(t); err != nil {
			return nil, err
		}
	}
	for _, t := range m.Tables {
		t.LocalID = m.hasLocalID(t)
		t.addKeys()
		stated := m.addStatedKeys(t)
		t.addGroups()
		t.Folds = stated || t.KeyIdentity || m.Setting(MergeDuplicates, t, nil) != "" || t.onlyItsKey()
	}
	m.sortTables()
	m.addSources()
	for _, t := range m.Tables {
		if err := t.converges(); err != nil {
			return nil, err
		}
	}
	return m, nil
}

// Setting returns a table's or a column's setting, under any of their names.
func (m *Model) Setting(kind Kind, t *Table, c *Column) string {
	for _, table := range t.Wires {
		if c == nil {
			if v := m.Settings[kind.Key(table)]; v != "" {
				return v
			}
			continue
		}
		for _, column := range c.Wires {
			if v := m.Settings[kind.Key(table, column)]; v != "" {
				return v
			}
		}
	}
	return ""
}

func (m *Model) newTable(b *Binding, wires []string) *Table {
	if m.rowidMatters(b, wires) {
		b = withRowid(b)
	}
	t := &Table{Binding: b, Wires: wires}
	t.KeyIdentity, t.UpdateWins = m.Setting(KeyIdentity, t, nil) != "", m.Setting(UpdateWins, t, nil) != ""
	aliases := map[string]string{}
	for _, wire := range wires {
		for pair := range m.Settings.Under(ColumnAlias, wire) {
			// A name that was dropped here stands for the dropped column, whatever took it elsewhere.
			if name, _, _ := strings.Cut(pair, "\x00"); !slices.Contains(b.Retired, name) {
				aliases[pair] = Yes
			}
		}
	}
	taken := slices.Clone(b.ColumnWires)
	for i := range b.Columns {
		c := &Column{ColumnDef: &b.Columns[i], Wires: synonyms(b.ColumnWires[i], aliases, taken), Affinity: b.Affinity(i)}
		c.Merge, c.Added = MergeType(m.Setting(Merge, t, c)), m.Settings[WireName.Key(b.Wire, Fold(c.Name))] != ""
		t.Columns, taken = append(t.Columns, c), append(taken, c.Wires...)
	}
	return t
}

// InCheck reports whether a column stands in a CHECK.
func (t *Table) InCheck(column int) bool {
	return slices.ContainsFunc(t.Checks, func(check string) bool { return slices.Contains(t.Uses(check), column) })
}

// InRef reports whether a column decides a reference.
func (t *Table) InRef(column int) bool {
	return slices.ContainsFunc(t.Refs, func(r *Ref) bool { return slices.Contains(r.Uses, column) })
}

// InKey reports whether a column decides a unique key.
func (t *Table) InKey(column int) bool {
	return column == t.Alias || slices.ContainsFunc(t.Keys, func(k *Key) bool { return slices.Contains(k.Uses, column) })
}

func (m *Model) hasLocalID(t *Table) bool {
	if t.Alias < 0 || t.KeyIdentity || m.Setting(SharedID, t, nil) != "" || t.InRef(t.Alias) {
		return false
	}
	return !t.InCheck(t.Alias) || (t.Implicit || m.Setting(LocalID, t, nil) != "") && !t.ChecksNumbers()
}

func (t *Table) addKeys() {
	add := func(u UniqueDef) {
		key := &Key{UniqueDef: u, Num: len(t.Keys), Uses: t.Uses(u.Where)}
		for _, term := range u.Terms {
			if t.IsLocalID(term.Column) {
				return // it can never collide
			}
			if term.Column >= 0 {
				key.Uses = append(key.Uses, t.Bases(term.Column)...)
			} else {
				key.Uses = append(key.Uses, t.Uses(term.Expr)...)
			}
		}
		t.Keys = append(t.Keys, key)
	}
	if terms := t.PrimaryKey(); terms != nil {
		add(UniqueDef{Name: "PRIMARY KEY", Primary: true, Terms: terms})
	}
	if t.Implicit {
		add(UniqueDef{Name: "rowid", Terms: []Term{{Column: t.Alias, Collation: Binary}}})
	}
	for _, u := range t.Uniques {
		if !u.Primary {
			add(u)
		}
	}
}

func (t *Table) addGroups() {
	leader := make([]int, len(t.Columns))
	for i := range leader {
		leader[i] = i
	}
	join := func(columns []int) {
		for _, column := range columns {
			from, to := leader[column], leader[columns[0]]
			for i := range leader {
				if leader[i] == from {
					leader[i] = to
				}
			}
		}
	}
	for _, check := range t.Checks {
		join(slices.DeleteFunc(t.Uses(check), t.IsLocalID))
	}
	for _, r := range t.Refs {
		join(r.Uses)
	}
	groups := map[int]*Group{}
	for i, c := range t.Columns {
		if c.Generated != "" || t.IsLocalID(i) {
			continue
		}
		if groups[leader[i]] == nil {
			groups[leader[i]] = &Group{}
			t.Groups = append(t.Groups, groups[leader[i]])
		}
		groups[leader[i]].Columns = append(groups[leader[i]].Columns, i)
	}
	for _, r := range t.Refs {
		group := groups[leader[r.Uses[0]]]
		group.Refs = append(group.Refs, r)
	}
}

// onlyItsKey reports whether two rows that collide have nothing else to differ in.
func (t *Table) onlyItsKey() bool {
	return slices.ContainsFunc(t.Keys, func(key *Key) bool {
		if key.Where != "" {
			return false
		}
		for _, group := range t.Groups {
			if slices.ContainsFunc(group.Columns, func(column int) bool { return !slices.Contains(key.Uses, column) }) {
				return false
			}
		}
		return true
	})
}

func (m *Model) sortTables() {
	var sorted []*Table
	seen := map[*Table]bool{}
	var visit func(*Table)
	visit = func(t *Table) {
		if !seen[t] {
			seen[t] = true
			for _, r := range t.Refs {
				visit(r.Parent)
			}
			sorted = append(sorted, t)
		}
	}
	for _, t := range m.Tables {
		visit(t)
	}
	m.Tables = sorted
}

// converges refuses what would come out differently under another numbering of local ids.
func (t *Table) converges() error {
	if t.HiddenRowid() && t.Rowid() == "" {
		return &Refusal{Table: t.Name, Why: "its columns have taken every name of the rowid"}
	}
	refuse := func(what string, uses []int) error {
		for _, column := range uses {
			if root := t.Columns[column].Root; root != nil {
				return &Refusal{
					Table: t.Name, Or: fmt.Sprintf("run init with --shared-id %q", root.Name),
					Why: fmt.Sprintf("%q depends on how each replica numbers the ids of %q", what, root.Name),
				}
			}
		}
		return nil
	}
	var err error
	try := func(ok bool, what string, uses []int) {
		if !ok && err == nil {
			err = refuse(what, uses)
		}
	}
	n := numbering{t}
	for _, check := range t.Checks {
		try(n.freeText(check), "CHECK ("+check+")", t.Uses(check))
	}
	for _, key := range t.Keys {
		try(key.Where == "" || n.freeText(key.Where), key.Name, key.Uses)
		for _, term := range key.Terms {
			if term.Column >= 0 {
				term.Expr = sqlite.Quote(t.Columns[term.Column].Name)
			}
			try(n.freeTerm(term.Expr), key.Name, key.Uses)
		}
	}
	for _, r := range t.Referrers {
		for _, column := range r.ParentColumns {
			try(t.Columns[column].Generated == "", "the reference from "+r.Table.Name, t.Bases(column))
		}
	}
	for _, r := range t.Refs {
		for i, column := range r.Columns {
			if root := r.Parent.Columns[r.ParentColumns[i]].Root; root != nil && t.Columns[column].Generated != "" && err == nil {
				err = &Refusal{
					Table: t.Name, Or: fmt.Sprintf("run init with --shared-id %q", root.Name),
					Why: fmt.Sprintf("generated column %q refers to a local id", t.Columns[column].Name),
				}
			}
		}
		if r.When >= 0 {
			try(false, "the condition on "+t.Columns[r.When].Name, t.Bases(r.When))
		}
	}
	return err
}
