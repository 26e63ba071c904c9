package guard

import (
	"fmt"

	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/antidote/reservation"
)

func columnRules(t *language.Table) []Rule {
	var rules []Rule
	for _, c := range t.Columns {
		only := []*language.Column{c}
		refuse := func(condition, message string) {
			rules = append(rules,
				Rule{Table: t, On: Insert}.And(condition).Refuse(message),
				Rule{Table: t, On: Update, Of: only}.And(condition).And(Changed(only)).Refuse(message))
		}
		for _, check := range c.ValueChecks {
			refuse(OfNew(t, "NOT ("+check+")"), "CHECK constraint failed: "+check)
		}
		switch label := fmt.Sprintf("%s(%s)", t.Name, c.Name); {
		case c.Escrow != nil:
			refuse(uncountable(c))
			rules = append(rules, Rule{Table: t, On: Insert}.And("NOT ("+spelledExactly(t)+")").Refuse(
				"a row with the bounded counter "+label+" cannot have a fraction, a NUL character or a custom collation in its key"))
			for _, b := range c.Escrow.Bounds {
				rules = append(rules, escrowRules(t, c, b)...)
			}
		case c.Modifier == language.Additive:
			refuse(fmt.Sprintf("typeof(NEW.%s) IN ('text', 'blob')", quoted(c)), label+" is ADDITIVE and takes only numbers")
		}
	}
	return rules
}

// units is the SQL for a counter's value in units. NULL counts as the first bound.
func units(c *language.Column, row string) string {
	n := row + "." + quoted(c)
	if c.Escrow.Scale != 1 {
		n = fmt.Sprintf("CAST(round(%s * %d.0) AS INTEGER)", n, c.Escrow.Scale)
	}
	return fmt.Sprintf("coalesce(%s, %d)", n, c.Escrow.Bounds[0].Limit)
}

func uncountable(c *language.Column) (condition, message string) {
	low, high := -int64(language.MaxUnits), int64(language.MaxUnits)
	for _, b := range c.Escrow.Bounds {
		if b.Sign > 0 {
			low = b.Limit
		} else {
			high = b.Limit
		}
	}
	kinds, what := "'null', 'integer'", "whole numbers"
	if c.Escrow.Scale != 1 {
		kinds, what = kinds+", 'real'", "numbers"
	}
	scale := float64(c.Escrow.Scale)
	return fmt.Sprintf("typeof(NEW.%s) NOT IN (%s) OR %s NOT BETWEEN %d AND %d", quoted(c), kinds, units(c, "NEW"), low, high),
		fmt.Sprintf("the bounded counter %s takes only %s from %v to %v", c.Name, what, float64(low)/scale, float64(high)/scale)
}

// escrowRules keep the guards' copy of this replica's rights in step until the next
// seal, which works it out afresh from the counter.
func escrowRules(t *language.Table, c *language.Column, b language.Bound) []Rule {
	name := RightsSQL(t, c, b, "NEW")
	gain := fmt.Sprintf("%d * (%s - %s)", b.Sign, units(c, "NEW"), units(c, "OLD"))
	message := fmt.Sprintf("this replica has too few rights to %s(%s) in this row; write through `synql aql`, or RESERVE them first", t.Name, c.Name)
	return []Rule{
		{Table: t, On: Insert, counts: true, Body: fmt.Sprintf(
			"INSERT INTO _synql_aql_rights(name, amount) VALUES(%s, %d * (%s - %d)) ON CONFLICT(name) DO UPDATE SET amount = excluded.amount;",
			name, b.Sign, units(c, "NEW"), b.Limit)},
		{Table: t, On: Update, Of: []*language.Column{c}, counts: true, Body: fmt.Sprintf(
			"INSERT INTO _synql_aql_rights(name, amount) VALUES(%[1]s, %[2]s) ON CONFLICT(name) DO UPDATE SET amount = amount + excluded.amount; "+
				"INSERT INTO _synql_aql_missing SELECT name, %[3]d, -amount FROM _synql_aql_rights WHERE name = %[1]s AND amount < 0 AND %[2]s < 0; "+
				"%[4]s FROM _synql_aql_missing WHERE %[5]s;",
			name, gain, reservation.Rights, Raise(message), IsEnforcing)},
	}
}
