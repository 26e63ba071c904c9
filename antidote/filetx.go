package antidote

import (
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/synql-go/synql/antidote/column"
	"github.com/synql-go/synql/antidote/guard"
	"github.com/synql-go/synql/antidote/holding"
	"github.com/synql-go/synql/antidote/invariant"
	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/store"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/replicated/mergetype"
	"github.com/synql-go/synql/triggers"
)

// fileTx is one transaction on the file, with what AQL adds to it. The store calls
// it as its hooks, to keep AQL's tables and guards in step with the state.
// Faults are left on its connection.
type fileTx struct {
	*holding.Holdings
	cache *atomic.Pointer[aqlSchema]

	loaded bool
	schema *aqlSchema // nil in a file that has never used AQL
	// formerGuards is set while the journal has writes that the guards of the first release have judged.
	formerGuards bool
}

// Hooks returns the hooks for a file that has its member id in a local setting.
func Hooks(memberKey string) func(*store.Tx) store.Hooks {
	cache := &atomic.Pointer[aqlSchema]{}
	return func(tx *store.Tx) store.Hooks {
		f := &fileTx{cache: cache}
		f.Holdings = holding.NewHoldings(tx, memberKey, f)
		return f
	}
}

func fileTxOf(tx *store.Tx) *fileTx { return tx.Hooks.(*fileTx) }

// Found makes a new database's first replica its first DC.
func Found(tx *store.Tx) {
	f := fileTxOf(tx)
	f.State.Dot()
	f.Replica().Found()
}

// Outdated reports whether the guards, or their tables, need a write transaction.
func (f *fileTx) Outdated() bool {
	return f.Active() && (f.GuardsHolder() != f.Holder() || !f.guardsAreCurrent() ||
		f.Conn.Int("SELECT open <> 0 OR blind OR aside FROM "+guard.Unseen) == 1)
}

// Sealing settles what the guards have judged since the last seal.
func (f *fileTx) Sealing() error {
	if f.FollowRestore(); !f.Active() {
		return f.Conn.Err()
	}
	if err := f.undoUnjudged(); err != nil {
		return err
	}
	f.PublishPlaces()
	return f.Conn.Err()
}

// undoUnjudged undoes the writes that no guard, or another file's, has judged.
func (f *fileTx) undoUnjudged() (err error) {
	a := auditor{fileTx: f}
	if f.formerGuards = !f.guardsAreCurrent(); f.formerGuards {
		if err := f.upgrade(); err != nil {
			return err
		}
	}
	if f.Migrated() {
		if a.emptied, err = f.repairGuards(); err != nil {
			return err
		}
	}
	unseen := f.takeUnseen() || f.Rescanning
	if former := f.GuardsHolder(); former != f.Holder() && former != 0 && !f.Replica().Inherits(former) {
		if a.copied = f.WrittenElsewhere(replicated.WriterID(former)); !a.copied {
			f.SpentAs(former)
			unseen = false // an audit would judge them by what this file holds now, which is nothing
		}
		if len(f.State.Own()) > 0 {
			f.State.Dot() // the new life starts now, even if the file catches up with its old one
		}
	}
	if unseen || a.copied && triggers.Pending(f.Conn) {
		return a.run()
	}
	return nil
}

// takeUnseen reports whether a write may have gone by without its guards, and starts the watch afresh.
func (f *fileTx) takeUnseen() bool {
	if f.Conn.Int("SELECT open <> 0 OR blind OR aside FROM "+guard.Unseen) == 0 {
		return false
	}
	f.clearAside()
	unseen := f.Conn.Int("SELECT open <> 0 OR blind FROM "+guard.Unseen) == 1
	f.Conn.Exec("UPDATE " + guard.Unseen + " SET open = 0, blind = 0")
	return unseen
}

