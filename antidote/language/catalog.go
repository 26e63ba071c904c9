package language

import (
	"fmt"
	"slices"
	"strings"

	"github.com/sqlc-dev/meyer/ast"
)

// Catalog is what the replicated DDL has built.
type Catalog struct {
	Tables     []*Table
	Invariants []*Invariant
	// Log holds the statements so far. A statement's serial is its place, from 1.
	Log []string
	// LocksFields is set once Table.LockFields has added a lock, which the first release would not take.
	LocksFields bool
}

// Change is what a DDL statement does to the database.
type Change struct {
	// SQL is for SQLite to run. It is empty when there is nothing to do.
	SQL string
	// Table is nil where the statement is about no AQL table, and stays local.
	Table *Table
	// Index is the one that was created, and Column the one added or dropped.
	Index  *Index
	Column *Column
	// Invariant is the one that was created or dropped. There is then no SQL and no Table.
	Invariant *Invariant
}

// Replay builds a catalog from a log, and returns what each statement changed.
func Replay(log []string) (*Catalog, []Change, error) {
	c := &Catalog{}
	changes := make([]Change, len(log))
	for i, text := range log {
		statements, err := Parse(text)
		if err == nil && len(statements) == 1 && statements[0].Kind.IsDDL() {
			changes[i], err = c.Apply(statements[0])
		}
		if err != nil {
			return nil, nil, fmt.Errorf("replicated DDL statement %d, which a newer synql may have written: %w", i+1, err)
		}
		if len(c.Log) == i { // a retired DC's statement came late and made this one void
			changes[i], c.Log = Change{}, append(c.Log, text)
		}
	}
	return c, changes, nil
}

// Table finds a table by name, or returns nil.
func (c *Catalog) Table(name string) *Table {
	for _, t := range c.Tables {
		if Fold(t.Name) == Fold(name) {
			return t
		}
	}
	return nil
}

// Referrers returns the references to a table.
func (c *Catalog) Referrers(parent *Table) []*Reference {
	var found []*Reference
	for _, t := range c.Tables {
		for _, r := range t.References {
			if r.Parent == parent {
				found = append(found, r)
			}
		}
	}
	return found
}

func (c *Catalog) index(name string) (*Table, *Index) {
	for _, t := range c.Tables {
		for _, ix := range t.Indexes {
			if ix.Name != "" && Fold(ix.Name) == Fold(name) {
				return t, ix
			}
		}
	}
	return nil, nil
}

// Apply adds a DDL statement. After an error the catalog must not be used.
func (c *Catalog) Apply(s *Statement) (Change, error) {
	if s.Kind >= CreateInvariant {
		return c.applyInvariant(s)
	}
	d, err := s.definition()
	if err != nil {
		return Change{}, err
	}
	b := &builder{definition: d, catalog: c, serial: len(c.Log) + 1}
	var done bool
	switch tree := d.tree.(type) {
	case *ast.CreateTableStmt:
		done, err = b.createTable(tree)
	case *ast.CreateIndexStmt:
		done, err = b.createIndex(tree)
	case *ast.AlterTableStmt:
		err = b.alterTable(tree)
	case *ast.DropTableStmt:
		err = b.dropTable(tree)
	case *ast.DropIndexStmt:
		b.dropIndex(tree)
	}
	switch {
	case err != nil || done:
		return Change{}, err
	case b.Table == nil && (len(d.marks) > 0 || d.policy != NoPolicy):
		return Change{}, d.fault(0, "policies and modifiers are only for AQL tables")
	case b.Table == nil:
		return Change{SQL: s.Text}, nil
	}
	c.Log = append(c.Log, s.Text)
	b.SQL = d.apply(d.edits)
	return b.Change, nil
}

// builder applies one statement to a catalog.
type builder struct {
	*definition
	Change
	catalog *Catalog
	serial  int
}

func inMain(name *ast.QualifiedName) bool {
	return name.Schema == nil || Fold(name.Schema.Name) == "main"
}

func (b *builder) lookUp(name *ast.QualifiedName) *Table {
	if inMain(name) {
		b.Table = b.catalog.Table(name.Name.Name)
	}
	return b.Table
}

func (b *builder) requireOwnName(name *ast.Ident) error {
	if strings.HasPrefix(Fold(name.Name), "_synql") {
		return b.fault(name.Pos(), "names that start with _synql are synql's own")
	}
	return nil
}

func (b *builder) createIndex(tree *ast.CreateIndexStmt) (exists bool, err error) {
	t := b.catalog.Table(tree.Table.Name)
	if t == nil || !inMain(tree.Name) {
		return false, nil
	}
	if _, other := b.catalog.index(tree.Name.Name.Name); other != nil {
		if tree.IfNotExists {
			return true, nil
		}
		return false, b.fault(tree.Name.Pos(), "index %q already exists", other.Name)
	}
	if err := b.requireOwnName(tree.Name.Name); err != nil {
		return false, err
	}
	b.Table, b.Index = t, &Index{Name: tree.Name.Name.Name, Unique: tree.Unique}
	return false, b.addIndex(t, b.Index, tree.Columns, tree.Where)
}

func (b *builder) dropIndex(tree *ast.DropIndexStmt) {
	if t, ix := b.catalog.index(tree.Name.Name.Name); t != nil && inMain(tree.Name) {
		// The locks that it called for stay: a replica that has not heard still relies on them.
		b.Table, t.Indexes = t, slices.DeleteFunc(t.Indexes, func(other *Index) bool { return other == ix })
	}
}

func (b *builder) dropTable(tree *ast.DropTableStmt) error {
	t := b.lookUp(tree.Name)
	for _, r := range b.catalog.Referrers(t) {
		if r.Child != t {
			return b.fault(tree.Name.Pos(), "table %q refers to %q: drop it first", r.Child.Name, t.Name)
		}
	}
	b.catalog.Tables = slices.DeleteFunc(b.catalog.Tables, func(other *Table) bool { return other == t })
	return nil
}

func (b *builder) alterTable(tree *ast.AlterTableStmt) error {
	t := b.lookUp(tree.Table)
	switch {
	case t == nil:
		return nil
	case tree.Action == ast.AlterAddColumn:
		if err := b.addColumn(t, tree.ColumnDef); err != nil {
			return err
		}
		b.Column = t.Columns[len(t.Columns)-1]
		return b.constrainColumn(t, b.Column, tree.ColumnDef)
	case tree.Action == ast.AlterDropColumn:
		return b.dropColumn(t, tree.Column)
	default:
		return b.fault(0, "of ALTER TABLE, only ADD COLUMN and DROP COLUMN apply to the AQL table %q", t.Name)
	}
}

// dropColumn leaves it to SQLite to refuse a column that a key, an index or
// another's CHECK names.
func (b *builder) dropColumn(t *Table, name *ast.Ident) error {
	c := t.Column(name.Name)
	if c == nil {
		return b.fault(name.Pos(), "no such column: %q", name.Name)
	}
	same := func(other *Column) bool { return other == c }
	b.Column, t.Columns = c, slices.DeleteFunc(t.Columns, same)
	t.References = slices.DeleteFunc(t.References, func(r *Reference) bool { return slices.Contains(r.From, c) })
	for _, other := range t.Columns {
		other.Locks = slices.DeleteFunc(other.Locks, same)
	}
	return nil
}
