package guard

import (
	"fmt"

	"github.com/synql-go/synql/antidote/language"
)

// Unseen has one row, which tells the next seal whether a write may have gone
// unjudged. A trigger of the application's that fires between a write and its
// guards can stop them with RAISE(IGNORE) or RAISE(FAIL).
//
//	open   how many writes have begun, and have not reached their last guard
//	blind  a row that was copied aside has changed or gone, and the guards of that insert never ran
//	aside  a table may have such copies, so CheckAside is due
//
// An insert that has rows in its way is not counted, since it is common for one to be ignored.
const Unseen = "_synql_aql_unseen"

// countWrites makes the first guard of each write, and the last.
func (b *builder) countWrites() {
	t, aside := b.table, Aside(b.table)
	const begin, end = "UPDATE " + Unseen + " SET open = open + 1;", "UPDATE " + Unseen + " SET open = open - 1;"
	b.onTable("BEFORE INSERT", "", fmt.Sprintf("UPDATE %s SET open = open + (NOT %s), aside = aside OR %[2]s;", Unseen, anyAside(t)))
	b.onTable("AFTER INSERT", "", fmt.Sprintf("UPDATE %s SET open = open - (NOT %s); DELETE FROM %s;", Unseen, anyAside(t), aside))
	b.onTable("BEFORE UPDATE", "", begin)
	b.onTable("AFTER UPDATE", "", fmt.Sprintf("%s DELETE FROM %s WHERE %s;", end, aside, SameKey(t, aside, "OLD")))
	b.onTable("BEFORE DELETE", "", begin)
	b.onTable("AFTER DELETE", "", end)
}

// CheckAside returns the statement that sets blind, if that is so.
func CheckAside(t *language.Table) string {
	table, aside := language.Quote(t.Name), Aside(t)
	// As row values, since a long chain of ANDs would pass SQLite's limit on an expression's depth.
	same := fmt.Sprintf("(%s, %s) IS (%s._synql_rowid, %s)", rowidOf(t),
		each(t.Columns, ", ", func(c *language.Column) string { return table + "." + quoted(c) + " COLLATE BINARY" }), aside,
		each(t.Columns, ", ", func(c *language.Column) string { return aside + "." + quoted(c) }))
	isIncoming := func(row string) string {
		return each(t.Key, " AND ", func(c *language.Column) string { return row + "." + quoted(c) + " = " + aside + "." + incoming(c) })
	}
	// A delete that a guard saw may have followed an ignored insert. Then that insert's row is not there.
	arrived := fmt.Sprintf("EXISTS (SELECT 1 FROM %s WHERE %s) AND NOT EXISTS (SELECT 1 FROM %s AS _synql_other WHERE NOT _synql_other._synql_deleted AND %s)",
		table, isIncoming(table), aside, isIncoming("_synql_other"))
	return fmt.Sprintf("UPDATE %s SET blind = 1 WHERE EXISTS (SELECT 1 FROM %s WHERE iif(_synql_deleted, %s, NOT EXISTS (SELECT 1 FROM %s WHERE %s AND %s)))",
		Unseen, aside, arrived, table, SameKey(t, table, aside), same)
}
