package guard

import (
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/antidote/language"
)

// evictions runs a table's delete rules for the rows that a REPLACE evicts,
// which fire no trigger. A trigger cannot tell a REPLACE from an IGNORE or an
// upsert beforehand, so the rows in the way are copied aside, and the rules run
// on those copies whose rows are gone afterwards.
func (b *builder) evictions(rules []Rule) {
	if len(rules) == 0 {
		return
	}
	t, table, aside := b.table, language.Quote(b.table.Name), b.name()
	columns := each(t.Columns, ", ", func(c *language.Column) string { return quoted(c) + collate(c.Collation) })
	b.objects = append(b.objects, Object{"table", aside, fmt.Sprintf("CREATE TABLE %s(%s, _synql_gone)", aside, columns), t})
	for _, r := range rules {
		b.trigger("AFTER UPDATE", aside, r.When, r.Body)
	}
	inTheWay, keys := obstacles(t)
	anyAside := "EXISTS (SELECT 1 FROM " + aside + ")"
	gone := fmt.Sprintf("NOT EXISTS (SELECT 1 FROM %s WHERE %s)", table, SameKey(t, table, aside))
	watch := func(event, others, gone string) {
		rows := fmt.Sprintf("FROM %s WHERE (%s)%s", table, inTheWay, others)
		b.trigger("BEFORE "+event, table, anyAside+" OR EXISTS (SELECT 1 "+rows+")",
			fmt.Sprintf("DELETE FROM %s; INSERT INTO %[1]s SELECT %s, 0 %s;", aside, each(t.Columns, ", ", quoted), rows))
		b.trigger("AFTER "+event, table, anyAside,
			fmt.Sprintf("UPDATE %s SET _synql_gone = 1 WHERE %s; DELETE FROM %[1]s;", aside, gone))
	}
	watch("INSERT", "", SameKey(t, aside, "NEW")+" OR "+gone)
	if len(keys) > 0 {
		watch("UPDATE"+of(keys), " AND NOT ("+SameKey(t, table, "OLD")+")", gone)
	}
	// With recursive_triggers on, the delete rules do run.
	b.trigger("AFTER DELETE", table, anyAside, fmt.Sprintf("DELETE FROM %s WHERE %s;", aside, SameKey(t, aside, "OLD")))
}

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
	ways := []string{SameKey(t, table, "NEW")}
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
				return term.SQL + collate(term.Collation) + " = NEW." + term.SQL
			}
			row := each(t.Columns, ", ", func(c *language.Column) string { return "NEW." + quoted(c) + " AS " + quoted(c) })
			return fmt.Sprintf("%s%s = (SELECT %[1]s FROM (SELECT %[3]s))", term.SQL, collate(term.Collation), row)
		})
		if ix.Where != "" {
			way += " AND (" + ix.Where + ")"
		}
		ways = append(ways, way)
	}
	return strings.Join(ways, " OR "), columns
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
