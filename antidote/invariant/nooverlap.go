package invariant

import (
	"fmt"
	"slices"

	"github.com/synql-go/synql/antidote/language"
)

// noOverlap is the form NO OVERLAP: a partition lock.
type noOverlap struct {
	table        *language.Table
	per          []*language.Column
	starts, ends *language.Column
}

func (inv *Invariant) compileNoOverlap(t *language.Table) (form, error) {
	named, err := columns(t, slices.Concat(inv.Range, inv.Per))
	if err != nil {
		return nil, err
	}
	o := &noOverlap{table: t, starts: named[0], ends: named[1], per: named[2:]}
	if !alike(o.starts, o.ends) {
		return nil, inv.Range[1].Errorf(0, "%q and %q must have the same type and collation", o.starts.Name, o.ends.Name)
	}
	inv.lockTogether(t, named)
	inv.addPairs(writesOf(t, named), writesOf(t, named), [2][]*language.Column{o.per, o.per}, PartitionLock)
	return o, nil
}

// overlaps returns the FROM and WHERE of two rows, a and b, that overlap.
func (o *noOverlap) overlaps() string {
	return fmt.Sprintf(`FROM %s a, %[1]s b WHERE %s AND NOT (%s) AND a.%[4]s < a.%[5]s AND b.%[4]s < b.%[5]s AND a.%[4]s < b.%[5]s AND b.%[4]s < a.%[5]s`,
		language.Quote(o.table.Name), all(o.per, "a.%s = b.%[1]s"), all(o.table.Key, "a.%s = b.%[1]s"), language.Quote(o.starts.Name), language.Quote(o.ends.Name))
}

func (o *noOverlap) violations() string {
	shown := slices.Concat(o.table.Key, []*language.Column{o.starts, o.ends})
	return fmt.Sprintf("SELECT %s, %s %s", each(slices.Concat(o.per, shown), "a.%s", ", "), each(shown, "b.%s", ", "), o.overlaps())
}
