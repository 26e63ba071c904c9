package schema

import (
	"cmp"
	"fmt"
	"regexp"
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

// shadowSuffix matches the tables of FTS3 to FTS5, R*Tree, spellfix and
// sqlite-vec. SQLite can only name those of the modules that it has.
var shadowSuffix = regexp.MustCompile(`^_(content|segments|segdir|docsize|stat|data|idx|config|node|parent|rowid|` +
	`vocab|info|chunks|rowids|auxiliary|(vector_chunks|metadatachunks|metadatatext)\d+)$`)

// migrationRecords are where the common frameworks note which migrations a file has had.
var migrationRecords = strings.Fields(`schema_migrations schema_version ar_internal_metadata django_migrations
	alembic_version goose_db_version gorp_migrations atlas_schema_revisions flyway_schema_history databasechangelog
	databasechangeloglock __efmigrationshistory __efmigrationslock _prisma_migrations knex_migrations
	knex_migrations_lock sequelizemeta __drizzle_migrations kysely_migration kysely_migration_lock
	mikro_orm_migrations __diesel_schema_migrations _sqlx_migrations seaql_migrations refinery_schema_history
	grdb_migrations room_master_table android_metadata doctrine_migration_versions phinxlog migratehistory
	_yoyo_migration _yoyo_log _yoyo_version yoyo_lock migrations _litestream_seq _litestream_lock`)

// AlwaysLocal returns why a table stays at home unasked, or "".
func (objects Objects) AlwaysLocal(table Object) string {
	name := Fold(table.Name)
	switch {
	case table.Virtual:
		return "a virtual table"
	case slices.Contains(migrationRecords, name):
		return "migration records"
	}
	for _, o := range objects {
		if o.Virtual {
			if suffix, ok := strings.CutPrefix(name, Fold(o.Name)); ok && shadowSuffix.MatchString(suffix) {
				return "part of a virtual table"
			}
		}
	}
	return ""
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
	if err := objects.readIndexes(conn, d); err != nil {
		return nil, err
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

func (objects Objects) readIndexes(conn *sqlite.Conn, d *Definition) error {
	for index := range conn.Rows(`SELECT name, "unique", origin FROM pragma_index_list(?, 'main') ORDER BY name`, value.OfText(d.Name)) {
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
				return err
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
		if index.Int(1) != 0 {
			d.Uniques = append(d.Uniques, u)
			continue
		}
		for _, term := range u.Terms {
			if term.Expr != "" {
				d.Indexed = append(d.Indexed, u.Guard(term.Expr))
			}
		}
		if u.Where != "" {
			d.Indexed = append(d.Indexed, u.Where)
		}
	}
	return nil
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
