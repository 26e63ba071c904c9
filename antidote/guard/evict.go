package guard

import (
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/antidote/language"
)

// A REPLACE fires no trigger for the rows that it evicts, and a trigger cannot tell
// a REPLACE from an IGNORE or an upsert beforehand. So the rows in a write's way are
// copied aside. Afterwards the update rules run on the copy that has the new row's key,
// and the delete rules on those whose rows are gone.
//
// With recursive_triggers on, the delete rules have run for all of them by then. The
// insert rules make up for that, and only a bounded counter goes by the update rules.

// Aside returns the name of the table that holds such copies.
func Aside(t *language.Table) string { return fmt.Sprintf("%s%d_aside", Prefix, t.Serial) }

// incoming names the column in which a copy has part of the key of the row that it was in the way of.
func incoming(c *language.Column) string { return language.Quote("_synql_new_" + c.Name) }

// Deleted has the keys that were deleted since the last seal, by ExactName. A row
// that has come in place of one of those is a new row, and any other an update.
const Deleted = "_synql_aql_deleted"

func noteDelete(t *language.Table) Rule {
	return Rule{Table: t, On: Delete, Body: fmt.Sprintf("INSERT INTO %s VALUES(%s, 1) ON CONFLICT(name) DO UPDATE SET times = times + 1;", Deleted, ExactName(t, "OLD"))}
}

// replay makes the table of copies, with the rules that run on them.
func (b *builder) replay(rules []Rule) {
	t, aside := b.table, Aside(b.table)
	columns := each(t.Columns, ", ", func(c *language.Column) string { return quoted(c) + collate(c.Collation) })
	b.early = append(b.early, Object{Type: "table", Name: aside, Table: t,
		SQL: fmt.Sprintf("CREATE TABLE %s(%s, _synql_rowid, _synql_deleted, _synql_evicted, _synql_replaced, %s)", aside, columns, each(t.Key, ", ", incoming))})
	for _, r := range rules {
		switch {
		case r.On == Delete:
			b.early = append(b.early, b.trigger("AFTER UPDATE OF _synql_evicted", aside, r.When, r.Body))
		case r.On == Update && r.counts:
			b.early = append(b.early, b.trigger("AFTER UPDATE OF _synql_replaced", aside, r.When, r.Body))
		case r.On == Update:
			b.early = append(b.early, b.trigger("AFTER UPDATE OF _synql_replaced", aside, r.And("NOT OLD._synql_deleted").When, r.Body))
		}
	}
}

// unlessReplacing keeps an insert rule from judging what counts as an update.
func unlessReplacing(r Rule) Rule {
	switch replaced := "NOT EXISTS (SELECT 1 FROM " + Aside(r.Table) + " WHERE _synql_replaced"; {
	case r.On != Insert || r.Checks:
		return r
	case r.counts:
		return r.And(replaced + ")")
	default:
		return r.And(replaced + " AND NOT _synql_deleted)")
	}
}

func (b *builder) watchObstacles() {
	t, table, aside := b.table, language.Quote(b.table.Name), Aside(b.table)
	inTheWay, keys := obstacles(t)
	copyAside := func(event, others string) {
		rows := fmt.Sprintf("FROM %s WHERE (%s)%s", table, inTheWay, others)
		b.onTable("BEFORE "+event, anyAside(t)+" OR EXISTS (SELECT 1 "+rows+")",
			fmt.Sprintf("%s; DELETE FROM %s; INSERT INTO %[2]s SELECT %s, %s, 0, 0, 0, %s %s;", CheckAside(t), aside, each(t.Columns, ", ", quoted), rowidOf(t),
				each(t.Key, ", ", toBeStored), rows))
	}
	evict := fmt.Sprintf("UPDATE %s SET _synql_evicted = 1 WHERE NOT _synql_deleted AND NOT EXISTS (SELECT 1 FROM %s WHERE %s);", aside, table, SameKey(t, table, aside))
	copyAside("INSERT", "")
	b.onTable("AFTER INSERT", anyAside(t), evict+fmt.Sprintf(
		" UPDATE %s SET times = times - 1 WHERE name = %s AND EXISTS (SELECT 1 FROM %s WHERE _synql_deleted AND %s); UPDATE %[3]s SET %[5]s, _synql_replaced = 1 WHERE %[4]s;",
		Deleted, ExactName(t, "NEW"), aside, SameKey(t, aside, "NEW"), each(t.Columns, ", ", func(c *language.Column) string { return quoted(c) + " = NEW." + quoted(c) })))
	if len(keys) > 0 {
		copyAside("UPDATE"+of(keys), " AND NOT ("+SameKey(t, table, "OLD")+")")
		b.onTable("AFTER UPDATE"+of(keys), anyAside(t), evict+" DELETE FROM "+aside+";")
	}
	b.onTable("AFTER DELETE", anyAside(t), fmt.Sprintf("UPDATE %s SET _synql_deleted = 1 WHERE %s;", aside, SameKey(t, aside, "OLD")))
}

func anyAside(t *language.Table) string { return "EXISTS (SELECT 1 FROM " + Aside(t) + ")" }

func collate(collation string) string {
	if collation == "" {
		return " COLLATE BINARY"
	}
	return " COLLATE " + language.Quote(collation)
}

// obstacles returns the condition that a row may collide with NEW, and the
// columns whose update can make it so.
func obstacles(t *language.Table) (condition string, columns []*language.Column) {
	table := language.Quote(t.Name)
	ways := []string{each(t.Key, " AND ", func(c *language.Column) string { return table + "." + quoted(c) + " = " + toBeStored(c) })}
	if rowid := rowidName(t); rowid != "" {
		ways = append(ways, table+"."+rowid+" = NEW."+rowid)
	}
	for _, ix := range t.Indexes {
		if !ix.Unique {
			continue
		}
		for _, c := range ix.Changeable() {
			if !slices.Contains(columns, c) {
				columns = append(columns, c)
			}
		}
		way := each(ix.Terms, " AND ", func(term language.Term) string {
			if term.Column != nil {
				return term.SQL + collate(term.Collation) + " = " + toBeStored(term.Column)
			}
			row := each(t.Columns, ", ", func(c *language.Column) string { return toBeStored(c) + " AS " + quoted(c) })
			return fmt.Sprintf("%s%s = (SELECT %[1]s FROM (SELECT %[3]s))", term.SQL, collate(term.Collation), row)
		})
		if ix.Where != "" {
			way += " AND (" + ix.Where + ")"
		}
		ways = append(ways, way)
	}
	return strings.Join(ways, " OR "), columns
}

// toBeStored is the SQL for the value that a write will give a column, before it has.
func toBeStored(c *language.Column) string {
	if c.Fallback == "" {
		return "NEW." + quoted(c)
	}
	return "coalesce(NEW." + quoted(c) + ", " + c.Fallback + ")"
}

// rowidOf is the SQL for the rowid of a row of t, or NULL.
func rowidOf(t *language.Table) string {
	if rowid := rowidName(t); rowid != "" {
		return language.Quote(t.Name) + "." + rowid
	}
	return "NULL"
}

// rowidName returns a name of the rowid that no column has taken, or "".
func rowidName(t *language.Table) string {
	for _, name := range []string{"rowid", "_rowid_", "oid"} {
		if !t.WithoutRowid && t.Column(name) == nil {
			return name
		}
	}
	return ""
}
