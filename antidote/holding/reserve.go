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
		result, err := h.Conn.Run(ctx, fmt.Sprintf("SELECT %s FROM (SELECT * FROM main.%s WHERE (%s\n)) AS NEW",
			strings.Join(expressions, ", "), sqlite.Quote(t.Name), s.Where), args)
		return result.Rows, err
	}
	return h.act(func(replica *reservation.Replica) (err error) {
		var missing []reservation.Need
		if s.Kind == language.ReserveLock {
			missing, err = reserveLocks(replica, guard.Reserved(t, column), rows)
		} else {
			missing, err = h.reserveRights(replica, t, column, s.Amount, rows)
		}
		if err == nil && len(missing) > 0 {
			return &MissingError{Needs: missing, reserve: true}
		}
		return err
	})
}

// selection evaluates expressions over NEW, for each row that a RESERVE names.
type selection func(expressions []string) ([][]value.Value, error)

func reserveLocks(replica *reservation.Replica, wanted []guard.Wanted, selected selection) (missing []reservation.Need, err error) {
	names := []string{"NULL"} // so that the condition is checked even if nothing is wanted
	for _, w := range wanted {
		names = append(names, w.Name)
	}
	rows, err := selected(names)
	for _, row := range rows {
		for i, name := range row[1:] {
			need := reservation.Need{Name: name.S, Mode: wanted[i].Mode}
			if name.IsNull() {
				continue
			}
			if replica.Reserve(need); replica.Held(need.Name)&need.Mode == 0 {
				missing = append(missing, need)
			}
		}
	}
	return missing, err
}

func (h *Holdings) reserveRights(replica *reservation.Replica, t *language.Table, c *language.Column, amount string, selected selection) (missing []reservation.Need, err error) {
	if c.Escrow == nil {
		return nil, fmt.Errorf("%s(%s) has no rights: it is not ADDITIVE with a bound in its CHECK", t.Name, c.Name)
	}
	expressions := []string{"(" + amount + ")"}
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
