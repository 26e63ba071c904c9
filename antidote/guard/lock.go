package guard

import (
	"fmt"
	"slices"

	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/antidote/reservation"
)

func keyRules(t *language.Table) []Rule {
	// No column list, since setting the rowid changes an INTEGER PRIMARY KEY too.
	changed := Changed(t.Key)
	if rowid := rowidName(t); rowid != "" {
		changed += fmt.Sprintf(" OR NEW.%s <> OLD.%[1]s", rowid)
	}
	return []Rule{Rule{Table: t, On: Update}.And(changed).Refuse(
		fmt.Sprintf("the primary key of %s cannot be updated; delete the row and insert another", t.Name))}
}

func lockRules(c *language.Catalog, t *language.Table) []Rule {
	var rules []Rule
	insert, update := Rule{Table: t, On: Insert}, Rule{Table: t, On: Update}
	rowLock := "the lock of this row of " + t.Name
	if t.LocksDeletes() {
		rules = append(rules, update.Lock(RowLock(t, "NEW"), reservation.Shared, rowLock))
	}
	if t.LocksDeletes() || slices.ContainsFunc(c.Referrers(t), (*language.Reference).Locked) {
		rules = append(rules, Rule{Table: t, On: Delete}.Lock(RowLock(t, "OLD"), reservation.Exclusive, rowLock))
	}
	keyLock := "the lock of this key of " + t.Name
	if t.LocksInserts() {
		rules = append(rules, unlessFresh(insert, t.Key).Lock(RowLock(t, "NEW"), reservation.Exclusive, keyLock))
	} else if slices.ContainsFunc(t.Indexes, func(ix *language.Index) bool { return ix.Unique }) {
		// This insert could bring back a deleted twin, whose value has been reused.
		rules = append(rules, unlessFresh(insert, t.Key).Lock(RowLock(t, "NEW"), reservation.Shared, keyLock))
	}
	if t.ChoosesKeys {
		// Only before the insert can a guard tell, as the key is then -1.
		choosing := Rule{Table: t, On: Insert, before: true}.And("NEW." + quoted(t.Key[0]) + " = -1")
		rules = append(rules, choosing.lockOr(language.Literal(spellName(t.Name)+" next key"), reservation.Exclusive, fmt.Sprintf(
			"this replica does not hold the lock under which SQLite chooses the keys of %s; write through `synql aql`, "+
				"or give each row a key of its own, such as unique_id() in a TEXT column", t.Name)))
	}
	for _, locked := range t.Columns {
		update.Of = slices.DeleteFunc(slices.Clone(t.Columns), func(c *language.Column) bool { return !slices.Contains(c.Locks, locked) })
		if len(update.Of) > 0 {
			// An insert too, since the key may be that of a row that was deleted here and is still written elsewhere.
			for _, r := range []Rule{update, unlessFresh(insert, t.Key)} {
				rules = append(rules, r.Lock(columnLock(t, locked, "NEW"), reservation.Exclusive,
					fmt.Sprintf("the lock of %s(%s) in this row", t.Name, locked.Name)))
			}
		}
	}
	for _, ix := range t.Indexes {
		if ix.Unique {
			rules = append(rules, uniqueRules(t, ix)...)
		}
	}
	return rules
}

// unlessFresh exempts a row that DEFAULT (unique_id()) has just given one of the columns.
func unlessFresh(r Rule, columns []*language.Column) Rule {
	for _, c := range columns {
		if c != nil && c.DefaultsToID {
			r = r.And(fmt.Sprintf("instr(NEW.%s, %s) IS NOT 1", quoted(c), language.IDClock))
		}
	}
	return r
}

// uniqueLock returns the SQL for the name of the lock of NEW's value in a unique index.
func uniqueLock(t *language.Table, ix *language.Index) string {
	counts := each(ix.Terms, " AND ", func(term language.Term) string { return term.SQL + " IS NOT NULL" })
	if ix.Where != "" {
		counts += " AND (" + ix.Where + ")"
	}
	return OfNew(t, fmt.Sprintf("CASE WHEN %s THEN %s || %s || ')' END", counts,
		language.Literal(spellName(t.Name)+" unique "+ix.ID+"("),
		each(ix.Terms, " || ',' || ", func(term language.Term) string { return Spell(term.SQL, term.Collation) })))
}

// LocksOfRow returns the SQL for the name of each lock that is named after NEW's values, and what those names begin with.
func LocksOfRow(t *language.Table) (names, prefixes []string) {
	names = []string{RowLock(t, "NEW")}
	for _, c := range t.Columns {
		if slices.ContainsFunc(t.Columns, func(other *language.Column) bool { return slices.Contains(other.Locks, c) }) {
			names = append(names, columnLock(t, c, "NEW"))
		}
	}
	for _, ix := range t.Indexes {
		if ix.Unique {
			names = append(names, uniqueLock(t, ix))
		}
	}
	return names, []string{spellName(t.Name) + "(", spellName(t.Name) + " unique "}
}

func uniqueRules(t *language.Table, ix *language.Index) []Rule {
	name := uniqueLock(t, ix)
	what := fmt.Sprintf("the lock of this UNIQUE value of %s(%s)", t.Name, each(ix.Terms, ", ", func(term language.Term) string { return term.SQL }))
	columns := make([]*language.Column, len(ix.Terms))
	for i, term := range ix.Terms {
		columns[i] = term.Column
	}
	rules := []Rule{unlessFresh(Rule{Table: t, On: Insert}, columns).Lock(name, reservation.Exclusive, what)}
	if inputs := ix.Changeable(); len(inputs) > 0 {
		rules = append(rules, Rule{Table: t, On: Update, Of: inputs}.And(Changed(inputs)).Lock(name, reservation.Exclusive, what))
	}
	return rules
}

// Wanted is a lock whose name is an SQL expression over NEW, or NULL.
type Wanted struct {
	Name string
	Mode reservation.Mode
}

// Reserved returns the locks that let a row's column be updated. For a key
// column they let the row be deleted, and for no column both of these.
func Reserved(t *language.Table, column *language.Column) []Wanted {
	var wanted []Wanted
	switch {
	case column == nil || column.InKey:
		wanted = append(wanted, Wanted{RowLock(t, "NEW"), reservation.Exclusive})
	case t.LocksDeletes():
		wanted = append(wanted, Wanted{RowLock(t, "NEW"), reservation.Shared})
	}
	for _, c := range t.Columns {
		if column == nil && len(c.Locks) > 0 || column != nil && slices.Contains(column.Locks, c) {
			wanted = append(wanted, Wanted{columnLock(t, c, "NEW"), reservation.Exclusive})
		}
	}
	for _, r := range t.References {
		if r.Locked() {
			wanted = append(wanted, Wanted{parentLock(r), reservation.Shared})
		}
	}
	return wanted
}
