package invariant

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/synql-go/synql/antidote/guard"
	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/antidote/reservation"
)

// Places is the local table in which guards count each group's taken places: by
// all holders, and of those by this one since the last seal.
const Places = "_synql_aql_places"

// Tables makes that table.
var Tables = []string{
	`CREATE TABLE ` + Places + `(name TEXT PRIMARY KEY, taken INT, unsealed INT) WITHOUT ROWID`,
	`CREATE INDEX _synql_aql_unsealed ON ` + Places + `(unsealed) WHERE unsealed <> 0`,
}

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
	inv.addPairs(writesOf(t, per), writesOf(t, per), [2][]*language.Column{per, per}, Escrow)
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

// group is the SQL about the group of a row, NEW or OLD.
type group struct {
	name  string // of its counter
	rows  string // FROM and WHERE
	count string
	taken string // by all holders
}

func (m *atMost) group(inv *Invariant, row string) group {
	g := group{name: language.Literal(inv.counter())}
	if len(m.per) > 0 {
		values := make([]string, len(m.per))
		for i, c := range m.per {
			values[i] = spellExactly(row+"."+language.Quote(c.Name), c.Collation)
		}
		g.name = fmt.Sprintf(`(%s || '(' || replace(replace(%s, '%%', '%%25'), '/', '%%2f') || ')')`, g.name, strings.Join(values, " || ',' || "))
	}
	g.rows = fmt.Sprintf("FROM %s AS _synql_row WHERE %s", language.Quote(m.table.Name), all(m.per, "_synql_row.%s = "+row+".%[1]s"))
	g.count = "(SELECT count(*) " + g.rows + ")"
	g.taken = fmt.Sprintf("coalesce((SELECT taken FROM %s WHERE name = %s), 0)", Places, g.name)
	return g
}

// spellExactly adds what a lock's name leaves out, as two groups must not share their places.
func spellExactly(value, collation string) string {
	return guard.Spell(value, collation) + fmt.Sprintf(` || CASE
		WHEN typeof(%[1]s) = 'real' AND %[1]s <> CAST(%[1]s AS INTEGER) THEN '+' || CAST((%[1]s - CAST(%[1]s AS INTEGER)) * (1 << 62) AS INTEGER)
		WHEN typeof(%[1]s) = 'text' AND %[2]s = '' AND instr(%[1]s, char(0)) THEN hex(%[1]s) ELSE '' END`, value, language.Literal(collation))
}

// take returns the statements that take n places of a group, or free them.
func (m *atMost) take(g group, n string) string {
	return fmt.Sprintf(`INSERT INTO _synql_aql_rights(name, amount) SELECT %[1]s, iif(unmoved, %[2]d, 0) FROM _synql_aql_self
			WHERE NOT EXISTS (SELECT 1 FROM _synql_aql_rights WHERE name = %[1]s);
		UPDATE _synql_aql_rights SET amount = amount - (%[3]s) WHERE name = %[1]s;
		INSERT INTO %[4]s SELECT %[1]s, n, n FROM (SELECT %[3]s AS n) WHERE 1
			ON CONFLICT(name) DO UPDATE SET taken = taken + excluded.taken, unsealed = unsealed + excluded.taken;`, g.name, m.limit, n, Places)
}

func (m *atMost) rules(inv *Invariant) []guard.Rule {
	var rules []guard.Rule
	moved := func(r guard.Rule, row string) guard.Rule {
		if r.On == guard.Update {
			r = r.And("NOT (" + all(m.per, "NEW.%s IS OLD.%[1]s") + ")")
		}
		return r.And(all(m.per, row+".%s NOTNULL"))
	}
	g, limit := m.group(inv, "NEW"), strconv.FormatInt(m.limit, 10)
	for _, r := range on(guard.Insert, m.table, m.per) {
		r = moved(r, "NEW")
		// One body, for the order: a full group is final, and a lack of rights is not.
		full := r.Refuse(inv.refusal()).Body
		// A recount must not race a delete that has seen only one of two inserts.
		recount := fmt.Sprintf("SELECT %s AS name, %d AS mode WHERE %s >= %s UNION ALL SELECT %s, %d %s AND %[3]s >= %[4]s",
			g.name+" || ' recount'", reservation.Exclusive, g.taken, limit, guard.RowLock(m.table, "_synql_row"), reservation.Shared, g.rows)
		r.Body = strings.TrimSuffix(full, ";") + " WHERE " + g.count + " > " + limit + ";" +
			inv.require(r, recount).Body +
			m.take(g, fmt.Sprintf("max(%s - %s, iif(%[2]s >= %s, -%[2]s, 1))", g.count, g.taken, limit)) +
			fmt.Sprintf("INSERT INTO _synql_aql_missing SELECT name, %d, -amount FROM _synql_aql_rights WHERE name = %s AND amount < 0;", reservation.Rights, g.name) +
			guard.RefuseMissing("this replica holds no free place under the invariant "+inv.Name)
		rules = append(rules, r)
	}
	g = m.group(inv, "OLD")
	for _, r := range on(guard.Delete, m.table, m.per) {
		// After a REPLACE, the row with this key is the new one, which takes its own place.
		r = moved(r, "OLD").And(fmt.Sprintf("%s > (SELECT count(*) %s AND NOT (%s))", g.taken, g.rows, guard.SameKey(m.table, "_synql_row", "OLD")))
		r.Body = m.take(g, "-1")
		rules = append(rules, r)
	}
	return rules
}
