package invariant

import (
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/antidote/guard"
	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/antidote/reservation"
)

// atMost is the form AT MOST: escrow on a condition. Each group is a counter,
// whose rights are its free places. They start with the first replica.
//
// The places taken are never fewer than the rows. A delete frees one, and holds
// the row's lock, so a row is freed once. A row that has no place, being older
// than the invariant, is paid for by the next insert. Two inserts of one key take
// two places for one row, and the spare one is recounted when a group seems full.
type atMost struct {
	table *language.Table
	per   []*language.Column
	limit int64
}

// Places is the local table in which guards count each group's taken places: by
// all holders, and of those by this one since the last seal.
const Places = "_synql_aql_places"

// noted holds the group that a guard is judging, so that its name is spelt and its rows are counted once.
const noted = "_synql_aql_group"

// Tables makes those tables.
var Tables = []string{
	`CREATE TABLE ` + noted + `(name TEXT, size INT, taken INT)`,
	`CREATE TABLE ` + Places + `(name TEXT PRIMARY KEY, taken INT, unsealed INT) WITHOUT ROWID`,
	`CREATE INDEX _synql_aql_unsealed ON ` + Places + `(unsealed) WHERE unsealed <> 0`,
}

func (inv *Invariant) compileAtMost(t *language.Table) (form, error) {
	per, err := columns(t, inv.Per)
	if err != nil {
		return nil, err
	}
	for i, c := range per {
		if c.Collation != "" && !slices.Contains(collations, c.Collation) {
			return nil, inv.Per[i].Errorf(0, "places cannot be counted by the collation %q", c.Collation)
		}
	}
	inv.lockTogether(t, per)
	inv.addPairs(writesOf(t, per), writesOf(t, per), [2][]*language.Column{per, per}, byEscrow)
	return &atMost{t, per, inv.Limit}, nil
}

func (m *atMost) violations() string {
	if len(m.per) == 0 {
		return fmt.Sprintf(`SELECT * FROM (SELECT count(*) AS "rows" FROM %s) WHERE "rows" > %d`, language.Quote(m.table.Name), m.limit)
	}
	per := each(m.per, "%s", ", ")
	return fmt.Sprintf(`SELECT %s, count(*) AS "rows" FROM %s WHERE %s GROUP BY %[1]s HAVING count(*) > %[4]d`,
		per, language.Quote(m.table.Name), all(m.per, "%s NOTNULL"), m.limit)
}

// CountsPlaces reports whether there is an AT MOST.
func (s Set) CountsPlaces() bool {
	return slices.ContainsFunc(s, func(inv *Invariant) bool { return inv.Form == language.AtMost })
}

// Limit returns the rights with which a counter starts, if it is a group of an AT MOST.
func (s Set) Limit(counter string) (int64, bool) {
	for _, inv := range s {
		if rest, ok := strings.CutPrefix(counter, inv.counter()); ok && inv.Form == language.AtMost && (rest == "" || rest[0] == '(') {
			return inv.Limit, true
		}
	}
	return 0, false
}

// CountersOf returns how the names of a table's counters start. A group's values follow in parentheses.
func (s Set) CountersOf(t *language.Table) (prefixes []string) {
	for _, inv := range s {
		if inv.Form == language.AtMost && inv.Tables[0] == t {
			prefixes = append(prefixes, inv.counter())
		}
	}
	return prefixes
}

// A counter's name has no slash.
var withoutSlash = strings.NewReplacer("%", "%25", "/", "%2f")

func (inv *Invariant) counter() string { return withoutSlash.Replace(inv.id()) }

// rows returns the table and WHERE of the group of a row, NEW or OLD.
func (m *atMost) rows(row string) string {
	return fmt.Sprintf("%s AS _synql_row WHERE %s", language.Quote(m.table.Name), all(m.per, "_synql_row.%s = "+row+".%[1]s"))
}

