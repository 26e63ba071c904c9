package schema

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/sqlc-dev/meyer/ast"
	"github.com/sqlc-dev/meyer/parser"

	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// Object is a row of sqlite_schema.
type Object struct {
	Type, Name, Table, SQL string
	Virtual                bool
}

// Prefix starts the name of everything that synql adds to a file.
const Prefix = "_synql_"

// Own reports whether synql made the object.
func (o Object) Own() bool { return strings.HasPrefix(o.Name, Prefix) }

// Objects is a whole schema, in order of creation.
type Objects []Object

// List reads the schema, less what belongs to SQLite itself.
func List(conn *sqlite.Conn) (objects Objects) {
	for row := range conn.Rows(`SELECT type, name, tbl_name, sql, type = 'table' AND NOT rootpage FROM main.sqlite_schema
		WHERE name NOT LIKE 'sqlite\_%' ESCAPE '\' ORDER BY rowid`) {
		objects = append(objects, Object{row.Text(0), row.Text(1), row.Text(2), row.Text(3), row.Int(4) != 0})
	}
	return objects
}

// Tables returns the application's tables.
func (objects Objects) Tables() Objects {
	return slices.DeleteFunc(slices.Clone(objects), func(o Object) bool { return o.Type != "table" || o.Own() })
}

func parse[S ast.Stmt](o Object) (S, error) {
	stmt, err := parser.ParseStatement(o.SQL)
	typed, ok := stmt.(S)
	if !ok {
		return typed, fmt.Errorf("cannot parse the definition of %q: %w", o.Name, cmp.Or(err, sqlite.ErrSQL))
	}
	return typed, nil
}

func source(sql string, node ast.Node) string { return sql[node.Pos():node.End()] }

// Define reads an ordinary table. Pragmas answer what they can; the parser gives the expressions.
func (objects Objects) Define(conn *sqlite.Conn, table Object) (*Definition, error) {
	stmt, err := parse[*ast.CreateTableStmt](table)
	if err != nil {
		return nil, err
	}
	d := &Definition{Name: table.Name, Alias: -1, References: ForeignKeys(conn, table.Name)}
	for _, option := range stmt.Options {
		d.WithoutRowid, d.Strict = d.WithoutRowid || option.Without, d.Strict || !option.Without
	}
	var keys []int
	for row := range conn.Rows(`SELECT name, type, "notnull", pk FROM pragma_table_xinfo(?, 'main')`, value.OfText(table.Name)) {
		if row.Int(3) > 0 {
			keys = append(keys, len(d.Columns))
		}
		d.Columns = append(d.Columns, ColumnDef{Name: row.Text(0), Type: row.Text(1), NotNull: row.Int(2) != 0, Collation: Binary})
	}
	if len(d.Columns) != len(stmt.Columns) {
		return nil, cmp.Or(conn.Err(), fmt.Errorf("cannot follow the columns of %q", table.Name))
	}
	d.readConstraints(table.SQL, stmt)
	for _, index := range objects.Indexes(conn, d.Name) {
		d.addIndex(index)
	}
	if len(keys) == 1 && d.PrimaryKey() == nil { // a primary key with no index is the rowid
		d.Alias = keys[0]
	}
	return d, conn.Err()
}

func (d *Definition) readConstraints(sql string, stmt *ast.CreateTableStmt) {
	var noClause ast.ConflictAction
	for i, column := range stmt.Columns {
		for _, c := range column.Constraints {
			d.Autoincrement, d.OnConflict = d.Autoincrement || c.AutoIncrement, d.OnConflict || c.OnConflict != noClause
			switch c.Kind {
			case ast.ColumnCheck:
				d.Checks = append(d.Checks, source(sql, c.Expr))
			case ast.ColumnCollate:
				d.Columns[i].Collation = Fold(c.Collation.Name)
			case ast.ColumnGenerated:
				d.Columns[i].Generated = source(sql, c.Expr)
			case ast.ColumnDefault:
				d.Columns[i].Default = source(sql, c.Expr)
			default:
			}
		}
	}
	for _, c := range stmt.Constraints {
		d.Autoincrement, d.OnConflict = d.Autoincrement || c.AutoIncrement, d.OnConflict || c.OnConflict != noClause
		if c.Kind == ast.TableCheck {
			d.Checks = append(d.Checks, source(sql, c.Expr))
		}
	}
}