// clearAside checks and removes the copies that ignored inserts have left.
func (f *fileTx) clearAside() {
	if f.Conn.Int("SELECT aside FROM "+guard.Unseen) == 0 {
		return
	}
	for _, t := range f.schema.Tables {
		f.Conn.Exec(guard.CheckAside(t))
		f.Conn.Exec("DELETE FROM " + guard.Aside(t))
	}
	f.Conn.Exec("UPDATE " + guard.Unseen + " SET aside = 0")
}

// Settle also forgets which keys were deleted, once that is sealed.
func (f *fileTx) Settle() error {
	if f.Active() && f.guardsAreCurrent() && !triggers.Pending(f.Conn) {
		if f.formerGuards = false; f.Conn.Int("SELECT 1 FROM "+guard.Deleted+" LIMIT 1") == 1 {
			f.Conn.Exec("DELETE FROM " + guard.Deleted)
		}
	}
	return f.Holdings.Settle()
}

// Replaced reports whether the guards have judged a new row as an update of the one that had its key.
func (f *fileTx) Replaced(t *compute.Table, row []value.Value) bool {
	table := f.Catalog().Table(t.Name)
	if table == nil || f.formerGuards {
		return false
	}
	key := make([]value.Value, len(table.Key))
	for i, c := range table.Key {
		key[i] = row[t.Find(c.Name)]
	}
	return f.Conn.Int(fmt.Sprintf("SELECT times FROM (SELECT %s) AS NEW, %s AS _synql_deleted WHERE _synql_deleted.name = %s",
		list(table.Key, "? AS %s", ", "), guard.Deleted, guard.ExactName(table, "NEW")), key...) == 0
}

// list joins what format makes of each column's quoted name.
func list(columns []*language.Column, format, separator string) string {
	parts := make([]string, len(columns))
	for i, c := range columns {
		parts[i] = fmt.Sprintf(format, sqlite.Quote(c.Name))
	}
	return strings.Join(parts, separator)
}

// Merged runs the DDL that a delta has brought.
func (f *fileTx) Merged() error {
	f.NoteMerge()
	if !slices.ContainsFunc(f.State.ChangedRegisters(), func(r replicated.Register) bool { return r.Space == logSpace }) {
		return nil
	}
	next, err := compile(f.replicatedLog())
	if err != nil {
		return err
	}
	if err := f.listDropped(next); err != nil {
		return err
	}
	return f.applySchema(next, false)
}

// MergeType finds a merge type by name, AQL's own included.
func (*fileTx) MergeType(name string) (mergetype.Type, bool) { return column.MergeType(name) }

// The local tables besides those of the guards.
var localTables = []string{
	`CREATE TABLE _synql_aql_claims(name TEXT, mode INT, amount INT, time INT, id INT, holder INT, expires INT)`,
	`CREATE TABLE _synql_aql_sequences(name TEXT PRIMARY KEY, last INT) WITHOUT ROWID`,
	`CREATE TABLE _synql_aql_undone(id INTEGER PRIMARY KEY, name TEXT, row BLOB, reason TEXT)`,
}

// createTables makes the local tables, or those of them that are missing.
func (f *fileTx) createTables() {
	for _, sql := range slices.Concat(guard.Tables, invariant.Tables, localTables) {
		if f.Conn.Compiles(sql) == nil { // it does not if the table is there
			f.Conn.Exec(sql)
			f.Invalidate()
		}
	}
	f.Conn.Exec("DELETE FROM _synql_aql_self WHERE rowid > (SELECT min(rowid) FROM _synql_aql_self)")
}

// Activate readies a file for AQL. Its writes must be sealed.
func (f *fileTx) Activate() {
	if !f.Active() {
		f.createTables()
		f.AcceptSchema()
		empty, err := compile(nil)
		f.Conn.Fail(err)
		f.setSchema(empty)
		f.installGuards()
	}
}

func text(s string) value.Value { return value.OfText(s) }

func hasTable(conn *sqlite.Conn, name string) bool {
	return conn.Int("SELECT 1 FROM main.sqlite_schema WHERE name = ? COLLATE NOCASE AND type <> 'trigger'", text(name)) == 1
}
