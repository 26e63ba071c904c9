package invariant

import (
	"fmt"
	"slices"

	"github.com/synql-go/synql/antidote/guard"
	"github.com/synql-go/synql/antidote/language"
)

// budget is the form AT MOST n OF column. A group's rights are what is left of n.
//
// All writes of one row's amount and group come in one order, inserts included. So each
// knows by how much it changes a sum, and takes or frees that much. As in atMost, rows
// that are older than the invariant are paid for by the next write that takes something,
// and what two replicas have both paid is recounted when a group seems full.
type budget struct {
	groups
	amount *language.Column
}

func (inv *Invariant) compileAtMostOf(t *language.Table) (form, error) {
	named, err := columns(t, []language.Fragment{inv.Summed})
	if err != nil {
		return nil, err
	}
	b := &budget{amount: named[0]}
	if b.amount.Affinity == language.Text {
		return nil, inv.Summed.Errorf(0, "%q holds text, and cannot be added up", b.amount.Name)
	}
	if b.groups, err = inv.compileGroups(t, 0); err != nil {
		return nil, err
	}
	if b.amount.Affinity != language.Integer {
		b.scale = language.FractionScale
	}
	if b.start, err = inv.Budget.Units(b.scale); err != nil {
		return nil, err
	}
	read := append(slices.Clip(b.per), b.amount)
	t.Summed = true
	inv.lockTogether(t, read)
	keepAncestors(t)
	writes := append(writesOf(t, read), Write{verb: deleteRow, Table: t}) // of an amount below 0
	inv.addPairs(writes, writes, [2][]*language.Column{b.per, b.per}, byEscrow)
	return b, nil
}

// units is the SQL for a row's amount in whole units. NULL counts as 0.
func (b *budget) units(row string) string {
	amount := row + "." + language.Quote(b.amount.Name)
	if b.scale != 1 {
		amount = fmt.Sprintf("round(%s * %d.0)", amount, b.scale)
	}
	return "coalesce(CAST(" + amount + " AS INTEGER), 0)"
}

func (b *budget) sum() string { return "coalesce(sum(" + b.units("_synql_row") + "), 0)" }

// uncountable is the condition that a row's amount is none that units spell.
func (b *budget) uncountable(row string) string {
	kinds := "'null', 'integer'"
	if b.scale != 1 {
		kinds += ", 'real'"
	}
	return fmt.Sprintf("(typeof(%s.%s) NOT IN (%s) OR %s NOT BETWEEN -%d AND %[5]d)", row, language.Quote(b.amount.Name), kinds, b.units(row), int64(language.MaxUnits))
}

func (b *budget) violations() string {
	shown, padding := `_synql_size AS "sum"`, ""
	if b.scale != 1 {
		shown = fmt.Sprintf(`_synql_size / %d.0 AS "sum"`, b.scale)
	}
	if len(b.per) > 0 {
		padding = each(b.per, "%s", ", ") + ", "
	}
	return fmt.Sprintf("%s UNION ALL SELECT %s%s FROM %s AS _synql_row WHERE %s",
		b.over(b.sum(), shown), padding, language.Quote(b.amount.Name), language.Quote(b.table.Name), b.uncountable("_synql_row"))
}

func (b *budget) rules(inv *Invariant) (rules []guard.Rule) {
	// Each write is one rule for a sum that it raises, and one for a sum that it lowers.
	change := func(r guard.Rule, row, by string) {
		raises, lowers := r.And(by+" > 0"), r.And(by+" < 0")
		full := fmt.Sprintf("taken + %s > %d", by, b.start)
		raises.Body = b.note(inv, row, b.sum()) + b.requireSize(inv, row, b.sum(), fmt.Sprint("> ", b.start)) + inv.require(r, recountLock(full)).Body +
			b.take(fmt.Sprintf("iif(%s, size - taken, max(size - taken, %s))", full, by)) +
			requireRights("this replica has too few rights to the sum under the invariant "+inv.Name)
		lowers.Body = b.note(inv, row, b.sum()) + b.take(fmt.Sprintf("min(0, max(size - taken, %s))", by))
		rules = append(rules, raises, lowers)
	}
	for _, r := range b.moves("NEW") {
		change(r, "NEW", b.units("NEW"))
	}
	for _, r := range b.moves("OLD") {
		change(r, "OLD", "-"+b.units("OLD"))
	}
	writes := on(guard.Insert, b.table, []*language.Column{b.amount})
	for _, r := range writes[1:] {
		change(r.And(b.stays()).And(all(b.per, "NEW.%s NOTNULL")), "NEW", "("+b.units("NEW")+" - "+b.units("OLD")+")")
	}
	what := "numbers up to 10^11"
	if b.scale == 1 {
		what = "whole numbers up to 10^15"
	}
	for _, r := range writes {
		rules = append(rules, r.And(b.uncountable("NEW")).Refuse(fmt.Sprintf("the invariant %s adds up %s, which takes only %s", inv.Name, b.amount.Name, what)))
	}
	return rules
}
