package language

import (
	"fmt"
	"slices"
	"strings"

	"github.com/sqlc-dev/meyer/ast"
)

func (b *builder) createTable(tree *ast.CreateTableStmt) (exists bool, err error) {
	name := tree.Name.Name
	switch {
	case !inMain(tree.Name):
		return false, nil
	case b.catalog.Table(name.Name) != nil && tree.IfNotExists:
		return true, nil
	case b.catalog.Table(name.Name) != nil:
		return false, b.fault(name.Pos(), "table %q already exists", name.Name)
	case Fold(name.Name) == "new" || Fold(name.Name) == "old":
		return false, b.fault(name.Pos(), "an AQL table cannot be named %q, which its guards would take for the row being written", name.Name)
	case tree.Select != nil:
		return false, b.fault(tree.Select.Pos(), "an AQL table needs a PRIMARY KEY: declare its columns, then INSERT .. SELECT")
	}
	if err := b.requireOwnName(name); err != nil {
		return false, err
	}
	t := &Table{Name: name.Name, Serial: b.serial, Policy: b.policy}
	b.Table, b.catalog.Tables = t, append(b.catalog.Tables, t)
	for _, option := range tree.Options {
		t.WithoutRowid, t.typed = t.WithoutRowid || option.Without, t.typed || !option.Without
	}
	for _, def := range tree.Columns {
		if err := b.addColumn(t, def); err != nil {
			return false, err
		}
	}
	if err := b.setKey(t, tree); err != nil {
		return false, err
	}
	return false, b.constrainTable(t, tree)
}

// IDClock is the start of a key that DEFAULT (unique_id()) makes during the
// present statement. The default is built-in SQL, so that any program can insert.
const IDClock = `printf('%013x', CAST(julianday('now') * 86400000 AS INTEGER))`

func affinity(declared *ast.TypeName) Affinity {
	if declared == nil {
		return NoAffinity
	}
	has := func(parts ...string) bool {
		return slices.ContainsFunc(parts, func(part string) bool { return strings.Contains(Fold(declared.Name), part) })
	}
	switch {
	case has("int"):
		return Integer
	case has("char", "clob", "text"):
		return Text
	case has("blob"):
		return NoAffinity
	case has("real", "floa", "doub"): //nolint:misspell // as SQLite matches DOUBLE
		return Real
	default:
		return Numeric
	}
}

func (b *builder) addColumn(t *Table, def *ast.ColumnDef) error {
	if t.Column(def.Name.Name) != nil {
		return b.fault(def.Pos(), "duplicate column name: %q", def.Name.Name)
	}
	c := &Column{Name: def.Name.Name, Serial: b.serial, Affinity: affinity(def.Type)}
	t.Columns = append(t.Columns, c)
	if t.typed && def.Type != nil && Fold(def.Type.Name) == "any" {
		c.Affinity = NoAffinity
	}
	references := 0
	for _, constraint := range def.Constraints {
		switch constraint.Kind {
		case ast.ColumnCollate:
			c.Collation = collation(constraint.Collation)
		case ast.ColumnGenerated:
			c.Generated = true
		case ast.ColumnReferences:
			references++
		default:
		}
	}
	for _, m := range b.marks {
		if m.item != def.Pos() || m.modifier == NoModifier {
			continue
		}
		switch c.Modifier, c.Merge = m.modifier, m.merge; {
		case c.Generated:
			return b.fault(m.at, "a generated column has no modifier")
		case c.Modifier == Additive && c.Affinity == Text:
			return b.fault(m.at, "ADDITIVE needs a numeric column")
		case c.Modifier == MultiValue && t.typed && c.Affinity != Text && Fold(b.source(def.Type)) != "any":
			return b.fault(m.at, "in a STRICT table, MULTI_VALUE needs a TEXT or ANY column")
		}
	}
	if err := b.requireOwnName(def.Name); err != nil {
		return err
	}
	return b.requireMarksFit(def, true, references)
}

