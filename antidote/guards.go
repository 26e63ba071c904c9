package antidote

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/synql-go/synql/antidote/guard"
	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/triggers"
)

// keyGuarded holds the digest of the AQL schema for which this release has made the guards.
const keyGuarded = "aql_guarded"

func (f *fileTx) guardsAreCurrent() bool {
	return replicated.Local(f.Conn, keyGuarded).S == f.schema.digest
}

// installGuards makes the guards in the file those of the AQL schema. The application's
// triggers come between the early guards and the late, and are made again if they must move for that.
func (f *fileTx) installGuards() {
	want, objects := guard.Objects(f.schema.Catalog, f.schema.rules), schema.List(f.Conn)
	var create []string
	keep := map[string]bool{}
	for _, t := range f.schema.Tables {
		var early, theirs, late, present []string
		for _, o := range want {
			if o.Table == t && o.Late {
				late = append(late, o.SQL)
			} else if o.Table == t {
				early = append(early, o.SQL)
			}
		}
		for _, o := range objects {
			if isTriggerOf(t, o) {
				theirs = append(theirs, o.SQL)
			}
			if guards(t, o) || isTriggerOf(t, o) {
				present, keep[o.Name] = append(present, o.SQL), true
			}
		}
		if wanted := slices.Concat(early, theirs, late); !slices.Equal(wanted, present) {
			create = append(create, wanted...)
			f.dropTriggersOf(t, objects)
			maps.DeleteFunc(keep, func(name string, _ bool) bool { return guards(t, schema.Object{Name: name}) })
		}
	}
	f.dropGuards(func(o schema.Object) bool { return !keep[o.Name] })
	for _, sql := range create {
		f.Conn.Exec(sql)
	}
	objects = schema.List(f.Conn)
	for _, t := range f.schema.Tables {
		replicated.SetLocal(f.Conn, fingerprintKey(t), fingerprint(t, objects))
	}
	replicated.SetLocal(f.Conn, keyGuarded, value.OfBlob(f.schema.digest))
}

// isTriggerOf reports whether an object is one of the application's triggers on a table.
func isTriggerOf(t *language.Table, o schema.Object) bool {
	return o.Type == "trigger" && !o.Own() && language.Fold(o.Table) == language.Fold(t.Name)
}

// dropTriggersOf drops the application's triggers on a table, and returns what makes them again.
func (f *fileTx) dropTriggersOf(t *language.Table, objects schema.Objects) (create []string) {
	for _, o := range objects {
		if isTriggerOf(t, o) {
			f.Conn.Exec("DROP TRIGGER main." + sqlite.Quote(o.Name))
			create = append(create, o.SQL)
		}
	}
	return create
}

// upgrade readies a file of the first release for this one's guards. That changes its
// schema, so repairGuards and a migration follow.
func (f *fileTx) upgrade() error {
	f.createTables()
	f.Conn.Exec(fmt.Sprint("PRAGMA main.schema_version = ", f.Conn.Int("PRAGMA main.schema_version")+1))
	e, err := f.Engine()
	if err != nil || f.IsReader() {
		return err
	}
	f.writeSettings(f.schema, f.schema)
	if !e.Model.EntersAQL() || e.Model.Settings[schema.Needs.Key(schema.YieldsToAQL)] != "" {
		return nil
	}
	// A row that a Synql row has restored, and that people have seen since, must not vanish with that rule.
	for _, num := range e.Conflicts() {
		if tuple, t := e.Load(num); t != nil && t.KeyIdentity && e.Record(num).Restored && e.Record(num).Placed {
			f.State.Unmark(tuple)
			f.State.Put(tuple)
			e.Touch(tuple)
		}
	}
	return nil
}

func guards(t *language.Table, o schema.Object) bool {
	return strings.HasPrefix(o.Name, fmt.Sprintf("%s%d_", guard.Prefix, t.Serial))
}

func (f *fileTx) dropGuards(which func(schema.Object) bool) {
	for _, o := range slices.Backward(schema.List(f.Conn)) {
		if strings.HasPrefix(o.Name, guard.Prefix) && which(o) {
			f.Conn.Exec("DROP " + o.Type + " IF EXISTS main." + sqlite.Quote(o.Name))
		}
	}
}

