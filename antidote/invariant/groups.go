package invariant

import (
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/antidote/guard"
	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/antidote/reservation"
)

// groups is what the forms that are kept by escrow have in common. Each group of
// rows is a counter. Its rights are called places, and start with the first replica.
type groups struct {
	table *language.Table
	per   []*language.Column
	start int64 // the places that a group starts with
	scale int64 // how many of them make 1
}

// escrowed is a form that embeds groups.
type escrowed interface{ counters() *groups }

func (g *groups) counters() *groups { return g }

// Places is the local table in which guards count each group's taken places: by
// all holders, and of those by this one since the last seal.
const Places = "_synql_aql_places"

// noted holds the group that a guard is judging, so that its name is spelt and its rows are counted once.
const noted = "_synql_aql_group"

// Tables makes the local tables of the invariants' guards.
var Tables = []string{
	`CREATE TABLE ` + noted + `(name TEXT, size INT, taken INT)`,
	`CREATE TABLE ` + Places + `(name TEXT PRIMARY KEY, taken INT, unsealed INT) WITHOUT ROWID`,
	`CREATE INDEX _synql_aql_unsealed ON ` + Places + `(unsealed) WHERE unsealed <> 0`,
	`CREATE TABLE ` + suspects + `(serial INT, rule INT, value)`,
}

func (inv *Invariant) compileGroups(t *language.Table, start int64) (groups, error) {
	per, err := columns(t, inv.Per)
	for i, c := range per {
		if c.Collation != "" && !slices.Contains(collations, c.Collation) {
			return groups{}, inv.Per[i].Errorf(0, "places cannot be counted by the collation %q", c.Collation)
		}
	}
	return groups{t, per, start, 1}, err
}

// CountsPlaces reports whether an invariant is kept by escrow.
func (s Set) CountsPlaces() bool {
	return slices.ContainsFunc(s, func(inv *Invariant) bool { return inv.groups() != nil })
}

func (inv *Invariant) groups() *groups {
	if e, ok := inv.form.(escrowed); ok {
		return e.counters()
	}
	return nil
}

// Counting returns the invariant of whose groups a counter is one, or nil.
func (s Set) Counting(counter string) *Invariant {
	for _, inv := range s {
		if rest, ok := strings.CutPrefix(counter, inv.counter()); ok && inv.groups() != nil && (rest == "" || rest[0] == '(') {
			return inv
		}
	}
	return nil
}

// Limit returns the rights with which a counter starts, if it is a group's.
func (s Set) Limit(counter string) (int64, bool) {
	if inv := s.Counting(counter); inv != nil {
		return inv.groups().start, true
	}
	return 0, false
}

// Scale returns how many places make 1, in an invariant that counts them.
func (inv *Invariant) Scale() int64 { return inv.groups().scale }

// CountersOf returns how the names of a table's counters start. A group's values follow in parentheses.
func (s Set) CountersOf(t *language.Table) (prefixes []string) {
	for _, inv := range s {
		if inv.groups() != nil && inv.Tables[0] == t {
			prefixes = append(prefixes, inv.counter(), LeftPrefix+inv.counter())
		}
	}
	return prefixes
}

// A counter's name has no slash.
var withoutSlash = strings.NewReplacer("%", "%25", "/", "%2f")

func (inv *Invariant) counter() string { return withoutSlash.Replace(inv.id()) }

// rows returns the table and WHERE of the group of a row, NEW or OLD.
func (g *groups) rows(row string) string {
	return fmt.Sprintf("%s AS _synql_row WHERE %s", language.Quote(g.table.Name), all(g.per, "_synql_row.%s = "+row+".%[1]s"))
}

// name returns the SQL for the name of the counter of a row's group.
func (g *groups) name(inv *Invariant, row string) string {
	name := language.Literal(inv.counter())
	if len(g.per) == 0 {
		return name
	}
	values := make([]string, len(g.per))
	for i, c := range g.per {
		values[i] = guard.SpellExactly(row+"."+language.Quote(c.Name), c.Collation)
	}
	return name + fmt.Sprintf(` || '(' || replace(replace(%s, '%%', '%%25'), '/', '%%2f') || ')'`, strings.Join(values, " || ',' || "))
}

