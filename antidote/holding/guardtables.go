package holding

import (
	"slices"
	"time"

	"github.com/synql-go/synql/antidote/column"
	"github.com/synql-go/synql/antidote/guard"
	"github.com/synql-go/synql/antidote/reservation"
	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/triggers"
)

// Settle brings the guard tables up to date. Guards are plain triggers that run in
// any program and cannot read the ledger, so these local tables have a copy of what
// this replica holds. Only what has changed is worked out again, unless they are stale.
func (h *Holdings) Settle() error { return h.settle(false) }

// Rewind sets the guard tables to what this replica held at its last seal, or holds now if it has turned out to be a copy.
func (h *Holdings) Rewind() error {
	h.stale = true
	return h.settle(true)
}

// TakeMissing returns what collecting guards have found missing, and makes them enforce again.
func TakeMissing(conn *sqlite.Conn) (needs []reservation.Need) {
	for row := range conn.Rows("SELECT name, mode, max(amount) FROM _synql_aql_missing GROUP BY name, mode") {
		needs = append(needs, reservation.Need{Name: row.Text(0), Mode: reservation.Mode(row.Int(1)), Amount: row.Int(2)})
	}
	conn.Exec("DELETE FROM _synql_aql_missing")
	conn.Exec(guard.Enforcing.SQL())
	return needs
}

func (h *Holdings) settle(asSealed bool) error {
	if !h.schema.Active() {
		return h.Conn.Err()
	}
	r := h.Replica()
	changed := h.State.ChangedRegisters()[h.registers:]
	h.registers += len(changed)
	h.stale = h.stale || h.GuardsHolder() != r.Self
	locks, places := map[string]bool{}, map[string]bool{}
	for _, register := range changed {
		if register.Space == placesSpace {
			places[counterOf(register.Key)] = true
		}
		if register.Space != ledgerSpace {
			continue
		}
		lock, counter, all := reservation.Subject(register.Key)
		if h.stale = h.stale || all; lock != "" {
			locks[lock] = true
		} else if _, ok := h.placesLimit(counter); ok {
			places[counter] = true
		} else if num := h.rowOf(counter); num != 0 {
			h.touched.Add(num)
			h.moved = true
		}
	}
	if h.stale {
		h.clearGuardTables()
		if !asSealed && (triggers.Pending(h.Conn) || h.Migrated()) {
			return h.Conn.Err() // a clone in the making, whose first seal comes back here
		}
		if r.Self != 0 && !h.IsReader() && r.Reunite() {
			h.registers = len(h.State.ChangedRegisters())
		}
		h.Conn.Exec("UPDATE _synql_aql_self SET unmoved = ?, holder = ?", value.OfInt(int64(r.HeldUnmoved())), value.OfText(r.Self.String()))
		for _, lock := range r.MovedLocks() {
			locks[lock] = true
		}
	}
	for lock := range locks {
		h.refreshLock(r, lock)
	}
	h.refreshPlaces(r, places)
	err := h.refreshRights(r)
	h.stale = false
	return err
}

func (h *Holdings) clearGuardTables() {
	h.Conn.Exec("UPDATE _synql_aql_self SET unmoved = 0")
	h.Conn.Exec("DELETE FROM _synql_aql_locks")
	h.Conn.Exec("DELETE FROM _synql_aql_rights")
	if len(h.State.Own()) == 0 && h.GuardsHolder() != 0 { // a new clone, which gets any undone writes from its source
		h.Conn.Exec("DELETE FROM _synql_aql_claims")
		h.Conn.Exec("DELETE FROM _synql_aql_undone")
	}
}

func (h *Holdings) refreshLock(r *reservation.Replica, lock string) {
	if held := r.Held(lock); held == r.HeldUnmoved() {
		h.Conn.Exec("DELETE FROM _synql_aql_locks WHERE name = ?", value.OfText(lock))
	} else {
		h.Conn.Exec("REPLACE INTO _synql_aql_locks VALUES (?, ?)", value.OfText(lock), value.OfInt(int64(held)))
	}
}

func (h *Holdings) refreshRights(r *reservation.Replica) error {
	if h.stale || h.touched.Len() > 0 {
		e, err := h.Engine()
		if err != nil {
			return err
		}
		for _, t := range e.Tables {
			if h.stale && len(column.Counters(h.schema.Catalog().Table(t.Name))) > 0 {
				for _, num := range e.Placed(t.Num) {
					h.touched.Add(num)
				}
			}
		}
		for num := range h.touched.All() {
			h.refreshRow(r, e, num)
		}
		h.touched.Clear()
	}
	// A guard made these for rows that were deleted again before the seal.
	h.Conn.Exec("DELETE FROM _synql_aql_rights WHERE counter IS NULL")
	return h.Conn.Err()
}

