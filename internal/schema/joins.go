package schema

import (
	"slices"

	"github.com/sqlc-dev/meyer/ast"

	"github.com/synql-go/synql/internal/sqlite"
)

// Link is a place where a trigger or a view treats a column as holding the rowids of a table.
type Link struct {
	Table  *Table
	Column int
	Parent *Table
	// Beside has the columns of Table that the same statement ties to a constant, and each one's text.
	Beside map[int]string
	// In is the trigger or view.
	In Object
}

// Links returns the application's part of the schema, and the links in its triggers and views.
func (m *Model) Links(conn *sqlite.Conn) (Objects, []Link) {
	read := m.application(conn)
	if read.links == nil {
		read.links = m.findLinks(read.objects)
	}
	return read.objects, read.links
}

func (m *Model) findLinks(objects Objects) []Link {
	links := []Link{}
	for _, o := range objects {
		f := linkFinder{model: m, object: o}
		switch o.Type {
		case "view":
			if stmt, err := parse[*ast.CreateViewStmt](o); err == nil {
				f.statement(stmt.Select, nil)
			}
		case "trigger":
			if stmt, err := parse[*ast.CreateTriggerStmt](o); err == nil {
				outer := []scoped{{"old", m.Table(o.Table), true}, {"new", m.Table(o.Table), true}}
				for _, step := range stmt.Body {
					f.statement(step, outer)
				}
				if stmt.When != nil {
					f.statement(stmt.When, outer)
				}
			}
		}
		links = append(links, f.links...)
	}
	return links
}

type linkFinder struct {
	model  *Model
	object Object
	links  []Link
}

// scoped is a table under the name that a statement gives it. It is nil if it is not replicated.
type scoped struct {
	name  string
	table *Table
	fired bool // it is OLD or NEW
}

// mention is a column of a scoped table, or its rowid.
type mention struct {
	scoped
	column int // -1 for a rowid that no column shows
}

func (m mention) isRowid() bool { return m.column == -1 || m.column == m.table.Alias }

// statement looks at one level of a statement, and then at those nested in it.
func (f *linkFinder) statement(root ast.Node, outer []scoped) {
	var (
		scope  []scoped
		nested []ast.Node
		pairs  [][2]ast.Node
	)
	enter := func(name *ast.QualifiedName, alias *ast.Ident) {
		s := scoped{name: Fold(name.Name.Name), table: f.model.Table(name.Name.Name)}
		if alias != nil {
			s.name = Fold(alias.Name)
		}
		scope = append(scope, s)
	}
	ast.Walk(root, func(node ast.Node) bool {
		switch n := node.(type) {
		case *ast.SelectQuery:
			if node != root {
				nested = append(nested, n)
				return false
			}
		case *ast.TableRef:
			if n.Name != nil {
				enter(n.Name, n.Alias)
			}
			for _, column := range n.Using {
				f.using(scope, column.Name)
			}
		case *ast.DeleteStmt:
			enter(n.Table, n.Alias)
		case *ast.UpdateStmt:
			enter(n.Table, n.Alias)
			for _, set := range n.Set {
				pairs = append(pairs, [2]ast.Node{set.Columns[0], set.Value})
			}
		case *ast.InsertStmt:
			f.inserted(n, outer)
		case *ast.BinaryExpr:
			if op := n.Op.String(); op == "=" || op == "==" {
				pairs = append(pairs, [2]ast.Node{n.X, n.Y})
			}
		}
		return true
	})
	scope = append(scope, outer...)
	constants := map[mention]string{}
	for _, pair := range pairs {
		if word, ok := pair[1].(*ast.Literal); ok {
			if m, ok := resolve(pair[0], scope); ok {
				constants[m] = word.Value
			}
		}
	}
	for _, pair := range pairs {
		one, ok := resolve(pair[0], scope)
		if other, both := resolve(pair[1], scope); ok && both {
			f.tie(one, other, constants)
			f.tie(other, one, constants)
		}
	}
	for _, query := range nested {
		f.statement(query, scope)
	}
}

// tie notes that child holds the rowids of parent, if the two are such columns. Of two
// rowids, the parent is the one whose trigger this is.
func (f *linkFinder) tie(child, parent mention, constants map[mention]string) {
	if child.column < 0 || !parent.isRowid() || child.isRowid() && (!parent.fired || child.fired || child.table == parent.table) {
		return
	}
	link := Link{Table: child.table, Column: child.column, Parent: parent.table, Beside: map[int]string{}, In: f.object}
	for m, text := range constants {
		if m.scoped == child.scoped {
			link.Beside[m.column] = text
		}
	}
	f.links = append(f.links, link)
}

func (f *linkFinder) using(scope []scoped, name string) {
	for _, one := range scope {
		for _, other := range scope {
			if one != other && one.table != nil && other.table != nil && one.table.Find(name) >= 0 && other.table.Find(name) >= 0 {
				f.tie(mention{one, one.table.Find(name)}, mention{other, other.table.Find(name)}, nil)
			}
		}
	}
}

// inserted looks at a trigger's INSERT ... VALUES.
func (f *linkFinder) inserted(stmt *ast.InsertStmt, outer []scoped) {
	into := scoped{table: f.model.Table(stmt.Table.Name.Name)}
	if into.table == nil || stmt.Select == nil {
		return
	}
	values, ok := stmt.Select.Cores[0].(*ast.ValuesClause)
	if !ok {
		return
	}
	constants, sources := map[mention]string{}, map[mention]mention{}
	for i, expr := range values.Rows[0] {
		target := mention{into, i}
		if i < len(stmt.Columns) {
			target.column = into.table.Find(stmt.Columns[i].Name)
		}
		if word, ok := expr.(*ast.Literal); ok {
			constants[target] = word.Value
		} else if source, ok := resolve(expr, outer); ok && target.column < into.table.Declared() {
			sources[target] = source
		}
	}
	for target, source := range sources {
		f.tie(target, source, constants)
	}
}

// resolve finds the column that an expression is, in the innermost table that has it.
func resolve(node ast.Node, scope []scoped) (mention, bool) {
	var table, name string
	switch n := node.(type) {
	case *ast.ParenExpr:
		return resolve(n.X, scope)
	case *ast.Ident:
		name = n.Name
	case *ast.QualifiedRef:
		table, name = Fold(n.Parts[len(n.Parts)-2].Name), n.Parts[len(n.Parts)-1].Name
	default:
		return mention{}, false
	}
	for _, s := range scope {
		switch {
		case table != s.name && (table != "" || s.fired):
		case s.table == nil:
			return mention{}, false
		case s.table.Find(name) >= 0:
			return mention{s, s.table.Find(name)}, true
		case slices.Contains([]string{"rowid", "oid", "_rowid_"}, Fold(name)) && !s.table.WithoutRowid:
			return mention{s, s.table.Alias}, true
		}
	}
	return mention{}, false
}
