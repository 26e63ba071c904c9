// Package holding runs the state machine of package reservation on a real replica.
// It is not offered for import.
//
// Holdings works inside one transaction on the file: it keeps the ledger of who
// holds which locks and rights, and copies this replica's part into the tables
// that the guards read. Broker works between transactions: it asks other members,
// answers them, rebalances, and adds and retires DCs. A transaction that lacks
// something rolls back, and gets it through a Wait.
package holding

import (
	"slices"

	"github.com/synql-go/synql/antidote/column"
	"github.com/synql-go/synql/antidote/invariant"
	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/antidote/reservation"
	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/store"
)

// Holdings is what a replica holds, for the length of one transaction on its file.
// The transaction's hooks must embed it. Faults are left on its connection.
type Holdings struct {
	*store.Tx
	schema    Schema
	memberKey string

	knowsSelf bool
	self      reservation.Holder

	touched    paged.Set[compute.Num] // rows with bounded counters
	registers  int                    // how many of State's changed ones are mirrored
	stale      bool                   // the whole mirror must be worked out again
	moved      bool                   // rights may have changed other than by a write here
	introduced bool
}

// Schema is the file's AQL schema, which DDL may change during the transaction.
type Schema interface {
	// Active reports whether the file has ever used AQL, and so has AQL's local tables.
	Active() bool
	// Activate makes those tables, if the file has none.
	Activate()
	// Catalog and Invariants are empty in a file that is not active.
	Catalog() *language.Catalog
	Invariants() invariant.Set
}

// NewHoldings returns the holdings of a file that has its member id in the local setting memberKey.
func NewHoldings(tx *store.Tx, memberKey string, schema Schema) *Holdings {
	return &Holdings{Tx: tx, schema: schema, memberKey: memberKey, touched: paged.Set[compute.Num]{}}
}

// holdingsOf finds the Holdings that a transaction's hooks embed.
func holdingsOf(tx *store.Tx) *Holdings {
	return tx.Hooks.(interface{ embedded() *Holdings }).embedded()
}

func (k *Holdings) embedded() *Holdings { return k }

// Holder returns who this file is, or 0 if it has yet to write. Holding goes
// with the writer, so a copy or a restored backup, which takes a new one, holds nothing.
func (k *Holdings) Holder() reservation.Holder {
	if !k.knowsSelf || k.State.Sealing().Seal != 0 {
		k.knowsSelf, k.self = true, reservation.Holder(k.Writer())
	}
	return k.self
}

// Mirrored returns whose holdings the guards have been going by.
func (k *Holdings) Mirrored() reservation.Holder {
	return reservation.ParseHolder(k.Conn.Value("SELECT holder FROM _synql_aql_self").S)
}

// Outdated reports whether the file has turned out to be a copy.
func (k *Holdings) Outdated() bool { return k.schema.Active() && k.Mirrored() != k.Holder() }

// Touched notes a row whose rights may have changed.
func (k *Holdings) Touched(t *compute.Table, num compute.Num) {
	if t.KeyIdentity && slices.ContainsFunc(t.Types, column.IsBounded) {
		k.touched.Add(num)
	}
}

// NoteMerge notes that a delta has been applied, which may have moved rights.
func (k *Holdings) NoteMerge() { k.moved = true }

// Invalidate makes the next Settle work out all that the replica holds, not only what has changed.
func (k *Holdings) Invalidate() { k.stale = true }
