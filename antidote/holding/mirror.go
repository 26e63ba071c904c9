package holding

import (
	"slices"

	"github.com/synql-go/synql/antidote/column"
	"github.com/synql-go/synql/antidote/guard"
	"github.com/synql-go/synql/antidote/reservation"
	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/triggers"
)

// Settle works out what this replica holds of all that has changed, for the guards to read.
func (k *Holdings) Settle() error {
	if !k.schema.Active() {
		return k.Conn.Err()
	}
	r := k.Replica()
	changed := k.State.ChangedRegisters()[k.registers:]
	k.registers += len(changed)
	k.stale = k.stale || k.Mirrored() != r.Self
	locks, places := map[string]bool{}, map[string]bool{}
	for _, register := range changed {
		if register.Space == placesSpace {
			places[counterOf(register.Key)] = true
		}
		if register.Space != ledgerSpace {
			continue
		}
		lock, counter, all := reservation.Subject(register.Key)
		if k.stale = k.stale || all; lock != "" {
			locks[lock] = true
		} else if _, ok := k.placesLimit(counter); ok {
			places[counter] = true
		} else if num := k.rowOf(counter); num != 0 {
			k.touched.Add(num)
			k.moved = true
		}
	}
	if k.stale {
		k.clearMirror()
		if triggers.Pending(k.Conn) || k.Migrated() {
			return k.Conn.Err() // a clone in the making, whose first seal comes back here
		}
		k.Conn.Exec("UPDATE _synql_aql_self SET unmoved = ?, holder = ?", value.OfInt(int64(r.HeldUnmoved())), value.OfText(r.Self.String()))
		for _, lock := range r.MovedLocks() {
			locks[lock] = true
		}
	}
	for lock := range locks {
		k.mirrorLock(r, lock)
	}
	k.mirrorPlaces(r, places)
	err := k.mirrorRights(r)
	k.stale = false
	return err
}

func (k *Holdings) clearMirror() {
	k.Conn.Exec("UPDATE _synql_aql_self SET unmoved = 0")
	k.Conn.Exec("DELETE FROM _synql_aql_locks")
	k.Conn.Exec("DELETE FROM _synql_aql_rights")
	if len(k.State.Own()) == 0 && k.Mirrored() != 0 { // a new clone, which gets any undone writes from its source
		k.Conn.Exec("DELETE FROM _synql_aql_claims")
		k.Conn.Exec("DELETE FROM _synql_aql_undone")
	}
}

func (k *Holdings) mirrorLock(r *reservation.Replica, lock string) {
	if held := r.Held(lock); held == r.HeldUnmoved() {
		k.Conn.Exec("DELETE FROM _synql_aql_locks WHERE name = ?", value.OfText(lock))
	} else {
		k.Conn.Exec("REPLACE INTO _synql_aql_locks VALUES (?, ?)", value.OfText(lock), value.OfInt(int64(held)))
	}
}

func (k *Holdings) mirrorRights(r *reservation.Replica) error {
	if k.stale || len(k.touched) > 0 {
		e, err := k.Engine()
		if err != nil {
			return err
		}
		for _, t := range e.Tables {
			if k.stale && len(column.Counters(k.schema.Catalog().Table(t.Name))) > 0 {
				for _, num := range e.Placed(t.Num) {
					k.touched.Add(num)
				}
			}
		}
		for num := range k.touched.All() {
			k.mirrorRow(r, e, num)
		}
		clear(k.touched)
	}
	// A guard made these for rows that were deleted again before the seal.
	k.Conn.Exec("DELETE FROM _synql_aql_rights WHERE counter IS NULL")
	return k.Conn.Err()
}

func (k *Holdings) mirrorRow(r *reservation.Replica, e *compute.Engine, num compute.Num) {
	tuple, t := e.Load(num)
	if t == nil {
		return
	}
	table := k.schema.Catalog().Table(t.Name)
	for _, c := range column.Counters(table) {
		name := c.Name(tuple.ID)
		if !e.Record(num).Shown() {
			k.Conn.Exec("DELETE FROM _synql_aql_rights WHERE counter = ?", value.OfText(name))
			continue
		}
		if k.mirrorHolds(tuple.Field(t.Fields[t.Find(c.Column.Name)][0]), name) {
			continue
		}
		key := make([]value.Value, len(table.Key))
		for i, part := range table.Key {
			key[i] = e.Field(t, tuple, t.Find(part.Name))
		}
		k.mirrorCounter(r, guard.RightsName(table, c.Column, c.Bound, key), name)
	}
}

// mirrorHolds reports whether a mirrored counter's row has only been written here, and in other columns.
func (k *Holdings) mirrorHolds(cells []replicated.Cell, name string) bool {
	sealing := k.State.Sealing()
	return !k.stale && !k.moved && !slices.ContainsFunc(cells, func(c replicated.Cell) bool { return c.Dot == sealing }) &&
		k.Conn.Int("SELECT 1 FROM _synql_aql_rights WHERE counter = ?", value.OfText(name)) == 1
}

// mirrorCounter stores this replica's balance in a counter under the name that guards know it by.
func (k *Holdings) mirrorCounter(r *reservation.Replica, guarded, name string) {
	balances := r.Balances(name)
	var donor value.Value
	if member, low := r.Donor(balances); low {
		donor = value.OfText(string(member))
	}
	k.Conn.Exec(`INSERT INTO _synql_aql_rights VALUES (?1, ?2, ?3, ?4) ON CONFLICT DO UPDATE SET (amount, counter, donor) = (?2, ?3, ?4)
		WHERE (amount, counter, donor) IS NOT (?2, ?3, ?4)`, value.OfText(guarded), value.OfInt(balances[r.Self]), value.OfText(name), donor)
	if balances[r.Self] > 0 && k.State.Sealing().Seal != 0 && !k.introduced {
		r.Introduce()
		k.introduced = true
	}
}

// holdings returns the locks that have been moved here and, if asked, the counters with rights here.
func (k *Holdings) holdings(rights bool) (needs []reservation.Need) {
	for row := range k.Conn.Rows("SELECT name FROM _synql_aql_locks WHERE held") {
		needs = append(needs, reservation.Need{Name: row.Text(0)})
	}
	for row := range k.Conn.Rows("SELECT counter FROM _synql_aql_rights WHERE ? AND amount > 0 AND counter IS NOT NULL", value.OfBool(rights)) {
		needs = append(needs, reservation.Need{Name: row.Text(0), Mode: reservation.Rights})
	}
	return needs
}
