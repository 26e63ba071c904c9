package plan

import (
	"regexp"
	"slices"
	"strings"

	"github.com/jinzhu/inflection"

	"github.com/synql-go/synql/internal/schema"
)

// lexicon has a model's names taken apart. Every column is held against every
// table, and finding a singular is slow, so each name is worked on only once.
type lexicon struct {
	*schema.Model
	tables  []*tableName // those with an INTEGER PRIMARY KEY, in the model's order
	byTable map[*schema.Table]*tableName
	columns map[string]*columnName
}

type tableName struct {
	*schema.Table
	folded, key string
	// nouns has the singular of the name from each of its words on: app_notes gives appnote and note.
	nouns []string
	noun  string // the first of them
}

type columnName struct {
	folded string
	parts  []string // its words, less "id"
	joined string
	nouns  []string // as for a table
	saysID bool
	// glued is the name less a final "id" that is no word of its own, as in DECKID.
	glued, gluedNoun string
	hasGluedID       bool
}

func newLexicon(m *schema.Model) *lexicon {
	return &lexicon{Model: m, columns: map[string]*columnName{}}
}

// parents returns the tables that a reference could lead to. Most migrations never ask.
func (l *lexicon) parents() []*tableName {
	if l.byTable != nil {
		return l.tables
	}
	l.byTable = map[*schema.Table]*tableName{}
	for _, t := range l.Tables {
		if t.Alias < 0 {
			continue
		}
		name := &tableName{Table: t, folded: schema.Fold(t.Name), key: schema.Fold(t.Columns[t.Alias].Name), nouns: nouns(words(t.Name))}
		if len(name.nouns) > 0 {
			name.noun = name.nouns[0]
		}
		l.tables, l.byTable[t] = append(l.tables, name), name
	}
	return l.tables
}

func (l *lexicon) column(name string) *columnName {
	c := l.columns[name]
	if c == nil {
		c = &columnName{folded: schema.Fold(name)}
		c.parts, c.saysID = stem(name)
		c.joined, c.nouns = strings.Join(c.parts, ""), nouns(c.parts)
		if c.glued, c.hasGluedID = strings.CutSuffix(c.joined, "id"); c.hasGluedID {
			c.gluedNoun = inflection.Singular(c.glued)
		}
		l.columns[name] = c
	}
	return c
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

func nouns(parts []string) []string {
	found := make([]string, len(parts))
	for i := range parts {
		found[i] = inflection.Singular(strings.Join(parts[i:], ""))
	}
	return found
}

// How well a column's name fits a table, the best last.
const (
	noFit       = iota
	fitsRole    // created_by_user_id: users
	fitsSuffix  // note_id: app_notes
	fitsExactly // deck_id, deckId, DECKID, deck: decks; or the name of the parent's key
)

func (c *columnName) names(noun string) bool {
	return c.nouns[0] == noun || c.hasGluedID && c.glued != "" && c.gluedNoun == noun
}

// fit says how well the name, as that of a column of t, fits parent.
func (c *columnName) fit(t *schema.Table, parent *tableName) int {
	own, hasID := parent.Table == t, c.saysID || c.hasGluedID
	switch {
	case len(c.parts) == 0 || len(parent.nouns) == 0:
		return noFit
	case own && (c.joined == "parent" || c.glued == "parent"):
		return fitsExactly
	// A bare plural, such as "players", is more often a count.
	case c.names(parent.noun) && (hasID || !own && c.nouns[0] == c.joined):
		return fitsExactly
	case !own && c.folded == parent.key && len(parent.key) > 3 && strings.HasSuffix(parent.key, "id") && parent.key != "rowid":
		return fitsExactly
	case hasID && slices.ContainsFunc(parent.nouns[1:], c.names):
		return fitsSuffix
	case c.saysID && slices.Contains(c.nouns[1:], parent.noun):
		return fitsRole
	}
	return noFit
}
