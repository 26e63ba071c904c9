package invariant

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/antidote/guard"
	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/antidote/reservation"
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
	inv.addPairs(writesOf(t, named), writesOf(t, named), [2][]*language.Column{o.per, o.per}, byPartitionLock)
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

// rules lock only what a row gains: all of a range that is new, and of a changed
// one what lies before and after the old.
func (o *noOverlap) rules(inv *Invariant) []guard.Rule {
	starts, ends := language.Quote(o.starts.Name), language.Quote(o.ends.Name)
	collate := " COLLATE " + language.Quote(cmp.Or(o.starts.Collation, "binary"))
	var rules []guard.Rule
	for _, r := range on(guard.Insert, o.table, append(slices.Clip(o.per), o.starts, o.ends)) {
		rules = append(rules, inv.refuse(r, "NEW", "SELECT 1 "+o.overlaps()+" AND "+guard.SameKey(o.table, "a", "NEW")))
		r = r.And(fmt.Sprintf("NEW.%s < NEW.%s%s AND %s", starts, ends, collate, all(o.per, "NEW.%s NOTNULL")))
		gained := fmt.Sprintf("SELECT NEW.%s AS s, NEW.%s AS e", starts, ends)
		if r.On == guard.Update {
			kept := fmt.Sprintf("coalesce(OLD.%s < OLD.%s%s AND %s, 0)", starts, ends, collate, all(o.per, "NEW.%s = OLD.%[1]s"))
			gained += fmt.Sprintf(" WHERE NOT %[1]s UNION ALL SELECT NEW.%[2]s, min(OLD.%[2]s%[4]s, NEW.%[3]s) WHERE %[1]s AND NEW.%[2]s < OLD.%[2]s%[4]s"+
				" UNION ALL SELECT max(OLD.%[3]s%[4]s, NEW.%[2]s), NEW.%[3]s WHERE %[1]s AND OLD.%[3]s < NEW.%[3]s%[4]s", kept, starts, ends, collate)
		}
		rules = append(rules, inv.require(r, o.partitions(guard.Name(inv.id(), "NEW", o.per), gained)))
	}
	return rules
}

// The partitions of a group form a tree. A range takes those that cover it
// exclusively and the ones above them shared, so two ranges with a point in
// common meet at some lock. Numbers fall into cells of 8^level. Texts fall under
// their prefixes. A range of any other kind takes the root.
const (
	cellBits  = 3
	levels    = 11 // the root is above the last, whose cells are 2^30 wide
	maxPrefix = 16 // bytes: an ISO time to the minute
)

// partitions returns a query for the locks of the ranges (s, e) that gained gives.
func (o *noOverlap) partitions(root, gained string) string {
	floor := func(x string) string {
		return fmt.Sprintf("(CAST(%[1]s AS INTEGER) - (%[1]s < CAST(%[1]s AS INTEGER)))", x)
	}
	// Cells lo to hi hold a range of numbers, at the level with the shift bits.
	numbers := fmt.Sprintf(`SELECT lo, hi, (SELECT min(column1) FROM %s WHERE (hi >> column1) - (lo >> column1) < %d) AS bits FROM
		(SELECT %s AS lo, %s - (e = %[4]s) AS hi FROM (%s) WHERE typeof(s) IN ('integer', 'real') AND typeof(e) IN ('integer', 'real'))`,
		series(levels, cellBits), 1<<cellBits, floor("s"), floor("e"), gained)
	cells := fmt.Sprintf(`SELECT %s || ' ' || (((lo >> level.column1) + cell.column1) << level.column1) || '+' || (1 << level.column1) AS name,
		iif(level.column1 = bits, %d, %d) AS mode FROM (%s), %s AS level, %s AS cell
		WHERE level.column1 >= bits AND (lo >> level.column1) + cell.column1 <= hi >> level.column1`,
		root, reservation.Exclusive, reservation.Shared, numbers, series(levels, cellBits), series(1<<cellBits, 1))

	// A range of texts lies under the bytes that its ends share.
	const prefix = "substr(CAST(%s AS BLOB), 1, column1)"
	texts := fmt.Sprintf(`SELECT s, (SELECT max(column1) FROM %s WHERE column1 > 0 AND %s = %s) AS bytes FROM (%s) WHERE typeof(s) = 'text' AND typeof(e) = 'text' AND %s`,
		series(maxPrefix+1, 1), fmt.Sprintf(prefix, "s"), fmt.Sprintf(prefix, "e"), gained, language.Literal(o.starts.Collation)+" = ''")
	prefixes := fmt.Sprintf(`SELECT %s || ' x' || hex(%s), iif(column1 = bytes, %d, %d) FROM (%s), %s WHERE column1 BETWEEN 1 AND bytes`,
		root, fmt.Sprintf(prefix, "s"), reservation.Exclusive, reservation.Shared, texts, series(maxPrefix+1, 1))

	placed := fmt.Sprintf("(SELECT count(bits) FROM (%s)) + (SELECT count(bytes) FROM (%s))", numbers, texts)
	return fmt.Sprintf("%s UNION %s UNION SELECT %s, iif(%s = (SELECT count(*) FROM (%s)), %d, %d) FROM (%[5]s)",
		cells, prefixes, root, placed, gained, reservation.Shared, reservation.Exclusive)
}

// series returns a table of n multiples of step, from 0, in its column1.
func series(n, step int) string {
	rows := make([]string, n)
	for i := range rows {
		rows[i] = fmt.Sprintf("(%d)", i*step)
	}
	return "(VALUES " + strings.Join(rows, ",") + ")"
}
