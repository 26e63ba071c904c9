package antidote

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/antidote/column"
	"github.com/synql-go/synql/antidote/guard"
	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/triggers"
)

// installGuards makes the guards in the file those of the AQL schema.
func (f *fileTx) installGuards() {
	want, objects := guard.Objects(f.schema.Catalog, f.schema.rules), schema.List(f.Conn)
	var create []string
	keep := map[string]bool{}
	for _, t := range f.schema.Tables {
		var wanted, names, present []string
		for _, o := range want {
			if o.Table == t {
				wanted, names = append(wanted, o.SQL), append(names, o.Name)
			}
		}
		for _, o := range objects {
			if guards(t, o) {
				present = append(present, o.SQL)
			}
		}
		if !slices.Equal(wanted, present) {
			create, names = append(create, wanted...), nil
		}
		for _, name := range names {
			keep[name] = true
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
func (f *fileTx) repairGuards() error {
	f.createTables()
	objects := schema.List(f.Conn)
	damaged := slices.DeleteFunc(slices.Clone(f.schema.Tables), func(t *language.Table) bool {
		return fingerprint(t, objects) == replicated.Local(f.Conn, fingerprintKey(t))
	})
	if len(damaged) == 0 {
		return f.Conn.Err()
	}
	f.Conn.FireTriggers(false)
	for _, t := range damaged {
		f.renameBack(t, objects)
	}
	if err := f.undo(damaged, "the guards of its table, or of one that it depends on, were missing"); err != nil {
		return err
	}
	for _, t := range damaged {
		f.recreate(t)
	}
	f.installGuards()
	return f.Conn.Err()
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
		if o.Type == "trigger" && !o.Own() && language.Fold(o.Table) == language.Fold(t.Name) {
			f.Conn.Exec(o.SQL)
		}
	}
}

// undoSpending undoes a copy's unsealed writes to bounded counters and under invariants.
// The rights were its original's, which seals those of the writes that it made itself.
func (f *fileTx) undoSpending() error {
	counted := slices.DeleteFunc(slices.Clone(f.schema.Tables), func(t *language.Table) bool { return len(column.Counters(t)) == 0 && !f.schema.invariants.Reads(t) })
	if len(counted) == 0 {
		return nil
	}
	f.Conn.FireTriggers(false)
	if err := f.undo(counted, "this file is a copy or a restored backup, and the rights were not its own"); err != nil {
		return err
	}
	return f.Migrate()
}

// undo lists the unsealed writes to some tables and their descendants, and
// empties the tables that had any. The next migration refills them from the state.
func (f *fileTx) undo(tables []*language.Table, why string) error {
	e, err := f.Engine()
	if err != nil {
		return err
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
		tables = f.schema.invariants.AppendRelated(tables, t)
	}
	f.Invalidate()
	return f.Conn.Err()
}