func collation(name *ast.Ident) string {
	if Fold(name.Name) == "binary" {
		return ""
	}
	return Fold(name.Name)
}

func (b *builder) setKey(t *Table, tree *ast.CreateTableStmt) error {
	for i, def := range tree.Columns {
		if hasConstraint(def, ast.ColumnPrimaryKey) {
			t.Key = append(t.Key, t.Columns[i])
		}
	}
	for _, constraint := range tree.Constraints {
		if constraint.Kind != ast.TablePrimaryKey {
			continue
		}
		for _, written := range constraint.Columns {
			term := b.term(t, written.Expr)
			if term.Column == nil || term.Collation != term.Column.Collation {
				return b.fault(written.Pos(), "expected the name of a column, which may have a COLLATE of its own")
			}
			t.Key = append(t.Key, term.Column)
		}
	}
	if len(t.Key) == 0 {
		return b.fault(tree.Name.Pos(), "table %q needs a PRIMARY KEY", t.Name)
	}
	for _, c := range t.Key {
		def := tree.Columns[slices.Index(t.Columns, c)]
		if c.InKey = true; c.Modifier > LWW {
			return b.fault(def.Pos(), "the %s column %q cannot stand in a key", c.Modifier, c.Name)
		}
		t.ChoosesKeys = len(t.Key) == 1 && !t.WithoutRowid && def.Type != nil && Fold(unquote(b.source(def.Type))) == "integer"
		if !hasConstraint(def, ast.ColumnNotNull) {
			b.edits = append(b.edits, edit{def.End(), def.End(), " NOT NULL"})
		}
	}
	return nil
}

func hasConstraint(def *ast.ColumnDef, kind ast.ColumnConstraintKind) bool {
	return slices.ContainsFunc(def.Constraints, func(c *ast.ColumnConstraint) bool { return c.Kind == kind })
}

func (b *builder) constrainTable(t *Table, tree *ast.CreateTableStmt) error {
	for i, def := range tree.Columns {
		b.findInputs(t, t.Columns[i], def)
	}
	for i, def := range tree.Columns {
		if err := b.constrainColumn(t, t.Columns[i], def); err != nil {
			return err
		}
	}
	for _, constraint := range tree.Constraints {
		var err error
		references := 0
		switch constraint.Kind {
		case ast.TableUnique:
			err = b.addIndex(t, &Index{Unique: true}, constraint.Columns, nil)
		case ast.TableCheck:
			b.addCheck(t, constraint.Expr)
		case ast.TableForeignKey:
			references++
			err = b.addTableReference(t, constraint)
		case ast.TablePrimaryKey:
		}
		if err != nil {
			return err
		}
		if err := b.requireMarksFit(constraint, false, references); err != nil {
			return err
		}
	}
	return nil
}

func (b *builder) findInputs(t *Table, c *Column, def *ast.ColumnDef) {
	for _, constraint := range def.Constraints {
		if constraint.Kind == ast.ColumnGenerated {
			c.Inputs = mentioned(t, constraint.Expr)
		}
	}
}

func (b *builder) constrainColumn(t *Table, c *Column, def *ast.ColumnDef) error {
	b.findInputs(t, c, def)
	// A merge must not make a generated column NULL, nor fail to compute it.
	if c.Generated && hasConstraint(def, ast.ColumnNotNull) && !mergesByChoice(changeable(c.Inputs)) || c.Modifier == NoModifier && !c.Generated {
		t.LockTogether([]*Column{c})
	}
	for _, constraint := range def.Constraints {
		var err error
		switch constraint.Kind {
		case ast.ColumnUnique:
			err = b.addIndex(t, &Index{Unique: true}, []*ast.OrderingTerm{{Expr: def.Name}}, nil)
		case ast.ColumnCheck:
			b.addCheck(t, constraint.Expr)
		case ast.ColumnDefault:
			if err = b.setDefault(c, constraint.Expr); !c.DefaultsToID && (c.InKey || hasConstraint(def, ast.ColumnNotNull)) {
				c.Fallback = b.defaultSQL(constraint.Expr)
			}
		case ast.ColumnReferences:
			err = b.addReference(t, []*Column{c}, constraint.References, b.keyPolicy(def))
		case ast.ColumnDeferrable:
			err = b.refuseDeferred(constraint.Deferrable)
		default:
		}
		if err != nil {
			return err
		}
	}
	if c.Serial != t.Serial && c.Escrow != nil && !startsAtBound(c, def) {
		// No insert opened the counters of the rows that are there already, so
		// nobody would have their rights.
		c.Escrow = nil
		t.LockTogether([]*Column{c})
	}
	return nil
}

