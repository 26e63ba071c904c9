package invariant

import (
	"fmt"

	"github.com/synql-go/synql/antidote/guard"
	"github.com/synql-go/synql/antidote/language"
)

// atLeast is the form AT LEAST n ROWS. A group's rights are its spare rows, and a
// row that leaves the group spends one.
//
// An insert earns nothing by itself, since another replica may be inserting the same
// key. A replica that is short counts the rows instead, under the group's lock, and
// takes the rights that nobody has yet. A delete that it has not heard of lowers the
// rows and the rights alike, so the difference is right all the same.
type atLeast struct {
	groups
	least int64
}

// LeftPrefix and a group's counter name a count of the rows that have left the group.
// Only a group that has such a count must have n rows: any other may still be filling.
const LeftPrefix = "%left "

func (inv *Invariant) compileAtLeast(t *language.Table) (form, error) {
	g, err := inv.compileGroups(t, 0)
	inv.lockTogether(t, g.per)
	keepAncestors(t)
	leaves := writesOf(t, g.per)
	leaves[0].verb = deleteRow
	inv.addPairs(leaves, leaves, [2][]*language.Column{g.per, g.per}, byEscrow)
	return &atLeast{g, inv.Limit}, err
}

// violations has no row, as no state breaks the rule by itself. See Filled.
func (*atLeast) violations() string { return "SELECT 1 WHERE 0" }

// Filled returns a query for the counters of the groups that have enough rows, or "" for another form.
func (inv *Invariant) Filled() string {
	m, ok := inv.form.(*atLeast)
	if !ok || m.least == 0 {
		return ""
	}
	return fmt.Sprintf("SELECT %s FROM %s AS _synql_row WHERE %s GROUP BY 1 HAVING count(*) >= %d",
		m.name(inv, "_synql_row"), language.Quote(m.table.Name), all(m.per, "%s NOTNULL"), m.least)
}

func (m *atLeast) rules(inv *Invariant) (rules []guard.Rule) {
	inDebt := func(name string) string {
		return "EXISTS (SELECT 1 FROM _synql_aql_rights AS _synql_held WHERE _synql_held.name = " + name + " AND _synql_held.amount < 0)"
	}
	// The rights of all holders together are -taken.
	unclaimed := fmt.Sprintf("size - %d + taken", m.least)
	claim := fmt.Sprintf("DELETE FROM %s WHERE %s <= 0 OR NOT %s;", noted, unclaimed, inDebt(noted+".name")) +
		inv.require(guard.Rule{}, recountLock("1")).Body + m.take("-("+unclaimed+")")
	for _, r := range m.moves("OLD") {
		r.Body = m.note(inv, "OLD", countRows) + m.requireSize(inv, "OLD", countRows, fmt.Sprint("< ", m.least)) + m.take("1") +
			fmt.Sprintf("INSERT INTO %s SELECT '%s' || name, 0, 1 FROM %s WHERE 1 ON CONFLICT(name) DO UPDATE SET unsealed = unsealed + 1;", Places, LeftPrefix, noted) +
			"UPDATE " + noted + " SET taken = taken + 1;" + claim +
			fmt.Sprintf("DELETE FROM %s; INSERT INTO %[1]s(name) VALUES (%s);", noted, m.name(inv, "OLD")) +
			requireRights("this replica holds no spare row under the invariant "+inv.Name)
		rules = append(rules, r)
	}
	// A replica is in debt only within an AQL transaction, where a row may leave before its successor comes.
	for _, r := range m.moves("NEW") {
		r = r.And(inDebt(m.name(inv, "NEW")))
		r.Body, r.Mends = m.note(inv, "NEW", countRows)+claim, true
		rules = append(rules, r)
	}
	return rules
}
