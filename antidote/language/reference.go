package language

import (
	"slices"

	"github.com/sqlc-dev/meyer/ast"
)

func (b *builder) columns(t *Table, names []*ast.IndexedColumn) ([]*Column, error) {
	columns := make([]*Column, len(names))
	for i, name := range names {
		if columns[i] = t.Column(name.Name.Name); columns[i] == nil {
			return nil, b.fault(name.Pos(), "table %q has no column %q", t.Name, name.Name.Name)
		}
	}
	return columns, nil
}

func (b *builder) refuseDeferred(clause *ast.DeferClause) error {
	if clause != nil && !clause.Not && clause.InitiallyDeferred {
		return b.fault(clause.Pos(), "a key of an AQL table cannot be deferred")
	}
	return nil
}

func (b *builder) addTableReference(t *Table, constraint *ast.TableConstraint) error {
	from, err := b.columns(t, constraint.FKColumns)
	if err != nil {
		return err
	}
	if err := b.refuseDeferred(constraint.Deferrable); err != nil {
		return err
	}
	return b.addReference(t, from, constraint.References, b.keyPolicy(constraint))
}

func (b *builder) addReference(t *Table, from []*Column, clause *ast.ForeignKeyClause, policy Policy) error {
	r := &Reference{Child: t, From: from, Parent: b.catalog.Table(clause.Table.Name), Policy: policy}
	if r.Parent == nil {
		return b.fault(clause.Table.Pos(), "no such AQL table: %q", clause.Table.Name)
	}
	var err error
	if r.To, err = b.columns(r.Parent, clause.Columns); err != nil {
		return err
	}
	if len(r.To) == 0 {
		r.To = r.Parent.Key
	}
	if len(r.To) != len(from) || !r.Parent.identifiedBy(r.To) {
		return b.fault(clause.Table.Pos(), "a key must refer to the PRIMARY KEY of %q, or to columns that are UNIQUE", r.Parent.Name)
	}
	for _, c := range from {
		if c.Modifier > LWW || c.Generated {
			return b.fault(clause.Pos(), "column %q is computed or merged, and cannot stand in a key", c.Name)
		}
	}
	for _, arg := range clause.Args {
		if arg.Action == ast.FKSetNull || arg.Action == ast.FKSetDefault {
			return b.fault(arg.Pos(), "a key of an AQL table either cascades or refuses the delete")
		}
		r.Cascade = r.Cascade || arg.Event == "DELETE" && arg.Action == ast.FKCascade
	}
	// A guard does not fire itself, so it could not follow such a ring.
	if r.Cascade && r.Parent != t && r.Parent.reaches(func(p *Table) bool { return p == t }, func(r *Reference) bool { return r.Cascade }) {
		return b.fault(clause.Pos(), "deletes would cascade in a ring through %q and %q", t.Name, r.Parent.Name)
	}
	if slices.ContainsFunc(from, func(c *Column) bool { return len(c.Locks) > 0 }) {
		t.LockTogether(from) // a reference is one field
	}
	t.References = append(t.References, r)
	return nil
}

func (t *Table) identifiedBy(columns []*Column) bool {
	same := func(key []*Column) bool {
		return len(key) == len(columns) && !slices.ContainsFunc(key, func(c *Column) bool { return !slices.Contains(columns, c) })
	}
	return same(t.Key) || slices.ContainsFunc(t.Indexes, func(ix *Index) bool {
		key := make([]*Column, len(ix.Terms))
		for i, term := range ix.Terms {
			key[i] = term.Column
		}
		return ix.Unique && ix.Where == "" && same(key)
	})
}