// size returns the SQL for an aggregate over the group of a row.
func (g *groups) size(aggregate, row string) string {
	return "(SELECT " + aggregate + " FROM " + g.rows(row) + ")"
}

// note returns the statements that note the group of a row: the name of its
// counter, its size, and the places that all holders have taken.
func (g *groups) note(inv *Invariant, row, aggregate string) string {
	return fmt.Sprintf(`DELETE FROM %s; INSERT INTO %[1]s VALUES (%s, %s, 0);
		UPDATE %[1]s SET taken = coalesce((SELECT taken FROM %[4]s WHERE name = %[1]s.name), 0);`, noted, g.name(inv, row), g.size(aggregate, row), Places)
}

// requireSize returns the statements that refuse a write if the noted group's size meets a condition, such as "> 3".
func (g *groups) requireSize(inv *Invariant, row, aggregate, broken string) string {
	return inv.suspect(g.table, row, "SELECT 1 WHERE "+g.size(aggregate, row)+" "+broken, "(SELECT size "+broken+" FROM "+noted+")")
}

// take returns the statements that take n places of the noted group, or free them.
func (g *groups) take(n string) string {
	return fmt.Sprintf(`INSERT INTO _synql_aql_rights(name, amount) SELECT name, iif((SELECT unmoved FROM _synql_aql_self), %d, 0) - (%s) FROM %s WHERE 1
			ON CONFLICT(name) DO UPDATE SET amount = amount - (SELECT %[2]s FROM %[3]s);
		INSERT INTO %s SELECT name, %[2]s, %[2]s FROM %[3]s WHERE 1
			ON CONFLICT(name) DO UPDATE SET taken = taken + excluded.taken, unsealed = unsealed + excluded.taken;`, g.start, n, noted, Places)
}

// recountLock returns a query for the lock under which the noted group's places are made to fit its rows, where a condition calls for that.
func recountLock(condition string) string {
	return fmt.Sprintf("SELECT name || ' recount' AS name, %d AS mode FROM %s WHERE %s", reservation.Exclusive, noted, condition)
}

// requireRights returns the statements that refuse a write that has taken more of the noted group than this replica held.
func requireRights(refusal string) string {
	return fmt.Sprintf("INSERT INTO _synql_aql_missing SELECT name, %d, -amount FROM _synql_aql_rights WHERE name = (SELECT name FROM %s) AND amount < 0;",
		reservation.Rights, noted) + guard.RefuseMissing(refusal)
}

// moves returns the rules for the writes by which a row enters a group, as NEW, or leaves one, as OLD.
func (g *groups) moves(row string) (rules []guard.Rule) {
	event := guard.Insert
	if row == "OLD" {
		event = guard.Delete
	}
	for _, r := range on(event, g.table, g.per) {
		if r.On == guard.Update {
			r = r.And("NOT (" + g.stays() + ")")
		}
		rules = append(rules, r.And(all(g.per, row+".%s NOTNULL")))
	}
	return rules
}

// stays is the condition that an update leaves its row in its group.
func (g *groups) stays() string { return all(g.per, "NEW.%s IS OLD.%[1]s") }

// over returns a query for the groups whose size, which it shows as an expression of _synql_size, is over start.
func (g *groups) over(aggregate, shown string) string {
	table := language.Quote(g.table.Name)
	if len(g.per) == 0 {
		return fmt.Sprintf("SELECT %s FROM (SELECT %s AS _synql_size FROM %s AS _synql_row) WHERE _synql_size > %d", shown, aggregate, table, g.start)
	}
	return fmt.Sprintf("SELECT %s, %s FROM (SELECT %[1]s, %[3]s AS _synql_size FROM %s AS _synql_row WHERE %s GROUP BY %[1]s) WHERE _synql_size > %[6]d",
		each(g.per, "%s", ", "), shown, aggregate, table, all(g.per, "%s NOTNULL"), g.start)
}
