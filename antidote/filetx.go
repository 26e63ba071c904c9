package antidote

import (
	"slices"
	"sync/atomic"

	"github.com/synql-go/synql/antidote/column"
	"github.com/synql-go/synql/antidote/guard"
	"github.com/synql-go/synql/antidote/holding"
	"github.com/synql-go/synql/antidote/invariant"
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

// Sealing settles what the guards have judged since the last seal.
func (f *fileTx) Sealing() error {
	if !f.Active() {
		return f.Conn.Err()
	}
	if err := f.undoUnjudged(); err != nil {
		return err
	}
	f.PublishPlaces()
	return f.Conn.Err()
}

// undoUnjudged undoes the writes that no guard, or another file's, has judged.
func (f *fileTx) undoUnjudged() error {
	if f.Migrated() {
		if err := f.repairGuards(); err != nil {
			return err
		}
	}
	former := f.GuardsHolder()
	if former == f.Holder() || former == 0 {
		return nil
	}
	twin := f.WrittenElsewhere(replicated.WriterID(former))
	if len(f.State.Own()) > 0 {
		f.State.Dot() // the new life starts now, even if the file catches up with its old one
	}
	if twin && triggers.Pending(f.Conn) {
		return f.undoSpending()
	}
	return nil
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
	}
}

func text(s string) value.Value { return value.OfText(s) }

func hasTable(conn *sqlite.Conn, name string) bool {
	return conn.Int("SELECT 1 FROM main.sqlite_schema WHERE name = ? COLLATE NOCASE AND type <> 'trigger'", text(name)) == 1
}
