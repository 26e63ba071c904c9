package invariant

import (
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/antidote/guard"
	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// suspects has the rows whose writes broke an invariant while the guards were
// collecting. A later write may mend that, so each is checked again at the end. A
// suspect is a NULL and then the values that its check reads, one to a row.
const suspects = "_synql_aql_suspects"

// check is a guard's query, with parameters for the values of the row that was written.
type check struct {
	sql        string
	parameters int
}

// refuse makes r refuse a write that leaves a row in query, which reads NEW or OLD as row.
func (inv *Invariant) refuse(r guard.Rule, row, query string) guard.Rule {
	r = r.And("EXISTS (" + query + ")")
	r.Body, r.Checks = inv.suspect(r.Table, row, query, "1"), true
	return r
}

// suspect returns the statements that act on a write for which broken says that query has a row.
func (inv *Invariant) suspect(t *language.Table, row, query, broken string) string {
	values, parameters := "(NULL)", "? AS _synql_nothing"
	read := slices.DeleteFunc(slices.Clone(t.Columns), func(c *language.Column) bool { return !strings.Contains(query, row+"."+language.Quote(c.Name)) })
	if len(read) > 0 {
		values, parameters = values+", "+each(read, "("+row+".%s)", ", "), parameters+", "+each(read, "? AS %s", ", ")
	}
	inv.checks = append(inv.checks, check{fmt.Sprintf("SELECT 1 FROM (SELECT %s) AS %s WHERE EXISTS (%s)", parameters, row, query), 1 + len(read)})
	return fmt.Sprintf("%s WHERE %s AND %s; INSERT INTO %s SELECT %d, %d, column1 FROM (VALUES %s) WHERE %[2]s;",
		guard.Raise("INVARIANT constraint failed: "+inv.Name), broken, guard.IsEnforcing, suspects, inv.Serial, len(inv.checks)-1, values)
}

// Judge checks the suspects of the invariants again, or of those that are not deferred.
// It fails if one is still broken.
func (s Set) Judge(conn *sqlite.Conn, deferredToo bool) error {
	for _, inv := range s {
		if inv.Deferred && !deferredToo {
			continue
		}
		var args []value.Value
		serial, suspected := value.OfInt(int64(inv.Serial)), false
		for row := range conn.Rows("SELECT rule, value FROM "+suspects+" WHERE serial = ? ORDER BY rowid", serial) {
			c := inv.checks[row.Int(0)]
			if suspected, args = true, append(args, row.Value(1)); len(args) < c.parameters {
				continue
			}
			if conn.Int(c.sql, args...) == 1 {
				return fmt.Errorf("%sINVARIANT %w: %s", guard.Refusal, sqlite.ErrConstraint, inv.Name)
			}
			args = args[:0]
		}
		if suspected {
			conn.Exec("DELETE FROM "+suspects+" WHERE serial = ?", serial)
		}
	}
	return conn.Err()
}