func fingerprintKey(t *language.Table) string { return fmt.Sprint("aql_guards_", t.Serial) }

// fingerprint covers what judges a table's writes, and any unique index, through
// which a REPLACE could evict a row unguarded. It is stored, not worked
// out from the AQL schema, since another version of synql may have made the guards.
func fingerprint(t *language.Table, objects schema.Objects) value.Value {
	var parts []string
	for _, o := range objects {
		if guards(t, o) || language.Fold(o.Table) == language.Fold(t.Name) && strings.HasPrefix(o.SQL, "CREATE UNIQUE") {
			parts = append(parts, o.SQL)
		}
	}
	slices.Sort(parts)
	sum := sha256.Sum256([]byte(strings.Join(parts, ";")))
	return value.OfBlob(string(sum[:]))
}

// repairGuards puts back the tables whose guards another program has dropped or changed.
// It returns those that it has emptied, for the migration to refill.
func (f *fileTx) repairGuards() (emptied []*language.Table, err error) {
	f.createTables()
	objects := schema.List(f.Conn)
	damaged := slices.DeleteFunc(slices.Clone(f.schema.Tables), func(t *language.Table) bool {
		return fingerprint(t, objects) == replicated.Local(f.Conn, fingerprintKey(t))
	})
	if len(damaged) == 0 {
		f.clearAside() // before its tables are made anew
	} else {
		f.Conn.Exec("UPDATE " + guard.Unseen + " SET blind = blind OR aside")
		f.Conn.FireTriggers(false)
		for _, t := range damaged {
			f.renameBack(t, objects)
		}
		if emptied, err = f.undo(damaged, "the guards of its table, or of one that it depends on, were missing"); err != nil {
			return nil, err
		}
		for _, t := range damaged {
			f.recreate(t)
		}
	}
	f.installGuards()
	return append(emptied, damaged...), f.Conn.Err()
}

func (f *fileTx) renameBack(t *language.Table, objects schema.Objects) {
	for _, o := range objects {
		if guards(t, o) && !strings.HasPrefix(o.Table, guard.Prefix) && !hasTable(f.Conn, t.Name) {
			f.Conn.Exec(fmt.Sprintf("ALTER TABLE main.%s RENAME TO %s", sqlite.Quote(o.Table), sqlite.Quote(t.Name)))
		}
	}
}

// recreate makes a table again from the log, with the application's own triggers.
func (f *fileTx) recreate(t *language.Table) {
	objects := schema.List(f.Conn)
	f.dropGuards(func(schema.Object) bool { return true })
	f.Conn.Exec("DROP TABLE IF EXISTS main." + sqlite.Quote(t.Name))
	for _, change := range f.schema.changes {
		if change.Table == t {
			f.Conn.Exec(change.SQL)
		}
	}
	for _, o := range objects {
		if isTriggerOf(t, o) {
			f.Conn.Exec(o.SQL)
		}
	}
}

// undo lists the unsealed writes to some tables and their descendants, and
// empties the tables that had any. The next migration refills them from the state.
func (f *fileTx) undo(tables []*language.Table, why string) (emptied []*language.Table, err error) {
	e, err := f.Engine()
	if err != nil {
		return nil, err
	}
	tables = slices.Clone(tables)
	for i := 0; i < len(tables); i++ {
		t := tables[i]
		for _, r := range f.schema.Referrers(t) {
			if !slices.Contains(tables, r.Child) {
				tables = append(tables, r.Child)
			}
		}
		modelled := e.Model.Table(t.Name)
		if modelled == nil {
			continue
		}
		journaled := triggers.Forget(f.Conn, modelled.Num)
		if hasTable(f.Conn, t.Name) {
			if !f.listUndone(e, e.Table(modelled.Num), why) && !journaled {
				continue
			}
			f.Conn.Exec("DELETE FROM main." + sqlite.Quote(t.Name))
		}
		f.ForgetPlaces(t)
		emptied = append(emptied, t)
		tables = f.schema.invariants.AppendRelated(tables, t)
	}
	f.Invalidate()
	return emptied, f.Conn.Err()
}
