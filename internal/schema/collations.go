package schema

import (
	"slices"
	"strings"

	"github.com/sqlc-dev/meyer/lexer"

	"github.com/synql-go/synql/internal/sqlite"
)

// Collations returns the stand-ins that have been chosen.
func (s Settings) Collations() sqlite.Collations {
	standIns := sqlite.Collations{}
	for name, order := range s.Under(Collation) {
		standIns[name] = sqlite.Order(order)
	}
	return standIns
}

// Collations returns the folded names of those that the application's schema mentions.
func (objects Objects) Collations() (names []string) {
	for _, o := range objects {
		if o.Own() {
			continue
		}
		tokens := lexer.Lex(o.SQL)
		for i := 1; i < len(tokens); i++ {
			if Fold(tokens[i-1].Text(o.SQL)) == "collate" {
				names = append(names, Fold(unquoted(tokens[i].Text(o.SQL))))
			}
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

func unquoted(name string) string {
	if len(name) < 2 || !strings.Contains("\"'`[", name[:1]) {
		return name
	}
	return strings.ReplaceAll(name[1:len(name)-1], name[:1]+name[:1], name[:1])
}
