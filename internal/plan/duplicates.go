package plan

import (
	"fmt"
	"slices"
	"strings"

	"github.com/jinzhu/inflection"

	"github.com/synql-go/synql/internal/schema"
)

var (
	// addresses name one thing in the world, whatever else its row holds.
	addresses = vocabularyOf("url uri rssurl feedurl href host hostname domain path filepath location isbn doi md5 sha1 sha256 checksum")
	// labels name one thing only in a table that holds little else.
	labels = vocabularyOf("name tagname firstname lastname tag label value term word keyword category genre language lang charset predicate")
	// trimmings are the texts that may stand beside a label.
	trimmings = vocabularyOf("sort link slug color colour icon art image thumbnail normalized lower uuid guid type kind created updated modified date time at")
	// slots are taken by whoever comes first, so two rows that have one are different things.
	slots = vocabularyOf("position pos order ord ordinal rank index idx seq sequence slot seat number num no line row version revision login username email handle nick nickname")
	// people do not become one because they chose one name: each would get what is the other's.
	people      = vocabularyOf("user account member person people customer client employee patient student player profile contact login")
	feeds       = vocabularyOf("feed podcast subscription channel")
	credentials = vocabularyOf("password passwd secret token salt credential")
)

// maxBesideLabel is how many columns a table of labels has at most, besides its key.
const maxBesideLabel = 5

// duplicates is sure only where a program would have found the first row, and used it in place of a second.
func duplicates(s survey) (advice []Advice) {
	for _, t := range s.Model.Tables {
		keys := slices.DeleteFunc(slices.Clone(t.Keys), func(key *schema.Key) bool { return generatedKey(t, key) })
		if t.Folds || len(keys) == 0 {
			continue
		}
		sure := !slices.ContainsFunc(keys, func(key *schema.Key) bool { return !namesOneThing(s, t, key) })
		text := fmt.Sprintf("If two people add a row with the same %q to %q, the later row is hidden, with the rows that refer to it.", t.Names(keys[0].Uses), t.Name)
		// References to a local id may yet be found.
		if len(t.Referrers) > 0 || sure && t.LocalID {
			advice = append(advice, Advice{text, Choice{"merge-duplicates", t.Name}, sure, t})
		}
	}
	return advice
}

// generatedKey reports whether a key's name says that two people will not pick the same.
func generatedKey(t *schema.Table, key *schema.Key) bool {
	name := schema.Fold(t.Names(key.Uses))
	// Beside a reference, a guid is unique only within that row, and so comes from outside, as a feed's does.
	return name == "id" && t.Alias < 0 || strings.Contains(name, "uuid") || strings.Contains(name, "guid") && !slices.ContainsFunc(key.Uses, t.InRef)
}

func namesOneThing(s survey, t *schema.Table, key *schema.Key) bool {
	// A feed may need a password, and is still the same for all who have its URL.
	feed := len(key.Uses) == 1 && feeds.ends(singularEnd(t.Name)) && addresses.ends(t.Columns[key.Uses[0]].Name)
	if people.ends(singularEnd(t.Name)) || !feed && slices.ContainsFunc(t.Columns, func(c *schema.Column) bool { return credentials.within(c.Name) }) {
		return false
	}
	if slices.Equal(key.Uses, []int{t.Alias}) {
		return !t.InRef(t.Alias) && whyGiven(s.conn, t) != ""
	}
	address, label, text := false, false, false
	for _, column := range key.Uses {
		switch c := t.Columns[column]; {
		case t.InRef(column):
		case slots.in(c.Name):
			return false
		default:
			address = address || !numeric(c) && (addresses.ends(c.Name) || schema.Fold(c.Name) == "guid")
			if labels.ends(c.Name) || schema.Fold(c.Name) == runTogether(singularEnd(t.Name)) {
				label, text = true, text || !numeric(c)
			}
		}
	}
	return address || label && holdsLittleElse(t, key, text)
}

func numeric(c *schema.Column) bool {
	return c.Affinity == schema.NumericAffinity || c.Affinity == schema.RealAffinity
}

// holdsLittleElse reports whether a row has nothing of its own that a merge with its
// namesake would drop. Beside a name, numbers are taken for counts, flags and dates.
func holdsLittleElse(t *schema.Table, key *schema.Key, named bool) bool {
	others := 0
	for i, c := range t.Columns {
		if i == t.Alias || c.Generated != "" || slices.Contains(key.Uses, i) {
			continue
		}
		if others++; !trimmings.in(c.Name) && (!named || !numeric(c) || t.InRef(i)) {
			return false
		}
	}
	return others <= maxBesideLabel
}

// singularEnd returns a name with its last word in the singular.
func singularEnd(name string) string {
	parts := words(name)
	if last := len(parts) - 1; last >= 0 {
		parts[last] = inflection.Singular(parts[last])
	}
	return strings.Join(parts, "_")
}
