package invariant

import (
	"fmt"

	"github.com/synql-go/synql/antidote/language"
)

// atMost is the form AT MOST: escrow on a condition.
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
