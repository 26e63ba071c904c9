package plan

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/jinzhu/inflection"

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

var wordPattern = regexp.MustCompile(`[A-Z]+[a-z0-9]*|[a-z0-9]+|[^\x00-\x7f]+`)

// words splits deck_id and deckId alike.
func words(name string) []string {
	found := wordPattern.FindAllString(name, -1)
	for i := range found {
		found[i] = schema.Fold(found[i])
	}
	return found
}

// stem returns the words of a column's name less "id", and whether that was there.
func stem(name string) (parts []string, saysID bool) {
	parts = words(name)
	isID := func(word string) bool { return word == "id" || word == "fk" || word == "ref" || word == "rowid" }
	switch last := len(parts) - 1; {
	case last > 0 && isID(parts[last]):
		return parts[:last], true
	case last > 0 && isID(parts[0]):
		return parts[1:], true
	}
	return parts, false
}

func singular(parts []string) string { return inflection.Singular(strings.Join(parts, "")) }

// How well a column's name fits a table, the best last.
const (
	noFit       = iota
	fitsRole    // created_by_user_id: users
	fitsSuffix  // note_id: app_notes
	fitsExactly // deck_id, deckId, DECKID, deck: decks; or the name of the parent's key
)

func fit(t *schema.Table, name string, parent *schema.Table) int {
	parts, saysID := stem(name)
	table, key := words(parent.Name), schema.Fold(parent.Columns[parent.Alias].Name)
	joined := strings.Join(parts, "")
	glued, hasGluedID := strings.CutSuffix(joined, "id")
	fits := func(noun string) bool {
		return singular(parts) == noun || hasGluedID && glued != "" && inflection.Singular(glued) == noun
	}
	switch {
	case len(parts) == 0 || len(table) == 0:
		return noFit
	case parent == t && (joined == "parent" || glued == "parent"):
		return fitsExactly
	// A bare plural, such as "players", is more often a count.
	case fits(singular(table)) && (saysID || hasGluedID || singular(parts) == joined) && (parent != t || saysID || hasGluedID):
		return fitsExactly
	case parent != t && schema.Fold(name) == key && len(key) > 3 && strings.HasSuffix(key, "id") && key != "rowid":
		return fitsExactly
	}
	for i := 1; i < len(table) && (saysID || hasGluedID); i++ {
		if fits(singular(table[i:])) {
			return fitsSuffix
		}
	}
	for i := 1; i < len(parts) && saysID; i++ {
		if singular(parts[i:]) == singular(table) {
			return fitsRole
		}
	}
	return noFit
}

// Infer looks for references to local ids among the columns that consider accepts.
func Infer(m *schema.Model, conn *sqlite.Conn, consider func(t *schema.Table, column int) bool) (guesses []Guess) {
	for _, t := range m.Tables {
		for i, c := range t.Columns {
			declared := schema.Fold(c.Type)
			integer := strings.Contains(declared, "int") || declared == "" || declared == "numeric" || declared == "number"
			if !integer || t.KeyIdentity || c.Generated != "" || c.Merge != "" || !consider(t, i) ||
				m.Setting(schema.NoReference, t, c) != "" || declares(t, i) {
				continue
			}
			if kinds := polymorphic(m, conn, t, i); len(kinds) > 0 || t.InRef(i) || stated(m, t, i) {
				guesses = append(guesses, kinds...)
			} else if found, ok := guess(m, conn, t, i); ok {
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
func bestFits(m *schema.Model, t *schema.Table, name string) (best int, candidates []*schema.Table) {
	best = fitsRole
	for _, parent := range m.Tables {
		if parent.Alias < 0 || parent.Columns[parent.Alias].Root == nil {
			continue
		}
		if score := fit(t, name, parent); score > best {
			best, candidates = score, []*schema.Table{parent}
		} else if score == best {
			candidates = append(candidates, parent)
		}
	}
	// Of tables that share their ids, the one that makes them.
	if own := slices.DeleteFunc(slices.Clone(candidates), func(p *schema.Table) bool { return !p.LocalID }); len(own) > 0 {
		candidates = own
	}
	return best, candidates
}

func guess(m *schema.Model, conn *sqlite.Conn, t *schema.Table, column int) (Guess, bool) {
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
	} else if column == t.Alias && (all == 0 || fit(t, name, g.Parent) == fit(g.Parent, name, t)) {
		g.Doubt = "it is also the table's own key"
	} else if breaks(t, m, g) {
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
