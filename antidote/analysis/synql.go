package analysis

import (
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/schema"
)

// Synql explains a table that is not AQL's. None of its writes coordinates.
func Synql(t *schema.Table) (constraints []Constraint, free []string) {
	add := func(text string, pairs ...Pair) {
		constraints = append(constraints, Constraint{Table: t.Name, Text: text, Pairs: pairs})
	}
	anyUpdate := update(t.Name, "")
	add("rows",
		repaired(anyUpdate, anyUpdate, "different columns both stay; in one column, %s", laterWins),
		repaired(anyUpdate, remove(t.Name), "the delete wins, and the update is listed as lost"))
	if t.LocalID {
		add("INTEGER PRIMARY KEY ("+t.Columns[t.Alias].Name+")",
			repaired(insert(t.Name), insert(t.Name), "both rows stay: one that finds its id taken gets a free one, and references follow it"))
	}
	for _, key := range t.Keys {
		remedy := "the older row stays; the other is hidden and listed"
		if t.Folds {
			remedy = "the rows become one, the older, and references to either lead to it"
		}
		write := setting(t.Name, t.Names(slices.Compact(slices.Sorted(slices.Values(key.Uses)))))
		add(keyText(t, key), repaired(write, write, "%s", remedy))
	}
	for _, r := range t.Refs {
		add(referenceText(r), repaired(setting(t.Name, t.Names(r.Uses)), remove(r.Parent.Name), "%s", map[schema.RefKind]string{
			schema.Blocking:  "the parent is restored, and listed",
			schema.Cascading: "the child goes with its parent, and is listed",
			schema.Yielding:  "the child goes with its parent, and is listed",
			schema.Clearing:  "the reference shows as NULL",
		}[r.Kind]))
	}
	for _, check := range t.Checks {
		var pairs []Pair
		if columns := t.Uses(check); len(columns) > 1 {
			write := update(t.Name, t.Names(columns))
			pairs = append(pairs, repaired(write, write, "these columns are written together: the later write wins in all of them"))
		}
		add("CHECK ("+oneLine(check)+")", pairs...)
	}
	for _, c := range t.Columns {
		if write := update(t.Name, c.Name); c.Merge != "" {
			add(c.Name+" MERGE "+c.Merge, repaired(write, write, "%s", mergedBy[c.Merge]))
		}
	}
	return constraints, []string{insert(t.Name), anyUpdate, remove(t.Name)}
}

func keyText(t *schema.Table, key *schema.Key) string {
	terms := make([]string, len(key.Terms))
	for i, term := range key.Terms {
		if terms[i] = oneLine(term.Expr); term.Column >= 0 {
			terms[i] = t.Columns[term.Column].Name
		}
	}
	return uniqueText(key.Primary, terms, key.Where)
}

func uniqueText(primary bool, terms []string, where string) string {
	text := "UNIQUE ("
	if primary {
		text = "PRIMARY KEY ("
	}
	if text += strings.Join(terms, ", ") + ")"; where != "" {
		text += " WHERE " + oneLine(where)
	}
	return text
}

func referenceText(r *schema.Ref) string {
	text := "FOREIGN KEY (" + r.Table.Names(r.Columns) + ") REFERENCES " + r.Parent.Name
	if !r.Declared {
		text += ", inferred or stated"
	}
	if r.When >= 0 {
		text += ", when " + r.Table.Columns[r.When].Name + "=" + r.Is
	}
	return text
}