func (h *Holdings) refreshRow(r *reservation.Replica, e *compute.Engine, num compute.Num) {
	tuple, t := e.Load(num)
	if t == nil {
		return
	}
	table := h.schema.Catalog().Table(t.Name)
	for _, c := range column.Counters(table) {
		name := c.Name(tuple.ID)
		if !e.Record(num).Shown() {
			h.keepLastSpending(r, e, t, tuple, c)
			h.Conn.Exec("DELETE FROM _synql_aql_rights WHERE counter = ?", value.OfText(name))
			continue
		}
		if h.counterIsCurrent(tuple.Field(t.Fields[t.Find(c.Column.Name)][0]), name) {
			continue
		}
		key := make([]value.Value, len(table.Key))
		for i, part := range table.Key {
			key[i] = e.Field(t, tuple, t.Find(part.Name))
		}
		h.refreshCounter(r, guard.RightsName(table, c.Column, c.Bound, key), name)
	}
}

// keepLastSpending records what was spent of a row's counter between the last seal and its delete, of which
// only the guards know. A concurrent update may bring the row back, and must not bring that back with it.
func (h *Holdings) keepLastSpending(r *reservation.Replica, e *compute.Engine, t *compute.Table, tuple *replicated.Tuple, c column.Counter) {
	name, sealing := c.Name(tuple.ID), h.State.Sealing()
	if h.moved || !tuple.Marked() || tuple.Superseded() || tuple.Cell(replicated.Flag, "").Dot != sealing {
		return
	}
	left, at := h.Conn.Value("SELECT amount FROM _synql_aql_rights WHERE counter = ?", value.OfText(name)), t.Find(c.Column.Name)
	h.leaving = tuple.Num
	spent := r.Balances(name)[r.Self] - left.N
	h.leaving = 0
	if part, ok := column.Add(e.Parts(t, tuple, at), uint64(sealing.Writer), -c.Bound.Sign*spent); ok && !left.IsNull() && spent > 0 {
		h.State.Set(tuple, t.Fields[at][0], part.Key, part.Value, time.Now().UnixMilli()*1000)
		h.State.Put(tuple)
	}
}

// counterIsCurrent reports whether the guard tables are still right about a counter:
// they have it, and its row has only been written here, and in other columns.
func (h *Holdings) counterIsCurrent(cells []replicated.Cell, name string) bool {
	sealing := h.State.Sealing()
	return !h.stale && !h.moved && !slices.ContainsFunc(cells, func(c replicated.Cell) bool { return c.Dot == sealing }) &&
		h.Conn.Int("SELECT 1 FROM _synql_aql_rights WHERE counter = ?", value.OfText(name)) == 1
}

// refreshCounter stores this replica's balance in a counter under the name that guards know it by.
func (h *Holdings) refreshCounter(r *reservation.Replica, guarded, name string) {
	balances := r.Balances(name)
	if h.former != 0 && balances[r.Self] < 0 {
		r.Charge(name, h.former, -balances[r.Self])
		balances = r.Balances(name)
	}
	var donor value.Value
	if member, low := r.Donor(balances); low {
		donor = value.OfText(string(member))
	}
	h.Conn.Exec(`INSERT INTO _synql_aql_rights VALUES (?1, ?2, ?3, ?4) ON CONFLICT DO UPDATE SET (amount, counter, donor) = (?2, ?3, ?4)
		WHERE (amount, counter, donor) IS NOT (?2, ?3, ?4)`, value.OfText(guarded), value.OfInt(balances[r.Self]), value.OfText(name), donor)
	if balances[r.Self] > 0 && h.State.Sealing().Seal != 0 && !h.introduced {
		r.Introduce()
		h.introduced = true
	}
}

// held returns the locks that have been moved here and, if asked, the counters with rights here.
func (h *Holdings) held(rights bool) (needs []reservation.Need) {
	for row := range h.Conn.Rows("SELECT name FROM _synql_aql_locks WHERE held") {
		needs = append(needs, reservation.Need{Name: row.Text(0)})
	}
	for row := range h.Conn.Rows("SELECT counter FROM _synql_aql_rights WHERE ? AND amount > 0 AND counter IS NOT NULL", value.OfBool(rights)) {
		needs = append(needs, reservation.Need{Name: row.Text(0), Mode: reservation.Rights})
	}
	return needs
}