// mergesByChoice reports whether a merge gives the columns values that one
// replica has shown together.
func mergesByChoice(columns []*Column) bool {
	return len(columns) == 0 || len(columns) == 1 && columns[0].Modifier <= LWW
}

// defaultSQL spells a default for use elsewhere. After DEFAULT, SQLite takes a name for a string.
func (b *builder) defaultSQL(value ast.Expr) string {
	if name, ok := value.(*ast.Ident); ok && Fold(b.source(value)) != "true" && Fold(b.source(value)) != "false" {
		return Literal(name.Name)
	}
	return b.source(value)
}

func (b *builder) setDefault(c *Column, value ast.Expr) error {
	call, ok := unwrap(value).(*ast.FuncCall)
	if ok && Fold(call.Name.Name) == UniqueID && len(call.Args) == 0 {
		c.DefaultsToID = true
		b.edits = append(b.edits, edit{call.Pos(), call.End(), IDClock + " || lower(hex(randomblob(10)))"})
		return nil
	}
	var err error
	ast.Walk(value, func(n ast.Node) bool {
		if call, ok := n.(*ast.FuncCall); ok && (Fold(call.Name.Name) == UniqueID || Fold(call.Name.Name) == SequentialID) {
			err = b.fault(call.Pos(), "other programs could not compute this default: call %s in the INSERT", call.Name.Name)
		}
		return err == nil
	})
	return err
}

func (b *builder) term(t *Table, e ast.Expr) Term {
	e = unwrap(e)
	if collate, ok := e.(*ast.CollateExpr); ok {
		term := b.term(t, collate.X)
		term.Collation = collation(collate.Name)
		return term
	}
	c := columnOf(t, e)
	if literal, ok := e.(*ast.Literal); ok && literal.Kind == ast.LitString {
		c = t.Column(literal.Value) // SQLite takes it for a name here
	}
	if c != nil {
		return Term{Quote(c.Name), c, c.Collation}
	}
	return Term{SQL: "(" + b.source(e) + ")"}
}

func (b *builder) addIndex(t *Table, ix *Index, terms []*ast.OrderingTerm, where ast.Expr) error {
	ix.ID = fmt.Sprintf("%d.%d", b.serial, len(t.Indexes))
	for _, written := range terms {
		term := b.term(t, written.Expr)
		ix.Terms, ix.Inputs = append(ix.Terms, term), append(ix.Inputs, mentioned(t, written.Expr)...)
		if term.Column != nil {
			ix.Inputs = append(ix.Inputs, term.Column)
		}
	}
	if where != nil {
		ix.Where, ix.Inputs = b.source(where), append(ix.Inputs, mentioned(t, where)...)
	}
	if t.Indexes = append(t.Indexes, ix); !ix.Unique {
		return nil
	}
	t.Strict = true
	for _, c := range ix.Changeable() {
		if c.Modifier == MultiValue || c.Modifier == Merge {
			return b.fault(terms[0].Expr.Pos(), "the %s column %q cannot stand in a key", c.Modifier, c.Name)
		}
	}
	if !mergesByChoice(ix.Changeable()) { // a merge could make a value that nobody locked
		t.LockTogether(ix.Inputs)
	}
	return nil
}
