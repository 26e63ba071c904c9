package analysis

import (
	"slices"
	"strings"

	"github.com/synql-go/synql/antidote/guard"
	"github.com/synql-go/synql/antidote/invariant"
	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/internal/schema"
)

func names(columns []*language.Column) string {
	var all []string
	for _, c := range columns {
		all = append(all, c.Name)
	}
	return strings.Join(all, ", ")
}

// AQL explains an AQL table.
func AQL(catalog *language.Catalog, set invariant.Set, t *language.Table, stored *schema.Table) (constraints []Constraint, free []string) {
	add := func(text string, pairs ...Pair) {
		constraints = append(constraints, Constraint{Table: t.Name, Text: text, Pairs: pairs})
	}
	add("rows", rowPair(t))
	add(uniqueText(true, []string{names(t.Key)}, ""), keyPairs(t)...)
	for _, c := range t.Columns {
		if !c.InKey && !c.Generated {
			add(strings.TrimSpace(c.Name+" "+c.Modifier.String()+" "+mergeName(c)), columnPair(t, c))
		}
	}
	for _, ix := range t.Indexes {
		if !ix.Unique {
			continue
		}
		var terms []string
		for _, term := range ix.Terms {
			if terms = append(terms, oneLine(term.SQL)); term.Column != nil {
				terms[len(terms)-1] = term.Column.Name
			}
		}
		write := setting(t.Name, names(ix.Changeable()))
		add(uniqueText(false, terms, ix.Where), prevented(write, write, "the value's lock, exclusive"))
	}
	for _, r := range t.References {
		add("FOREIGN KEY ("+names(r.From)+") REFERENCES "+r.Parent.Name, referencePair(r))
	}
	for _, check := range stored.Checks {
		var read []*language.Column
		for _, i := range stored.Uses(check) {
			if c := t.Column(stored.Columns[i].Name); c != nil && !c.InKey {
				read = append(read, c)
			}
		}
		if len(read) > 0 { // a MULTI_VALUE column's is stored as 1
			add("CHECK ("+oneLine(check)+")", checkPairs(t, read)...)
		}
	}
	return constraints, freeWrites(catalog, set.Rules(), t)
}

func checkPairs(t *language.Table, read []*language.Column) []Pair {
	write := update(t.Name, names(read))
	switch c := read[0]; {
	case len(read) == 1 && c.Modifier <= language.LWW:
		return nil
	case len(read) == 1 && c.Escrow != nil && len(c.Locks) == 0:
		return []Pair{prevented(write, write, "escrow: moving toward a bound spends rights, and moving away earns them")}
	default:
		return []Pair{prevented(write, write, "the row's column locks, exclusive")}
	}
}

func mergeName(c *language.Column) string {
	if c.Modifier == language.Merge {
		return c.Merge
	}
	return ""
}

func rowPair(t *language.Table) Pair {
	a, b := update(t.Name, ""), remove(t.Name)
	switch {
	case t.LocksDeletes():
		return prevented(a, b, "the row's lock, shared against exclusive")
	case t.Policy == language.UpdateWins:
		return repaired(a, b, "the update wins, and the row stays and is listed")
	default:
		return repaired(a, b, "the delete wins, and the update is listed as lost")
	}
}

func keyPairs(t *language.Table) []Pair {
	write := insert(t.Name)
	pairs := []Pair{repaired(write, write, "the rows become one, column by column")}
	if t.LocksInserts() {
		pairs[0] = prevented(write, write, "the key's lock and its row's column locks, exclusive; none for a key from unique_id()")
	}
	if write += " without a key"; t.ChoosesKeys {
		pairs = append(pairs, prevented(write, write, "the lock of the table's next key, exclusive"))
	}
	return pairs
}

func columnPair(t *language.Table, c *language.Column) Pair {
	switch write := update(t.Name, c.Name); {
	case len(c.Locks) > 0:
		return prevented(write, update(t.Name, names(c.Locks)), "the row's column locks, exclusive")
	case c.Modifier == language.LWW:
		return repaired(write, write, laterWins)
	case c.Modifier == language.MultiValue:
		return repaired(write, write, "both values stay, as a JSON array")
	case c.Modifier == language.Additive:
		return repaired(write, write, "%s", mergedBy["counter"])
	default:
		return repaired(write, write, "%s", mergedBy[c.Merge])
	}
}

func referencePair(r *language.Reference) Pair {
	a, b := setting(r.Child.Name, names(language.Changeable(r.From...))), remove(r.Parent.Name)
	switch {
	case r.Locked():
		return prevented(a, b, "the parent row's lock, shared against exclusive")
	case r.Policy == language.UpdateWins:
		return repaired(a, b, "the parent stays, with its ancestors")
	default:
		return repaired(a, b, "the child goes with its parent")
	}
}

// freeWrites asks the guards themselves, so that it cannot differ from what they do.
func freeWrites(catalog *language.Catalog, rules []guard.Rule, t *language.Table) (free []string) {
	if guard.NeedsNothing(catalog, rules, t, guard.Insert, nil) {
		if free = append(free, insert(t.Name)); t.ChoosesKeys {
			free[0] += " with a key"
		}
	}
	columns := slices.DeleteFunc(slices.Clone(t.Columns), func(c *language.Column) bool {
		return c.InKey || c.Generated || !guard.NeedsNothing(catalog, rules, t, guard.Update, c)
	})
	if len(columns) > 0 {
		free = append(free, update(t.Name, names(columns)))
	}
	if guard.NeedsNothing(catalog, rules, t, guard.Delete, nil) {
		free = append(free, remove(t.Name))
	}
	return free
}

// Invariant explains an invariant.
func Invariant(inv *invariant.Invariant) Constraint {
	c := Constraint{Text: "INVARIANT " + inv.Name + " " + oneLine(inv.Definition)}
	if len(inv.Tables) == 1 {
		c.Table = inv.Tables[0].Name
	}
	for _, p := range inv.Pairs {
		remedy := p.Reservation.String()
		if a, b := names(p.Per[0]), names(p.Per[1]); a != b {
			remedy += ", for each " + a + " of the one and " + b + " of the other"
		} else if a != "" {
			remedy += ", for each " + a
		}
		c.Pairs = append(c.Pairs, prevented(p.Writes[0].String(), p.Writes[1].String(), "%s", remedy))
	}
	return c
}
