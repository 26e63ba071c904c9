package language

import (
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
	"github.com/sqlc-dev/meyer/ast"
)

var modifierWords = []string{"ADDITIVE", "MULTI_VALUE", "COUNTER_INT", "LWW", "MERGE"}

// RefuseMisspelt refuses a column's type that has a word one slip away from a modifier,
// since SQLite takes any words for a type. It is for new statements: what is in a log stays valid.
func (s *Statement) RefuseMisspelt() error {
	if s.Kind != CreateTable && s.Kind != AlterTable {
		return nil
	}
	d, err := s.definition()
	if err != nil {
		return err
	}
	var columns []*ast.ColumnDef
	switch tree := d.tree.(type) {
	case *ast.CreateTableStmt:
		columns = tree.Columns
	case *ast.AlterTableStmt:
		columns = append(columns, tree.ColumnDef)
	}
	for _, def := range columns {
		if def == nil || def.Type == nil {
			continue
		}
		words := strings.Fields(strings.ToUpper(def.Type.Name))
		for i := range len(words) - 1 {
			words = append(words, words[i]+" "+words[i+1])
		}
		for _, word := range words {
			if at := slices.IndexFunc(modifierWords, func(meant string) bool { return isSlip(word, meant) }); at >= 0 {
				return d.fault(def.Type.Pos(), "%q would be part of the type of %q, and no modifier; did you mean %s?", word, def.Name.Name, modifierWords[at])
			}
		}
	}
	return nil
}

// isSlip reports whether a letter is missing, extra or wrong, or two have changed places.
func isSlip(word, meant string) bool {
	for i := range len(meant) - 1 {
		if word == meant[:i]+meant[i+1:i+2]+meant[i:i+1]+meant[i+2:] {
			return true
		}
	}
	return len(word) <= len(meant)+1 && levenshtein.ComputeDistance(word, meant) == 1
}
