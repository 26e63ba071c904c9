package schema

import (
	"regexp"
	"slices"
	"strings"

	"github.com/sqlc-dev/meyer/ast"
)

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

// moduleSuffixes are the tables of the modules whose tables are all known.
var moduleSuffixes = map[string]string{
	"fts3": "content segments segdir docsize stat", "fts4": "content segments segdir docsize stat", "fts5": "data idx content docsize config",
	"rtree": "node parent rowid", "rtree_i32": "node parent rowid", "geopoly": "node parent rowid", "fts5vocab": "", "fts4aux": "",
}

// The reasons for which a table stays at home unasked.
const (
	// MigrationRecords is that of a framework's version record.
	MigrationRecords = "migration records"
	virtualTable     = "a virtual table"
	shadowTable      = "part of a virtual table"
)

// Module returns the module of a virtual table, and the module's arguments.
func (o Object) Module() (name string, args []string) {
	if stmt, err := parse[*ast.CreateVirtualTableStmt](o); err == nil {
		return Fold(stmt.Module.Name), stmt.Args
	}
	return "", nil
}

// shadows reports whether a table is part of a virtual one, and whether its name alone would suggest so.
func (objects Objects) shadows(table Object) (is, seems bool) {
	for _, o := range objects {
		if !o.Virtual {
			continue
		}
		if suffix, ok := strings.CutPrefix(Fold(table.Name), Fold(o.Name)); ok && shadowSuffix.MatchString(suffix) {
			module, args := o.Module()
			suffixes, known := moduleSuffixes[module]
			external := suffix == "_content" && slices.ContainsFunc(args, func(arg string) bool {
				return strings.HasPrefix(strings.ReplaceAll(Fold(arg), " ", ""), "content=")
			})
			is, seems = is || !known || !external && slices.Contains(strings.Fields(suffixes), suffix[1:]), true
		}
	}
	return is, seems
}

// AlwaysLocal returns why a table stays at home unasked, or "".
func (objects Objects) AlwaysLocal(table Object) string {
	switch is, _ := objects.shadows(table); {
	case table.Virtual:
		return virtualTable
	case slices.Contains(migrationRecords, Fold(table.Name)):
		return MigrationRecords
	case is:
		return shadowTable
	}
	return ""
}

// localReason returns why a table stays at home, or "". old is what it was bound as before, or nil.
func (b *binder) localReason(objects Objects, table Object, wire string, old *Binding) string {
	settings, reason := b.next.Settings, objects.AlwaysLocal(table)
	if settings[Local.Key(wire)] != "" {
		return ByChoice
	}
	// The first release went by the name alone. What it kept at home stays there, until some replica shares it.
	if _, seems := objects.shadows(table); seems && reason == "" {
		if old != nil && old.Local == shadowTable && settings[Needs.Key(BesideVirtual)] == "" {
			return shadowTable
		}
		settings[Needs.Key(BesideVirtual)] = Yes
	}
	return reason
}
