package invariant

import (
	"fmt"

	"github.com/synql-go/synql/antidote/guard"
	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/antidote/reservation"
)

// atMost is the form AT MOST n ROWS: escrow on a condition. A group's rights are its free places.
//
// The places taken are never fewer than the rows. A delete frees one, and holds
// the row's lock, so a row is freed once. A row that has no place, being older
// than the invariant, is paid for by the next insert. Two inserts of one key take
// two places for one row, and the spare one is recounted when a group seems full.
type atMost struct{ groups }

const countRows = "count(*)"

func (inv *Invariant) compileAtMost(t *language.Table) (form, error) {
	g, err := inv.compileGroups(t, inv.Limit)
	inv.lockTogether(t, g.per)
	inv.addPairs(writesOf(t, g.per), writesOf(t, g.per), [2][]*language.Column{g.per, g.per}, byEscrow)
	return &atMost{g}, err
}

func (m *atMost) violations() string { return m.over(countRows, `_synql_size AS "rows"`) }

func (m *atMost) rules(inv *Invariant) []guard.Rule {
	var rules []guard.Rule
	// A recount must not race a delete that has seen only one of two inserts.
	full := fmt.Sprintf("%s.taken >= %d", noted, m.start)
	recount := recountLock(full) + fmt.Sprintf(" UNION ALL SELECT %s, %d FROM %s CROSS JOIN %s AND %s",
		guard.RowLock(m.table, "_synql_row"), reservation.Shared, noted, m.rows("NEW"), full)
	for _, r := range m.moves("NEW") {
		// One body, for the order: a full group is final, and a lack of rights is not.
		r.Body = m.note(inv, "NEW", countRows) + m.requireSize(inv, "NEW", countRows, fmt.Sprint("> ", m.start)) + inv.require(r, recount).Body +
			m.take(fmt.Sprintf("max(size - taken, iif(taken >= %d, -taken, 1))", m.start)) +
			requireRights("this replica holds no free place under the invariant "+inv.Name)
		rules = append(rules, r)
	}
	for _, r := range m.moves("OLD") {
		r.Body = m.note(inv, "OLD", countRows) + "DELETE FROM " + noted + " WHERE taken <= size;" + m.take("-1")
		rules = append(rules, r)
	}
	return rules
}
