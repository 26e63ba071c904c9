package schema

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/sqlc-dev/meyer/ast"

	"github.com/synql-go/synql/internal/sqlite"
)

// What another replica has made arrives as SQL. This file judges it before it is run.

// ErrAtHome means that an object uses a table that is not replicated.
var ErrAtHome = errors.New("stays at home")

// ColumnSQL returns the text of each column's definition in a table, or nil.
func (o Object) ColumnSQL() (definitions []string) {
	if stmt, err := parse[*ast.CreateTableStmt](o); err == nil {
		for _, column := range stmt.Columns {
			definitions = append(definitions, source(o.SQL, column))
		}
	}
	return definitions
}

// AddColumn returns statements that add a column to a table. The second leaves out the
// constraints, some of which SQLite lets no column of an existing table have.
func AddColumn(table, definition string) (name string, statements []string, err error) {
	alter := "ALTER TABLE main." + sqlite.Quote(table) + " ADD COLUMN "
	stmt, err := parse[*ast.AlterTableStmt](Object{Name: table, SQL: alter + definition})
	if err != nil || stmt.ColumnDef == nil {
		return "", nil, errors.New("it is no definition of a column")
	}
	bare := sqlite.Quote(stmt.ColumnDef.Name.Name)
	if stmt.ColumnDef.Type != nil {
		bare += " " + source(alter+definition, stmt.ColumnDef.Type)
	}
	return stmt.ColumnDef.Name.Name, []string{alter + definition, alter + bare}, nil
}

// Shareable returns why an object may not be made on another replica, or nil. Its SQL must make
// just that object. An index, a view or a trigger must touch nothing but replicated tables.
func (objects Objects) Shareable(o Object, layout *Layout) error {
	var (
		name *ast.QualifiedName
		temp bool
	)
	stmt, err := parse[ast.Stmt](o)
	kind := ""
	switch s := stmt.(type) {
	case *ast.CreateTableStmt:
		if s.Select == nil {
			kind, name, temp = "table", s.Name, s.Temp
		}
	case *ast.CreateIndexStmt:
		kind, name = "index", s.Name
	case *ast.CreateViewStmt:
		kind, name, temp = "view", s.Name, s.Temp
	case *ast.CreateTriggerStmt:
		kind, name, temp = "trigger", s.Name, s.Temp
	}
	switch {
	case err != nil:
		return err
	case kind != o.Type || temp || name.Schema != nil || Fold(name.Name.Name) != Fold(o.Name):
		return fmt.Errorf("it is no plain %s", o.Type)
	case strings.HasPrefix(Fold(o.Name), Prefix) || strings.HasPrefix(Fold(o.Name), "sqlite_"):
		return errors.New("its name is reserved")
	case kind == "table":
		return nil
	}
	return objects.touchesOnlyShared(stmt, layout, []string{Fold(o.Name)})
}

// touchesOnlyShared follows views. seen has those on the way.
func (objects Objects) touchesOnlyShared(stmt ast.Node, layout *Layout, seen []string) error {
	var tables, withs []string
	ast.Walk(stmt, func(node ast.Node) bool {
		var name *ast.QualifiedName
		switch n := node.(type) {
		case *ast.CTE:
			withs = append(withs, Fold(n.Name.Name))
		case *ast.CreateIndexStmt:
			tables = append(tables, n.Table.Name)
		case *ast.CreateTriggerStmt:
			name = n.Table
		case *ast.TableRef:
			name = n.Name
		case *ast.InExpr:
			name = n.Table
		case *ast.InsertStmt:
			name = n.Table
		case *ast.UpdateStmt:
			name = n.Table
		case *ast.DeleteStmt:
			name = n.Table
		}
		if name != nil {
			tables = append(tables, name.Name.Name)
		}
		return true
	})
	var missing error
	for _, table := range tables {
		name := Fold(table)
		at := slices.IndexFunc(objects, func(o Object) bool { return Fold(o.Name) == name && (o.Type == "table" || o.Type == "view") })
		// A WITH clause can hide a table in one part of a statement only, so it excuses none that exists.
		builtIn := strings.HasPrefix(name, "sqlite_") || strings.HasPrefix(name, "pragma_") || name == "dbstat"
		switch {
		case at < 0 && !builtIn && (slices.Contains(withs, name) || name == "json_each" || name == "json_tree"):
		case at < 0:
			missing = fmt.Errorf("it uses %q, which is no replicated table here", table)
		case objects[at].Type == "table":
			if !layout.Table(table).Replicated() {
				return fmt.Errorf("it uses %q, which %w", table, ErrAtHome)
			}
		case !slices.Contains(seen, name):
			view, err := parse[*ast.CreateViewStmt](objects[at])
			if err == nil {
				err = objects.touchesOnlyShared(view, layout, append(seen, name))
			}
			if missing = cmp.Or(err, missing); errors.Is(err, ErrAtHome) {
				return err
			}
		}
	}
	return missing
}
