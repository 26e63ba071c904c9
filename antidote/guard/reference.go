package guard

import (
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/antidote/reservation"
)

// referenceRules lock parents, and keep foreign keys for a program that has
// them off. They judge row by row, where SQLite waits for the statement's end.
func referenceRules(c *language.Catalog, t *language.Table) []Rule {
	var rules []Rule
	for _, r := range t.References {
		orphan := each(r.From, " AND ", func(c *language.Column) string { return "NEW." + quoted(c) + " IS NOT NULL" }) +
			" AND NOT EXISTS (SELECT 1 " + parentOf(r, "NEW", r.From) + ") AND " + keepsKeys
		message := fmt.Sprintf("FOREIGN KEY constraint failed: %s has no such row as this row of %s refers to", r.Parent.Name, t.Name)
		rules = append(rules,
			Rule{Table: t, On: Insert}.And(orphan).Refuse(message),
			Rule{Table: t, On: Update, Of: r.From}.And(orphan).Refuse(message))
		if r.Locked() {
			for _, event := range []Event{Insert, Update} {
				rules = append(rules, Rule{Table: t, On: event}.Lock(parentLock(r), reservation.Shared, "the lock of the parent row in "+r.Parent.Name))
			}
		}
	}
	var tree []*language.Reference
	for _, r := range c.Referrers(t) {
		child := language.Quote(r.Child.Name)
		children := fmt.Sprintf("FROM %s WHERE %s", child, refersTo(r, child, "OLD"))
		orphans := fmt.Sprintf("EXISTS (SELECT 1 %s) AND NOT EXISTS (SELECT 1 %s) AND %s", children, parentOf(r, "OLD", r.To), keepsKeys)
		message := fmt.Sprintf("FOREIGN KEY constraint failed: rows of %s refer to this row of %s", r.Child.Name, t.Name)
		switch deleted := (Rule{Table: t, On: Delete}).And(orphans); {
		case !r.Cascade:
			rules = append(rules, deleted.Refuse(message))
		case r.Child == t:
			tree = append(tree, r)
		default:
			deleted.Body = refuseCascade + "DELETE " + children + ";"
			rules = append(rules, deleted)
		}
		if slices.ContainsFunc(r.To, func(c *language.Column) bool { return !c.InKey }) {
			update := Rule{Table: t, On: Update, Of: r.To}
			rules = append(rules, update.And(orphans).Refuse(message),
				update.And(Changed(r.To)).Lock(RowLock(t, "NEW"), reservation.Exclusive, "the lock of this row of "+t.Name))
		}
	}
	if len(tree) > 0 {
		rules = append(rules, treeRule(t, tree))
	}
	return rules
}

// refuseCascade is for an audit, in which each child's delete is a write of its own.
var refuseCascade = Raise("FOREIGN KEY constraint failed") + " WHERE " + isAuditing + "; "

const parentRow, childRow = "_synql_parent", "_synql_child"

// parentOf selects the row whose key is in a row's columns. The parent's column
// stands on the left, to lend its affinity and collation.
func parentOf(r *language.Reference, row string, columns []*language.Column) string {
	equal := make([]string, len(r.To))
	for i, to := range r.To {
		equal[i] = fmt.Sprintf("%s.%s = %s.%s", parentRow, quoted(to), row, quoted(columns[i]))
	}
	return fmt.Sprintf("FROM %s AS %s WHERE %s", language.Quote(r.Parent.Name), parentRow, strings.Join(equal, " AND "))
}

func parentLock(r *language.Reference) string {
	return "(SELECT " + RowLock(r.Parent, parentRow) + " " + parentOf(r, "NEW", r.From) + ")"
}

// refersTo is the condition that a child refers to a parent, which may be OLD
// and so have no affinity to lend.
func refersTo(r *language.Reference, child, parent string) string {
	equal := make([]string, len(r.To))
	for i, to := range r.To {
		form := "%[1]s = %[2]s"
		switch from := r.From[i].Affinity; {
		case from == to.Affinity:
		case to.Affinity == language.NoAffinity:
			form = "+%[1]s = %[2]s"
		case to.Affinity == language.Text:
			form = "CASE typeof(%[1]s) WHEN 'blob' THEN %[1]s ELSE CAST(%[1]s AS TEXT) END = %[2]s"
		case from == language.Text || from == language.NoAffinity:
			form = "(%[1]s = %[2]s OR typeof(%[2]s) IN ('integer', 'real') AND %[1]s = CAST(%[2]s AS NUMERIC))"
		}
		equal[i] = fmt.Sprintf(form, child+"."+quoted(r.From[i]), parent+"."+quoted(to)+collate(to.Collation))
	}
	return strings.Join(equal, " AND ")
}

// treeRule cascades within one table, all the way down, since a trigger does
// not fire itself.
func treeRule(t *language.Table, references []*language.Reference) Rule {
	table := language.Quote(t.Name)
	under := func(parent string) string {
		return each(references, " OR ", func(r *language.Reference) string { return refersTo(r, childRow, parent) })
	}
	children := fmt.Sprintf("FROM %s AS %s WHERE %s", table, childRow, under("OLD"))
	key := each(t.Key, ", ", quoted)
	return Rule{Table: t, On: Delete, Body: refuseCascade + fmt.Sprintf(
		"DELETE FROM %[1]s WHERE (%[2]s) IN (WITH RECURSIVE %[3]s AS (SELECT * %[4]s UNION SELECT %[5]s.* FROM %[3]s, %[1]s AS %[5]s WHERE %[6]s) SELECT %[2]s FROM %[3]s);",
		table, key, parentRow, children, childRow, under(parentRow)),
	}.And(fmt.Sprintf("EXISTS (SELECT 1 %s) AND NOT EXISTS (SELECT 1 FROM %s WHERE %s) AND %s", children, table, SameKey(t, table, "OLD"), keepsKeys))
}
