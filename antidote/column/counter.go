package column

import (
	"fmt"
	"net/url"

	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/antidote/reservation"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/replicated/mergetype"
)

// Counter is one bound of one column.
type Counter struct {
	Column *language.Column
	Bound  language.Bound
}

// Counters returns the counters that each row of a table has. The table may be nil.
func Counters(t *language.Table) (all []Counter) {
	if t == nil {
		return nil
	}
	for _, c := range t.Columns {
		if c.Escrow != nil {
			for _, b := range c.Escrow.Bounds {
				all = append(all, Counter{c, b})
			}
		}
	}
	return all
}

// Name starts with the tuple's id, so that rights belong to one insert of a key.
func (c Counter) Name(id replicated.ID) string {
	return fmt.Sprintf("%s%+d%s", id, c.Bound.Sign, url.PathEscape(WireName(c.Column.Name, c.Column.Serial)))
}

// WireName returns the name under which a table or a column is replicated. It has the
// serial of the DDL statement that made it, so a name that is used again starts afresh.
func WireName(name string, serial int) string { return fmt.Sprintf("%s#%d", schema.Fold(name), serial) }

// Earned returns the rights toward the bound that each writer has made. The
// distance from zero to the bound is charged once, to the lowest opener: an
// opener that hears of a lower one only gains.
func (c Counter) Earned(parts []mergetype.Part) map[reservation.Holder]int64 {
	rights, charged := map[reservation.Holder]int64{}, false
	for _, p := range parts {
		switch kind, writer := splitKey(p.Key); {
		case kind == netPart:
			rights[reservation.Holder(writer)] += c.Bound.Sign * p.Value.N
		case kind == openerPart && !charged:
			rights[reservation.Holder(writer)] -= c.Bound.Sign * c.Bound.Limit
			charged = true
		}
	}
	return rights
}

// Amount returns the column's value for a number of units.
func (c Counter) Amount(units int64) value.Value { return Amount(units, c.Column.Escrow.Scale) }

// Amount returns the value of a number of units, of which scale make 1.
func Amount(units, scale int64) value.Value { return bounded{scale: scale}.spell(units) }

// Room returns how many units a value of the column is from the bound.
func (c Counter) Room(v value.Value) int64 {
	escrow := c.Column.Escrow
	return c.Bound.Sign * (bounded{scale: escrow.Scale, null: escrow.Bounds[0].Limit}.units(v) - c.Bound.Limit)
}