// note returns the statements that note the group of a row: the name of its
// counter, the number of some rows, and the places that all holders have taken.
func (m *atMost) note(inv *Invariant, row, rows string) string {
	name := language.Literal(inv.counter())
	if len(m.per) > 0 {
		values := make([]string, len(m.per))
		for i, c := range m.per {
			values[i] = spellExactly(row+"."+language.Quote(c.Name), c.Collation)
		}
		name += fmt.Sprintf(` || '(' || replace(replace(%s, '%%', '%%25'), '/', '%%2f') || ')'`, strings.Join(values, " || ',' || "))
	}
	return fmt.Sprintf(`DELETE FROM %s; INSERT INTO %[1]s VALUES (%s, (SELECT count(*) FROM %s), 0);
		UPDATE %[1]s SET taken = coalesce((SELECT taken FROM %[4]s WHERE name = %[1]s.name), 0);`, noted, name, rows, Places)
}

// spellExactly adds what a lock's name leaves out, as two groups must not share their places.
func spellExactly(value, collation string) string {
	return guard.Spell(value, collation) + fmt.Sprintf(` || CASE
		WHEN typeof(%[1]s) = 'real' AND %[1]s <> CAST(%[1]s AS INTEGER) THEN '+' || CAST((%[1]s - CAST(%[1]s AS INTEGER)) * (1 << 62) AS INTEGER)
		WHEN typeof(%[1]s) = 'text' AND %[2]s = '' AND instr(%[1]s, char(0)) THEN hex(%[1]s) ELSE '' END`, value, language.Literal(collation))
}

// take returns the statements that take n places of the noted group, or free them.
func (m *atMost) take(n string) string {
	return fmt.Sprintf(`INSERT INTO _synql_aql_rights(name, amount) SELECT name, iif((SELECT unmoved FROM _synql_aql_self), %d, 0) - %s FROM %s WHERE 1
			ON CONFLICT(name) DO UPDATE SET amount = amount - (SELECT %[2]s FROM %[3]s);
		INSERT INTO %s SELECT name, %[2]s, %[2]s FROM %[3]s WHERE 1
			ON CONFLICT(name) DO UPDATE SET taken = taken + excluded.taken, unsealed = unsealed + excluded.taken;`, m.limit, n, noted, Places)
}

func (m *atMost) rules(inv *Invariant) []guard.Rule {
	var rules []guard.Rule
	moved := func(r guard.Rule, row string) guard.Rule {
		if r.On == guard.Update {
			r = r.And("NOT (" + all(m.per, "NEW.%s IS OLD.%[1]s") + ")")
		}
		return r.And(all(m.per, row+".%s NOTNULL"))
	}
	// A recount must not race a delete that has seen only one of two inserts.
	recount := fmt.Sprintf("SELECT name || ' recount' AS name, %d AS mode FROM %s WHERE taken >= %d UNION ALL "+
		"SELECT %s, %d FROM %[2]s CROSS JOIN %[6]s AND %[2]s.taken >= %[3]d",
		reservation.Exclusive, noted, m.limit, guard.RowLock(m.table, "_synql_row"), reservation.Shared, m.rows("NEW"))
	for _, r := range on(guard.Insert, m.table, m.per) {
		r = moved(r, "NEW")
		// One body, for the order: a full group is final, and a lack of rights is not.
		r.Body = m.note(inv, "NEW", m.rows("NEW")) +
			fmt.Sprintf("%s FROM %s WHERE size > %d;", strings.TrimSuffix(r.Refuse(inv.refusal()).Body, ";"), noted, m.limit) +
			inv.require(r, recount).Body +
			m.take(fmt.Sprintf("max(size - taken, iif(taken >= %d, -taken, 1))", m.limit)) +
			fmt.Sprintf("INSERT INTO _synql_aql_missing SELECT name, %d, -amount FROM _synql_aql_rights WHERE name = (SELECT name FROM %s) AND amount < 0;", reservation.Rights, noted) +
			guard.RefuseMissing("this replica holds no free place under the invariant "+inv.Name)
		rules = append(rules, r)
	}
	// After a REPLACE, the row with this key is the new one, which takes its own place.
	others := m.rows("OLD") + " AND NOT (" + guard.SameKey(m.table, "_synql_row", "OLD") + ")"
	for _, r := range on(guard.Delete, m.table, m.per) {
		r = moved(r, "OLD")
		r.Body = m.note(inv, "OLD", others) + "DELETE FROM " + noted + " WHERE taken <= size;" + m.take("(-1)")
		rules = append(rules, r)
	}
	return rules
}
