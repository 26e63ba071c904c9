package plan

import (
	"slices"
	"strings"

	"github.com/jinzhu/inflection"

	"github.com/synql-go/synql/internal/plan/evidence"
	"github.com/synql-go/synql/internal/schema"
)

func words(name string) []string { return evidence.Words(name) }

// vocabulary is the words that mark a kind of table or column.
type vocabulary []string

func vocabularyOf(text string) vocabulary { return strings.Fields(text) }

// in reports whether any word of a name is in the vocabulary, as it is or in the singular.
func (v vocabulary) in(name string) bool {
	return slices.ContainsFunc(words(name), func(word string) bool {
		return slices.Contains(v, word) || strings.HasSuffix(word, "s") && slices.Contains(v, inflection.Singular(word))
	})
}

// ends reports whether a name's last word is in the vocabulary.
func (v vocabulary) ends(name string) bool {
	parts := words(name)
	return len(parts) > 0 && slices.Contains(v, parts[len(parts)-1])
}

// within reports whether a name holds one of the words anywhere, as names in one case do.
func (v vocabulary) within(name string) bool {
	return slices.ContainsFunc(v, func(word string) bool { return strings.Contains(schema.Fold(name), word) })
}
