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
	"github.com/synql-go/synql/internal/value"
)

// Holdings is what a replica holds, for the length of one transaction on its file.
// The transaction's hooks must embed it. Faults are left on its connection.
type Holdings struct {
	*store.Tx
	schema    Schema
	memberKey string

	knowsSelf bool
	self      reservation.Holder
	former    reservation.Holder // see SpentAs

	touched    *paged.Set[compute.Num] // rows with bounded counters
	registers  int                     // how many of State's changed ones are in the guard tables
	stale      bool                    // the guard tables must be worked out from scratch
	moved      bool                    // rights may have changed other than by a write here
	introduced bool
	leaving    compute.Num // a deleted row whose counters still count, for keepLastSpending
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
	return &Holdings{Tx: tx, schema: schema, memberKey: memberKey, touched: &paged.Set[compute.Num]{}}
}

// holdingsOf finds the Holdings that a transaction's hooks embed.
func holdingsOf(tx *store.Tx) *Holdings {
	return tx.Hooks.(interface{ embedded() *Holdings }).embedded()
}

func (h *Holdings) embedded() *Holdings { return h }

// Holder returns who this file is, or 0 if it has yet to write. Holding goes
// with the writer, so a copy or a restored backup, which takes a new one, holds nothing.
func (h *Holdings) Holder() reservation.Holder {
	if !h.knowsSelf || h.State.Sealing().Seal != 0 {
		h.knowsSelf, h.self = true, reservation.Holder(h.Writer())
	}
	return h.self
}

// GuardsHolder returns the holder that the guard tables were worked out for.
// In a copy of the file it differs from Holder, until the next Settle.
func (h *Holdings) GuardsHolder() reservation.Holder {
	return reservation.ParseHolder(h.Conn.Value("SELECT holder FROM _synql_aql_self").S)
}

// FollowRestore keeps all that a file holds if its machine has been restored whole, though it then takes a new writer.
// A backup of the file alone holds nothing. But nothing tells this from a config folder that has only been moved.
func (h *Holdings) FollowRestore() {
	former := reservation.Holder(h.Succeed())
	if former == 0 || h.IsReader() {
		return
	}
	r := h.Replica()
	if r.Succeed(former); h.schema.Active() {
		h.Conn.Exec("UPDATE _synql_aql_claims SET holder = ? WHERE holder = ?", value.OfInt(int64(r.Self)), value.OfInt(int64(former)))
	}
}

// SpentAs notes that the unsealed writes stand, and spent the rights of a holder that this file no longer is.
func (h *Holdings) SpentAs(former reservation.Holder) { h.former = former }

// Touched notes a row whose rights may have changed.
func (h *Holdings) Touched(t *compute.Table, num compute.Num) {
	if t.KeyIdentity && slices.ContainsFunc(t.Types, column.IsBounded) {
		h.touched.Add(num)
	}
}

// NoteMerge notes that a delta has been applied, which may have moved rights.
func (h *Holdings) NoteMerge() { h.moved = true }

// Invalidate makes the next Settle work out all that the replica holds, not only what has changed.
func (h *Holdings) Invalidate() { h.stale = true }
