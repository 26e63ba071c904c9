package guard

import (
	"encoding/hex"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/internal/value"
)

// Spell returns the SQL that spells an expression's value for a lock's name.
func Spell(expression, collation string) string {
	text := ""
	switch collation {
	case "":
	case "nocase":
		text = " WHEN 'text' THEN lower(%[1]s)"
	case "rtrim":
		text = " WHEN 'text' THEN rtrim(%[1]s)"
	default:
		text = " WHEN 'text' THEN ''"
	}
	return fmt.Sprintf("quote(CASE typeof(%[1]s) WHEN 'real' THEN CAST(%[1]s AS INTEGER)"+text+" ELSE %[1]s END)", expression)
}

// SpellExactly adds what Spell leaves out, so that unequal values have different names.
func SpellExactly(value, collation string) string {
	return Spell(value, collation) + fmt.Sprintf(` || CASE
		WHEN typeof(%[1]s) = 'real' AND %[1]s <> CAST(%[1]s AS INTEGER) THEN '+' || CAST((%[1]s - CAST(%[1]s AS INTEGER)) * (1 << 62) AS INTEGER)
		WHEN typeof(%[1]s) = 'text' AND %[2]s = '' AND instr(%[1]s, char(0)) THEN hex(%[1]s) ELSE '' END`, value, language.Literal(collation))
}

// ExactName returns the SQL for a name that only rows with this table and key have.
func ExactName(t *language.Table, row string) string {
	return fmt.Sprintf("('%d ' || %s)", t.Serial, each(t.Key, " || ',' || ", func(c *language.Column) string { return SpellExactly(row+"."+quoted(c), c.Collation) }))
}

// Names are spelt from values so that two which SQLite holds equal have one
// name, in every version of SQLite. Unequal values may share a lock: all REALs
// with one whole part do, since versions print them differently.

var plainName = regexp.MustCompile(`^\w+$`)

func spellName(name string) string {
	if plainName.MatchString(name) {
		return name
	}
	return language.Quote(name)
}

// rowName is the SQL for a name such as seat(12), with a suffix.
func rowName(t *language.Table, row, suffix string) string {
	key := each(t.Key, " || ',' || ", func(c *language.Column) string { return Spell(row+"."+quoted(c), c.Collation) })
	return "(" + language.Literal(spellName(t.Name)+"(") + " || " + key + " || " + language.Literal(")"+suffix) + ")"
}

// RowLock returns the SQL for the name of a row's lock, which is also its key's.
func RowLock(t *language.Table, row string) string { return rowName(t, row, "") }

func columnLock(t *language.Table, c *language.Column, row string) string {
	return rowName(t, row, "."+spellName(c.Name))
}

func boundSuffix(c *language.Column, b language.Bound) string {
	if b.Sign > 0 {
		return "." + spellName(c.Name) + " down"
	}
	return "." + spellName(c.Name) + " up"
}

// RightsSQL returns the SQL for the name of a row's rights toward a bound.
func RightsSQL(t *language.Table, c *language.Column, b language.Bound, row string) string {
	return rowName(t, row, boundSuffix(c, b))
}

// RightsName returns what RightsSQL gives for the row with a key.
func RightsName(t *language.Table, c *language.Column, b language.Bound, key []value.Value) string {
	parts := make([]string, len(key))
	for i, v := range key {
		switch v.Kind {
		case value.Text:
			switch t.Key[i].Collation {
			case "nocase":
				v.S = language.Fold(v.S)
			case "rtrim":
				v.S = strings.TrimRight(v.S, " ")
			}
			parts[i] = language.Literal(v.S)
		case value.Blob:
			parts[i] = "X'" + strings.ToUpper(hex.EncodeToString([]byte(v.S))) + "'"
		default:
			n, _ := v.Whole()
			parts[i] = strconv.FormatInt(n, 10)
		}
	}
	return spellName(t.Name) + "(" + strings.Join(parts, ",") + ")" + boundSuffix(c, b)
}

// spelledExactly is the condition that no other key has the name of NEW's.
func spelledExactly(t *language.Table) string {
	return each(t.Key, " AND ", func(c *language.Column) string {
		text := "instr(NEW.%[1]s, char(0)) = 0"
		if c.Collation != "" && c.Collation != "nocase" && c.Collation != "rtrim" {
			text = "0"
		}
		return fmt.Sprintf("CASE typeof(NEW.%[1]s) WHEN 'real' THEN NEW.%[1]s = CAST(NEW.%[1]s AS INTEGER) WHEN 'text' THEN "+text+" ELSE 1 END", quoted(c))
	})
}

// IsRightsName reports whether RightsName gives a name for some key.
func IsRightsName(t *language.Table, c *language.Column, b language.Bound, name string) bool {
	return strings.HasPrefix(name, spellName(t.Name)+"(") && strings.HasSuffix(name, ")"+boundSuffix(c, b))
}