// Index is an index of a table, or a constraint that SQLite keeps by one.
type Index struct {
	UniqueDef
	Unique bool
}

// Indexes reads those of a table, in order of their names.
func (objects Objects) Indexes(conn *sqlite.Conn, table string) (indexes []Index) {
	for index := range conn.Rows(`SELECT name, "unique", origin FROM pragma_index_list(?, 'main') ORDER BY name`, value.OfText(table)) {
		u := UniqueDef{Name: index.Text(0), Primary: index.Text(2) == "pk"}
		if strings.HasPrefix(u.Name, Prefix) {
			continue
		}
		for row := range conn.Rows(`SELECT max(cid, -1), coll FROM pragma_index_xinfo(?, 'main') WHERE key`, value.OfText(u.Name)) {
			u.Terms = append(u.Terms, Term{Column: int(row.Int(0)), Collation: Fold(row.Text(1))})
		}
		if at := slices.IndexFunc(objects, func(o Object) bool { return o.Type == "index" && o.Name == u.Name }); at >= 0 {
			stmt, err := parse[*ast.CreateIndexStmt](objects[at])
			if err != nil {
				conn.Fail(&Refusal{Table: table, Why: err.Error()})
				return nil
			}
			for i := range min(len(u.Terms), len(stmt.Columns)) {
				if u.Terms[i].Column < 0 {
					u.Terms[i].Expr = source(objects[at].SQL, stmt.Columns[i].Expr)
				}
			}
			if stmt.Where != nil {
				u.Where = source(objects[at].SQL, stmt.Where)
			}
		}
		indexes = append(indexes, Index{u, index.Int(1) != 0})
	}
	return indexes
}

func (d *Definition) addIndex(index Index) {
	if index.Unique {
		d.Uniques = append(d.Uniques, index.UniqueDef)
		return
	}
	for _, term := range index.Terms {
		if term.Expr != "" {
			d.Indexed = append(d.Indexed, index.Guard(term.Expr))
		}
	}
	if index.Where != "" {
		d.Indexed = append(d.Indexed, index.Where)
	}
}

// StoredColumns returns the names of a table's generated columns that are STORED.
func StoredColumns(conn *sqlite.Conn, table string) (names []string) {
	for row := range conn.Rows("SELECT name FROM pragma_table_xinfo(?, 'main') WHERE hidden = 3", value.OfText(table)) {
		names = append(names, row.Text(0))
	}
	return names
}

// Guard returns an expression of the index that is NULL for rows outside it, as SQLite does not evaluate those.
func (u *UniqueDef) Guard(expr string) string {
	if u.Where == "" {
		return expr
	}
	return "CASE WHEN (" + u.Where + ") THEN (" + expr + ") END"
}

// ForeignKeys reads the references that a table declares.
func ForeignKeys(conn *sqlite.Conn, table string) (keys []ForeignKey) {
	for row := range conn.Rows(`SELECT f.seq, f."table", c.cid, f."to", f.on_delete, f.on_update
		FROM pragma_foreign_key_list(?1, 'main') f JOIN pragma_table_xinfo(?1, 'main') c ON c.name = f."from" COLLATE NOCASE
		ORDER BY f.id DESC, f.seq`, value.OfText(table)) {
		if row.Int(0) == 0 {
			keys = append(keys, ForeignKey{Parent: row.Text(1), OnDelete: row.Text(4), OnUpdate: row.Text(5)})
		}
		key := &keys[len(keys)-1]
		key.Columns = append(key.Columns, int(row.Int(2)))
		if to := row.Value(3); !to.IsNull() {
			key.ParentColumns = append(key.ParentColumns, to.S)
		}
	}
	return keys
}
