// Package analysis puts into words which concurrent writes could break each
// constraint, and what repairs or prevents that. It is not offered for import.
package analysis

import (
	"fmt"
	"strings"

	"github.com/sqlc-dev/meyer/lexer"
)

// Constraint is a constraint, an invariant, or a table's own rule for merging rows.
type Constraint struct {
	Table string // empty for an invariant over several
	Text  string
	Pairs []Pair
	// BrokenBy shows rows that break it.
	BrokenBy string
}

// Pair is two concurrent writes, and what is done about them.
type Pair struct {
	Writes [2]string
	// Prevented is set where they coordinate, and not where a merge repairs.
	Prevented bool
	Remedy    string
}

func repaired(a, b, format string, args ...any) Pair {
	return Pair{Writes: [2]string{a, b}, Remedy: fmt.Sprintf(format, args...)}
}

func prevented(a, b, format string, args ...any) Pair {
	return Pair{Writes: [2]string{a, b}, Prevented: true, Remedy: fmt.Sprintf(format, args...)}
}

// oneLine returns SQL without its comments and line breaks.
func oneLine(sql string) string {
	var line strings.Builder
	end := 0
	for _, t := range lexer.Lex(sql) {
		if end > 0 && end < t.Pos && t.Pos < t.End {
			line.WriteByte(' ')
		}
		line.WriteString(sql[t.Pos:t.End])
		end = t.End
	}
	return line.String()
}

func insert(table string) string { return "insert into " + table }

func remove(table string) string { return "delete from " + table }

func update(table, columns string) string {
	if columns == "" {
		return "update of " + table
	}
	return "update of " + table + "(" + columns + ")"
}

// setting names the writes that give a row its values in some columns.
func setting(table, columns string) string {
	if columns == "" {
		return insert(table)
	}
	return "insert or " + update(table, columns)
}

// mergedBy says what each merge type makes of two updates.
var mergedBy = map[string]string{
	"counter":  "their differences add up",
	"set":      "both sets' changes stay, and an addition wins over a removal",
	"grow-set": "both additions stay",
	"map":      "they merge name by name",
	"list":     "both edits stay, element by element",
	"text":     "both edits stay, character by character",
}

const laterWins = "the later value wins, and the other is listed as lost"
