package plan

import (
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
)

// Guess is an integer column that looks like an undeclared reference.
type Guess struct {
	Table  *schema.Table
	Column int
	Parent *schema.Table // nil if none could be found
	// Doubt says why the guess is not clear enough to act on, or is "".
	Doubt string
	// When is the condition of a polymorphic reference, as COLUMN=TEXT, or "".
	When string
}

// Key returns the key of the setting that states the guess.
func (g Guess) Key() string {
	return schema.Reference.Key(g.Table.Wire, g.Table.ColumnWires[g.Column], g.Parent.Wire)
}

// Infer looks for references to local ids among the columns that consider accepts.
func Infer(m *schema.Model, conn *sqlite.Conn, consider func(t *schema.Table, column int) bool) (guesses []Guess) {
	names := newLexicon(m)
	for _, t := range m.Tables {
		for i, c := range t.Columns {
			declared := schema.Fold(c.Type)
			integer := strings.Contains(declared, "int") || declared == "" || declared == "numeric" || declared == "number"
			if !integer || t.KeyIdentity || c.Generated != "" || c.Merge != "" || !consider(t, i) ||
				m.Setting(schema.NoReference, t, c) != "" || declares(t, i) {
				continue
			}
			if kinds := polymorphic(names, conn, t, i); len(kinds) > 0 || t.InRef(i) || stated(m, t, i) {
				guesses = append(guesses, kinds...)
			} else if found, ok := guess(names, conn, t, i); ok {
				guesses = append(guesses, found)
			}
		}
	}
	return guesses
}

func declares(t *schema.Table, column int) bool {
	return slices.ContainsFunc(t.References, func(key schema.ForeignKey) bool { return slices.Contains(key.Columns, column) })
}

// bestFits returns the tables with local ids that a name in t fits best, and how well.
func bestFits(m *lexicon, t *schema.Table, name string) (best int, candidates []*schema.Table) {
	best = fitsRole
	column := m.column(name)
	for _, parent := range m.parents() {
		if parent.Columns[parent.Alias].Root == nil {
			continue
		}
		if score := column.fit(t, parent); score > best {
			best, candidates = score, []*schema.Table{parent.Table}
		} else if score == best {
			candidates = append(candidates, parent.Table)
		}
	}
	// Of tables that share their ids, the one that makes them.
	if own := slices.DeleteFunc(slices.Clone(candidates), func(p *schema.Table) bool { return !p.LocalID }); len(own) > 0 {
		candidates = own
	}
	return best, candidates
}

func guess(m *lexicon, conn *sqlite.Conn, t *schema.Table, column int) (Guess, bool) {
	g, name := Guess{Table: t, Column: column}, t.Columns[column].Name
	best, candidates := bestFits(m, t, name)
	if column == t.Alias && (len(candidates) == 0 || slices.Contains(candidates, t) || best < fitsExactly) {
		return g, false
	}
	if len(candidates) == 0 {
		g.Parent, g.Doubt = nearMiss(m, conn, t, column)
		return g, g.Doubt != ""
	}
	g.Parent = candidates[0]
	if len(candidates) > 1 {
		g.Doubt = fmt.Sprintf("its name also fits %q", candidates[1].Name)
	} else if found, all := matches(conn, t, column, g.Parent); found*10 < all*9 && (all-found > 1 || found < 2) {
		// Programs without foreign keys leave a few orphans behind, but not many.
		g.Doubt = fmt.Sprintf("only %d of its %d values are ids there", found, all)
	} else if column == t.Alias && (all == 0 || m.column(name).fit(t, m.byTable[g.Parent]) == m.column(name).fit(g.Parent, m.byTable[t])) {
		g.Doubt = "it is also the table's own key"
	} else if breaks(t, m.Model, g) {
		g.Doubt = "a CHECK or unique index depends on its numbers"
	}
	return g, true
}

// breaks reports whether acting on a guess would get the schema refused.
func breaks(t *schema.Table, m *schema.Model, g Guess) bool {
	trial := &schema.Layout{Tables: m.Layout.Tables, Settings: schema.Settings{g.Key(): schema.Yes}}
	if len(t.Checks) == 0 && len(t.Uniques) == 0 && g.Column != t.Alias {
		return false
	}
	for key, v := range m.Settings {
		trial.Settings[key] = v
	}
	_, err := schema.Build(trial)
	return err != nil
}

// matches counts a column's distinct values that are ids of parent, and all of
// them. Zero and negative numbers are how programs say "none".
func matches(conn *sqlite.Conn, t *schema.Table, column int, parent *schema.Table) (found, all int64) {
	for row := range conn.Rows(fmt.Sprintf(
		`SELECT count(p.%[4]s), count(*) FROM (SELECT DISTINCT %[2]s AS v FROM main.%[1]s WHERE %[2]s > 0 AND %[2]s <> '') c
		LEFT JOIN main.%[3]s p ON p.%[4]s = c.v`, sqlite.Quote(t.Name), sqlite.Quote(t.Columns[column].Name),
		sqlite.Quote(parent.Name), sqlite.Quote(parent.Columns[parent.Alias].Name))) {
		found, all = row.Int(0), row.Int(1)
	}
	return found, all
}
