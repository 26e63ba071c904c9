package guard

import (
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/antidote/language"
)

// Holds is the condition that this replica holds a lock in a mode. Both are SQL.
func Holds(name, mode string) string {
	return fmt.Sprintf("coalesce((SELECT held FROM _synql_aql_locks WHERE _synql_aql_locks.name = %s), (SELECT unmoved FROM _synql_aql_self)) & %s <> 0", name, mode)
}

// Require returns the statements that require each lock that a query gives, in
// its columns name and mode.
func Require(query, what string) string {
	return fmt.Sprintf("INSERT INTO _synql_aql_missing SELECT name, mode, 0 FROM (%s) AS _synql_wanted WHERE NOT (%s); %s",
		query, Holds("_synql_wanted.name", "_synql_wanted.mode"), RefuseMissing("this replica does not hold "+what))
}

// RefuseMissing returns the statement that refuses a write for what it was just found to lack.
func RefuseMissing(message string) string {
	return fmt.Sprintf("%s FROM _synql_aql_missing WHERE %s;", Raise(message+"; write through `synql aql`"), IsEnforcing)
}

// UnlessFresh exempts a row whose key DEFAULT (unique_id()) has just made.
func (r Rule) UnlessFresh() Rule { return unlessFresh(r, r.Table.Key) }

// Name returns the SQL for a name that is made of a prefix and a row's values in some columns.
func Name(prefix, row string, columns []*language.Column) string {
	if len(columns) == 0 {
		return language.Literal(prefix)
	}
	values := each(columns, " || ',' || ", func(c *language.Column) string { return Spell(row+"."+quoted(c), c.Collation) })
	return "(" + language.Literal(prefix+"(") + " || " + values + " || ')')"
}

// NeedsNothing reports whether no write of a kind, to any row, can need a lock or
// rights. column is that of an Update. An Insert is one that gives its key.
func NeedsNothing(c *language.Catalog, extra []Rule, t *language.Table, event Event, column *language.Column) bool {
	reached := []*language.Table{t}
	for i := 0; i < len(reached); i++ {
		for _, r := range slices.Concat(lockRules(c, reached[i]), referenceRules(c, reached[i]), columnRules(reached[i]), extra) {
			fires := r.Table == reached[i] && !r.before && !r.Mends && r.On == event && (len(r.Of) == 0 || slices.Contains(r.Of, column))
			if fires && strings.Contains(r.Body, "INSERT INTO _synql_aql_missing") {
				return false
			}
		}
		for _, r := range c.Referrers(reached[i]) {
			if event == Delete && r.Cascade && !slices.Contains(reached, r.Child) {
				reached = append(reached, r.Child)
			}
		}
	}
	return true
}
