package evidence

import (
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/jinzhu/inflection"

	"github.com/synql-go/synql/internal/schema"
)

// lexicon has a model's names taken apart. Every column is held against every table, so each name is worked on only once.
type lexicon struct {
	model   *schema.Model
	tables  []*tableName
	read    bool
	columns map[*schema.Column]columnName
	joined  map[*schema.Table]string // its words, with nothing between
}

type tableName struct {
	*schema.Table
	words []string
	// nouns has the singular of the name from each of its words on: app_notes gives appnote and note.
	nouns []string
	// key is the name of its id, if that could name no other table.
	key string
	// fixed is set if its ids are the same on every replica.
	fixed bool
}

type columnName struct {
	folded, joined string
	words          []string // less "id"
	nouns          []string // as for a table
	saysID         bool
	plural         bool
}

func list(words string) func(string) bool {
	set := map[string]bool{}
	for _, word := range strings.Fields(words) {
		set[word] = true
	}
	return func(word string) bool { return set[word] }
}

var (
	isID       = list("id ids fk ref rowid pk")
	endsInID   = list("paid valid invalid void grid uuid guid unpaid hybrid android liquid fluid solid rapid avoid said mid bid ssid bssid")
	isFiller   = list("table tbl entity model")
	isTypeTag  = list("type kind class table model entity")
	isVague    = list("target object subject owner item entity record resource parent source")
	isAnything = list("entity object owner record")
	isPeople   = list("user person account member profile employee author contact")
	isRole     = list(`author owner creator editor modifier sender receiver recipient assignee reporter reviewer approver manager follower
		followee friend poster commenter uploader inviter invitee actor by`)
	isKin      = list("root prev previous next original duplicate reply ancestor master to of")
	isOrdinal  = list("version revision edition level rank page step round year line stage grade priority size position")
	isQuantity = list(`count num number no nr total sum amount qty quantity size length len width height depth weight price cost balance
		score rating rank position pos order ordinal ord index idx seq sequence sort offset duration time date timestamp ts at on mtime ctime
		year month day hour minute second ms age version revision rev level priority type kind status state mode flag flags opt ent
		color colour percent rate ratio limit max min x y z lft rgt hash checksum enabled disabled active hidden deleted visible done
		read unread pinned public archived locked starred favorite favourite`)
	startsFlag = list("is has can should num n total max min")
)

var wordPattern = regexp.MustCompile(`[A-Z]+[a-z0-9]*|[a-z0-9]+|[^\x00-\x7f]+`)

// Words splits deck_id and deckId alike.
func Words(name string) []string {
	found := wordPattern.FindAllString(name, -1)
	for i := range found {
		found[i] = schema.Fold(found[i])
	}
	return found
}

// wordsIn is Words for a name in a table. Core Data puts a Z before each.
func wordsIn(t *schema.Table, name string) []string {
	if t.Find("Z_PK") >= 0 {
		name = strings.TrimPrefix(name, "Z")
	}
	return Words(name)
}

var singulars sync.Map // finding one takes dozens of regular expressions

func singular(word string) string {
	known, ok := singulars.Load(word)
	if !ok {
		known, _ = singulars.LoadOrStore(word, inflection.Singular(word))
	}
	return known.(string)
}

// Nouns returns the singular of a name from each of its words on: app, notes gives appnote and note.
func Nouns(parts []string) []string {
	found := make([]string, len(parts))
	for i := range parts {
		found[i] = singular(strings.Join(parts[i:], ""))
	}
	return found
}

func last(parts []string) string {
	if len(parts) == 0 {
		return ""
	}
	return parts[len(parts)-1]
}

func (l *lexicon) column(t *schema.Table, column int) columnName {
	c := t.Columns[column]
	name, known := l.columns[c]
	if !known {
		parts := wordsIn(t, c.Name)
		name = nameOf(parts)
		name.folded, name.joined = schema.Fold(c.Name), strings.Join(parts, "")
		l.columns[c] = name
	}
	return name
}

func nameOf(parts []string) columnName {
	c := columnName{words: parts}
	glued, hasID := strings.CutSuffix(last(parts), "id")
	switch {
	case len(parts) == 0:
	case isID(last(parts)):
		c.words, c.saysID = parts[:len(parts)-1], true
	case isID(parts[0]):
		c.words, c.saysID = parts[1:], true
	case hasID && !endsInID(last(parts)):
		c.words, c.saysID = append(slices.Clone(parts[:len(parts)-1]), glued), true
	}
	c.nouns = Nouns(c.words)
	c.plural = len(c.words) > 0 && c.nouns[0] != strings.Join(c.words, "")
	return c
}

// counts reports whether the name is that of a quantity, a time or a flag.
func (c columnName) counts() bool {
	return !c.saysID && len(c.words) > 0 && (isQuantity(last(c.words)) || len(c.words) > 1 && startsFlag(c.words[0]) ||
		strings.HasSuffix(last(c.words), "count") && !strings.HasSuffix(last(c.words), "account"))
}

// parents returns the tables that have rowids.
func (l *lexicon) parents() []*tableName {
	if l.read {
		return l.tables
	}
	l.read = true
	endings := map[string]int{}
	for _, t := range l.model.Tables {
		endings[last(Words(t.Name))]++
		l.joined[t] = strings.Join(Words(t.Name), "")
	}
	for _, t := range l.model.Tables {
		if t.WithoutRowid || t.Alias < 0 && t.Rowid() == "" {
			continue
		}
		name := &tableName{Table: t, words: wordsIn(t, t.Name)}
		name.fixed = t.KeyIdentity || !t.Numbered() && (t.Alias < 0 || t.Columns[t.Alias].Root == nil)
		// An ending that most tables have is no part of what each is called.
		if ending := last(name.words); len(name.words) > 1 && (isFiller(ending) || endings[ending] > max(2, len(l.model.Tables)/2)) {
			name.words = name.words[:len(name.words)-1]
		}
		if name.nouns = Nouns(name.words); len(name.nouns) > 0 {
			l.tables = append(l.tables, name)
		}
	}
	for _, name := range l.tables {
		if name.Alias < 0 {
			continue
		}
		key := l.column(name.Table, name.Alias)
		if key.saysID && len(key.words) > 0 && len(key.folded) > 3 && key.folded != "z_pk" && key.folded != "rowid" && (name.LocalID || name.fixed) &&
			!slices.ContainsFunc(l.tables, func(other *tableName) bool { return other != name && other.nouns[0] == key.nouns[0] }) {
			name.key = key.folded
		}
	}
	return l.tables
}
