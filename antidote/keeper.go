// Package antidote is AQL mode: replicated DDL, locks and escrow rights, and the
// transactions that wait for them. It is not offered for import.
//
//	language     what a schema says             guard        the triggers that enforce it
//	reservation  who holds what, and asking     this package ties them to the file and the network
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

// keeper takes part in one transaction on the file, and keeps AQL's tables and
// guards in step with the state. Faults are left on its connection.
type keeper struct {
	*holding.Holdings
	cache *atomic.Pointer[model]

	loaded bool
	model  *model // nil in a file that has never used AQL
}

// Hooks returns the hooks for a file that has its member id in a local setting.
func Hooks(memberKey string) func(*store.Tx) store.Hooks {
	cache := &atomic.Pointer[model]{}
	return func(tx *store.Tx) store.Hooks {
		k := &keeper{cache: cache}
		k.Holdings = holding.NewHoldings(tx, memberKey, k)
		return k
	}
}

func keeperOf(tx *store.Tx) *keeper { return tx.Hooks.(*keeper) }

// Found makes a new database's first replica its first DC.
func Found(tx *store.Tx) {
	k := keeperOf(tx)
	k.State.Dot()
	k.Replica().Found()
}

// Sealing settles what the guards have judged since the last seal.
func (k *keeper) Sealing() error {
	if !k.Active() {
		return k.Conn.Err()
	}
	if err := k.undoUnjudged(); err != nil {
		return err
	}
	k.PublishPlaces()
	return k.Conn.Err()
}

// undoUnjudged undoes the writes that no guard, or another file's, has judged.
func (k *keeper) undoUnjudged() error {
	if k.Migrated() {
		if err := k.mendGuards(); err != nil {
			return err
		}
	}
	former := k.Mirrored()
	if former == k.Holder() || former == 0 {
		return nil
	}
	twin := k.WrittenElsewhere(replicated.WriterID(former))
	if len(k.State.Own()) > 0 {
		k.State.Dot() // the new life starts now, even if the file catches up with its old one
	}
	if twin && triggers.Pending(k.Conn) {
		return k.undoSpending()
	}
	return nil
}

// Merged runs the DDL that a delta has brought.
func (k *keeper) Merged() error {
	k.NoteMerge()
	if !slices.ContainsFunc(k.State.ChangedRegisters(), func(r replicated.Register) bool { return r.Space == logSpace }) {
		return nil
	}
	next, err := compile(k.replicatedLog())
	if err != nil {
		return err
	}
	return k.follow(next, false)
}

// MergeType finds a merge type by name, AQL's own included.
func (*keeper) MergeType(name string) (mergetype.Type, bool) { return column.MergeType(name) }

// The local tables besides those of the guards.
var localTables = []string{
	`CREATE TABLE _synql_aql_claims(name TEXT, mode INT, amount INT, time INT, id INT, holder INT, expires INT)`,
	`CREATE TABLE _synql_aql_sequences(name TEXT PRIMARY KEY, last INT) WITHOUT ROWID`,
	`CREATE TABLE _synql_aql_undone(id INTEGER PRIMARY KEY, name TEXT, row BLOB, reason TEXT)`,
}

// createTables makes the local tables, or those of them that are missing.
func (k *keeper) createTables() {
	for _, sql := range slices.Concat(guard.Tables, invariant.Tables, localTables) {
		if k.Conn.Compiles(sql) == nil { // it does not if the table is there
			k.Conn.Exec(sql)
			k.Invalidate()
		}
	}
	k.Conn.Exec("DELETE FROM _synql_aql_self WHERE rowid > (SELECT min(rowid) FROM _synql_aql_self)")
}

// Activate readies a file for AQL. Its writes must be sealed.
func (k *keeper) Activate() {
	if !k.Active() {
		k.createTables()
		k.AcceptSchema()
		empty, err := compile(nil)
		k.Conn.Fail(err)
		k.setModel(empty)
	}
}

func text(s string) value.Value { return value.OfText(s) }

func hasTable(conn *sqlite.Conn, name string) bool {
	return conn.Int("SELECT 1 FROM main.sqlite_schema WHERE name = ? COLLATE NOCASE AND type <> 'trigger'", text(name)) == 1
}
