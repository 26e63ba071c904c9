package holding

import (
	"encoding/hex"
	"maps"
	"time"

	"github.com/synql-go/synql/antidote/column"
	"github.com/synql-go/synql/antidote/reservation"
	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// ledger is the state as package reservation sees it.
type ledger struct{ *Holdings }

// ledgerSpace holds the registers of package reservation.
const ledgerSpace = "aql"

func (l ledger) Get(key string) string { return l.State.Register(ledgerSpace, key).S }

func (l ledger) Set(key, v string) { l.State.SetRegister(ledgerSpace, key, value.OfBlob(v)) }

func (l ledger) Scan(prefix string) map[string]string {
	found := map[string]string{}
	for key, v := range l.State.RegistersUnder(ledgerSpace, prefix) {
		found[key] = v.S
	}
	return found
}

func (l ledger) Earned(name string) map[reservation.Holder]int64 {
	if limit, ok := l.placesLimit(name); ok {
		return l.earnedPlaces(name, limit)
	}
	e, err := l.Engine()
	num := l.rowOf(name)
	if l.Conn.Fail(err); err != nil || num == 0 || !e.Record(num).Shown() && num != l.leaving {
		return nil
	}
	tuple, t := e.Load(num)
	if t == nil {
		return nil
	}
	for _, c := range column.Counters(l.schema.Catalog().Table(t.Name)) {
		if at := t.Find(c.Column.Name); at >= 0 && c.Name(tuple.ID) == name {
			return c.Earned(e.Parts(t, tuple, at))
		}
	}
	return nil
}

// rowOf returns the tuple that a counter's name starts with, or 0.
func (h *Holdings) rowOf(name string) compute.Num {
	raw, _ := hex.DecodeString(name[:min(len(name), 32)]) // what is not an id comes out short
	if id, ok := replicated.IDOf(value.OfBlob(string(raw))); ok {
		return h.State.Find(id)
	}
	return 0
}

// Replica returns this replica without its claims.
func (h *Holdings) Replica() *reservation.Replica {
	return &reservation.Replica{
		Self: h.Holder(), Member: reservation.Member(h.Local(h.memberKey).S),
		Ledger: ledger{h}, Claims: reservation.Claims{}, Now: time.Now(),
	}
}

// withClaims returns this replica, and the rowid of each of its claims.
func (h *Holdings) withClaims() (*reservation.Replica, map[reservation.Claim]int64) {
	r, stored := h.Replica(), map[reservation.Claim]int64{}
	if !h.schema.Active() {
		return r, stored
	}
	for row := range h.Conn.Rows("SELECT rowid, * FROM _synql_aql_claims") {
		c := reservation.Claim{
			Need:   reservation.Need{Name: row.Text(1), Mode: reservation.Mode(row.Int(2)), Amount: row.Int(3)},
			Ticket: reservation.Ticket{Time: row.Int(4), ID: row.Int(5)}, Holder: reservation.Holder(row.Int(6)), Expires: row.Int(7),
		}
		r.Claims[c.Name], stored[c] = append(r.Claims[c.Name], c), row.Int(0)
	}
	return r, stored
}

// act lets the protocol take a step, in a write transaction. Claims are kept
// in the file, since the process that waits is not the one that serves.
func (h *Holdings) act(step func(*reservation.Replica) error) error {
	if h.IsReader() {
		return ErrReader
	}
	if h.schema.Activate(); h.Holder() == 0 {
		h.State.Dot()
	}
	r, stored := h.withClaims()
	if err := step(r); err != nil {
		return err
	}
	gone, kept := maps.Clone(stored), stored
	for _, claims := range r.Claims {
		for _, c := range claims {
			if delete(gone, c); kept[c] == 0 {
				kept[c] = -1
				h.Conn.Exec("INSERT INTO _synql_aql_claims VALUES (?, ?, ?, ?, ?, ?, ?)", value.OfBlob(c.Name), value.OfInt(int64(c.Mode)),
					value.OfInt(c.Amount), value.OfInt(c.Ticket.Time), value.OfInt(c.Ticket.ID), value.OfInt(int64(c.Holder)), value.OfInt(c.Expires))
			}
		}
	}
	for _, rowid := range gone {
		h.Conn.Exec("DELETE FROM _synql_aql_claims WHERE rowid = ?", value.OfInt(rowid))
	}
	return h.Conn.Err()
}
