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

func guards(t *language.Table, o schema.Object) bool {
	return strings.HasPrefix(o.Name, fmt.Sprintf("%s%d_", guard.Prefix, t.Serial))
}

func (k *keeper) dropGuards(which func(schema.Object) bool) {
	for _, o := range slices.Backward(schema.List(k.Conn)) {
		if strings.HasPrefix(o.Name, guard.Prefix) && which(o) {
			k.Conn.Exec("DROP " + o.Type + " IF EXISTS main." + sqlite.Quote(o.Name))
		}
	}
}

// installGuards makes the guards in the file those of the model.
func (k *keeper) installGuards() {
	want, objects := guard.Objects(k.model.Catalog, k.model.rules), schema.List(k.Conn)
	var create []string
	keep := map[string]bool{}
	for _, t := range k.model.Tables {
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
	k.dropGuards(func(o schema.Object) bool { return !keep[o.Name] })
	for _, sql := range create {
		k.Conn.Exec(sql)
	}
	objects = schema.List(k.Conn)
	for _, t := range k.model.Tables {
		replicated.SetLocal(k.Conn, fingerprintKey(t), fingerprint(t, objects))
	}
}

func fingerprintKey(t *language.Table) string { return fmt.Sprint("aql_guards_", t.Serial) }

// fingerprint covers what judges a table's writes, and any unique index, through
// which a REPLACE could evict a row unguarded. It is stored, not worked
// out from the model, since another version of synql may have made the guards.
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

// mendGuards puts back the tables whose guards another program has dropped or changed.
func (k *keeper) mendGuards() error {
	k.createTables()
	objects := schema.List(k.Conn)
	damaged := slices.DeleteFunc(slices.Clone(k.model.Tables), func(t *language.Table) bool {
		return fingerprint(t, objects) == replicated.Local(k.Conn, fingerprintKey(t))
	})
	if len(damaged) == 0 {
		return k.Conn.Err()
	}
	k.Conn.FireTriggers(false)
	for _, t := range damaged {
		k.renameBack(t, objects)
	}
	if err := k.undo(damaged, "the guards of its table, or of one that it depends on, were missing"); err != nil {
		return err
	}
	for _, t := range damaged {
		k.recreate(t)
	}
	k.installGuards()
	return k.Conn.Err()
}

func (k *keeper) renameBack(t *language.Table, objects schema.Objects) {
	for _, o := range objects {
		if guards(t, o) && !strings.HasPrefix(o.Table, guard.Prefix) && !hasTable(k.Conn, t.Name) {
			k.Conn.Exec(fmt.Sprintf("ALTER TABLE main.%s RENAME TO %s", sqlite.Quote(o.Table), sqlite.Quote(t.Name)))
		}
	}
}

// recreate makes a table again from the log, with the application's own triggers.
func (k *keeper) recreate(t *language.Table) {
	objects := schema.List(k.Conn)
	k.dropGuards(func(schema.Object) bool { return true })
	k.Conn.Exec("DROP TABLE IF EXISTS main." + sqlite.Quote(t.Name))
	for _, change := range k.model.changes {
		if change.Table == t {
			k.Conn.Exec(change.SQL)
		}
	}
	for _, o := range objects {
		if o.Type == "trigger" && !o.Own() && language.Fold(o.Table) == language.Fold(t.Name) {
			k.Conn.Exec(o.SQL)
		}
	}
}

// undoSpending undoes a copy's unsealed writes to bounded counters and under invariants.
// The rights were its original's, which seals those of the writes that it made itself.
func (k *keeper) undoSpending() error {
	counted := slices.DeleteFunc(slices.Clone(k.model.Tables), func(t *language.Table) bool { return len(column.Counters(t)) == 0 && !k.model.invariants.Reads(t) })
	if len(counted) == 0 {
		return nil
	}
	k.Conn.FireTriggers(false)
	if err := k.undo(counted, "this file is a copy or a restored backup, and the rights were not its own"); err != nil {
		return err
	}
	return k.Migrate()
}

// undo lists the unsealed writes to some tables and their descendants, and
// empties the tables that had any. The next migration refills them from the state.
func (k *keeper) undo(tables []*language.Table, why string) error {
	e, err := k.Engine()
	if err != nil {
		return err
	}
	tables = slices.Clone(tables)
	for i := 0; i < len(tables); i++ {
		t := tables[i]
		for _, r := range k.model.Referrers(t) {
			if !slices.Contains(tables, r.Child) {
				tables = append(tables, r.Child)
			}
		}
		modelled := e.Model.Table(t.Name)
		if modelled == nil {
			continue
		}
		journaled := triggers.Forget(k.Conn, modelled.Num)
		if hasTable(k.Conn, t.Name) {
			if !k.listUndone(e, e.Table(modelled.Num), why) && !journaled {
				continue
			}
			k.Conn.Exec("DELETE FROM main." + sqlite.Quote(t.Name))
		}
		k.ForgetPlaces(t)
		tables = k.model.invariants.AppendRelated(tables, t)
	}
	k.Invalidate()
	return k.Conn.Err()
}
