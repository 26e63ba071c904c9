package holding

import (
	"context"
	"fmt"
	"math"
	"strings"

	"github.com/synql-go/synql/antidote/guard"
	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/antidote/reservation"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// Reserve runs a RESERVE statement, which keeps locks or rights here once they are all here.
func (h *Holdings) Reserve(ctx context.Context, s *language.Statement, args []value.Value) error {
	t := h.schema.Catalog().Table(s.Table)
	if t == nil {
		return fmt.Errorf("no such AQL table: %q", s.Table)
	}
	column := t.Column(s.Column)
	if column == nil && s.Column != "" {
		return fmt.Errorf("table %q has no column %q", t.Name, s.Column)
	}
	rows := func(expressions []string) ([][]value.Value, error) {
		if s.Kind == language.ReserveRights { // it comes first, as its parameters do
			expressions = append([]string{"(" + s.Amount + "\n)"}, expressions...)
		} else {
			expressions = append([]string{"NULL"}, expressions...) // so that the condition is checked even if nothing is wanted
		}
		result, err := h.Conn.Run(ctx, fmt.Sprintf("SELECT %s FROM (SELECT * FROM main.%s WHERE (%s\n)) AS NEW",
			strings.Join(expressions, ", "), sqlite.Quote(t.Name), s.Where), args)
		return result.Rows, err
	}
	return h.act(func(replica *reservation.Replica) (err error) {
		var missing []reservation.Need
		if s.Kind == language.ReserveLock {
			missing, err = reserveLocks(replica, guard.Reserved(t, column), rows)
		} else {
			missing, err = h.reserveSpending(ctx, replica, s, args, rows)
		}
		if err == nil && len(missing) > 0 {
			return &MissingError{Needs: missing, reserve: true}
		}
		return err
	})
}

// selection evaluates expressions over NEW, for each row that a RESERVE names. The amount, or NULL, comes before them.
type selection func(expressions []string) ([][]value.Value, error)

func reserveLocks(replica *reservation.Replica, wanted []guard.Wanted, selected selection) (missing []reservation.Need, err error) {
	var names []string
	for _, w := range wanted {
		names = append(names, w.Name)
	}
	rows, err := selected(names)
	for _, row := range rows {
		for i, name := range row[1:] {
			if !name.IsNull() {
				missing = append(missing, reserveLock(replica, reservation.Need{Name: name.S, Mode: wanted[i].Mode})...)
			}
		}
	}
	return missing, err
}

// reserveLock returns the need if it is missing.
func reserveLock(replica *reservation.Replica, need reservation.Need) []reservation.Need {
	if replica.Reserve(need); replica.Held(need.Name)&need.Mode == 0 {
		return []reservation.Need{need}
	}
	return nil
}

// reserveSpending reserves rights, and the locks that an update needs to spend them.
func (h *Holdings) reserveSpending(ctx context.Context, replica *reservation.Replica, s *language.Statement, args []value.Value, selected selection) ([]reservation.Need, error) {
	t := h.schema.Catalog().Table(s.Table)
	c := t.Column(s.Column)
	missing, err := h.reserveRights(replica, t, c, selected)
	if err != nil {
		return nil, err
	}
	locks, err := reserveLocks(replica, guard.Reserved(t, c), selected)
	if err != nil || !c.Watched {
		return append(missing, locks...), err
	}
	spend := fmt.Sprintf("UPDATE main.%s SET %s = %[2]s - %d * (%s\n) WHERE (%s\n)", sqlite.Quote(t.Name), sqlite.Quote(c.Name), c.Escrow.Bounds[0].Sign, s.Amount, s.Where)
	for _, need := range h.rehearse(ctx, spend, args) {
		if need.Mode != reservation.Rights {
			locks = append(locks, reserveLock(replica, need)...)
		}
	}
	return append(missing, locks...), nil
}

// rehearse returns what a write would need of a replica that held no lock, and takes the write back.
func (h *Holdings) rehearse(ctx context.Context, write string, args []value.Value) []reservation.Need {
	h.Conn.FireTriggers(true)
	for _, sql := range []string{"SAVEPOINT _synql_rehearsal", "DELETE FROM _synql_aql_locks", "UPDATE _synql_aql_self SET unmoved = 0", guard.Collecting.SQL()} {
		h.Conn.Exec(sql)
	}
	_, _ = h.Conn.Run(ctx, write, args) // one that a constraint refuses needs nothing
	h.Conn.Fail(ctx.Err())              // but one that was cut short may have needed more
	needs := TakeMissing(h.Conn)
	h.Conn.Exec("ROLLBACK TO _synql_rehearsal")
	h.Conn.Exec("RELEASE _synql_rehearsal")
	h.Conn.FireTriggers(false)
	return needs
}

func (h *Holdings) reserveRights(replica *reservation.Replica, t *language.Table, c *language.Column, selected selection) (missing []reservation.Need, err error) {
	if c.Escrow == nil {
		return nil, fmt.Errorf("%s(%s) has no rights: it is not ADDITIVE with a bound in its CHECK", t.Name, c.Name)
	}
	var expressions []string
	for _, b := range c.Escrow.Bounds {
		expressions = append(expressions, guard.RightsSQL(t, c, b, "NEW"))
	}
	rows, err := selected(expressions)
	for _, row := range rows {
		n, name := row[0], row[1]
		units := math.Round(n.Float() * float64(c.Escrow.Scale))
		if n.Float() < 0 && len(row) > 2 {
			units, name = -units, row[2]
		}
		_, whole := n.Whole()
		if n.Kind != value.Int && n.Kind != value.Real || units < 0 || units > 2*language.MaxUnits || c.Escrow.Scale == 1 && !whole {
			return nil, fmt.Errorf("%s is no amount of %s(%s) to reserve", n, t.Name, c.Name)
		}
		for held := range h.Conn.Rows("SELECT counter, amount FROM _synql_aql_rights WHERE name = ?", name) {
			replica.Reserve(reservation.Need{Name: held.Text(0), Mode: reservation.Rights, Amount: int64(units)})
			if short := int64(units) - held.Int(1); short > 0 {
				missing = append(missing, reservation.Need{Name: name.S, Mode: reservation.Rights, Amount: short})
			}
		}
	}
	return missing, err
}

// ReleaseAll ends every reservation, and returns the members that were given
// something back. It needs no network: what goes back is replicated data.
func (h *Holdings) ReleaseAll() (released []reservation.Member, err error) {
	err = h.act(func(replica *reservation.Replica) error {
		replica.Release()
		released = replica.GiveBack(h.held(true))
		return nil
	})
	if err != nil {
		return nil, err
	}
	return released, h.Settle()
}
