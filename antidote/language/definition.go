package language

import (
	"slices"
	"strings"

	"github.com/sqlc-dev/meyer/ast"
	"github.com/sqlc-dev/meyer/parser"
	"github.com/sqlc-dev/meyer/token"

	"github.com/synql-go/synql/replicated/mergetype"
)

// definition is a DDL statement, as SQLite's part and AQL's.
type definition struct {
	*Statement
	tree   ast.Stmt // its offsets are those of Text
	policy Policy
	marks  []mark
	edits  []edit // turn Text into SQLite's SQL
}

// mark is a word of AQL inside a column or a constraint.
type mark struct {
	item     int // where that column or constraint starts
	at       int
	modifier Modifier
	merge    string
	policy   Policy
}

// policy reads a policy at the i-th token, and returns its length in tokens.
func (s *Statement) policy(i int) (Policy, int) {
	word, n := s.word(i), 1
	if s.word(i+1) == "-" {
		word, n = word+"_"+s.word(i+2), 3
	}
	switch word {
	case "update_wins":
		return UpdateWins, n
	case "delete_wins":
		return DeleteWins, n
	default:
		return NoPolicy, 0
	}
}

// definition blanks out AQL's words, which keeps every offset, and parses the rest.
func (s *Statement) definition() (*definition, error) {
	d := &definition{Statement: s}
	if s.Kind == CreateTable || s.Kind == AlterTable {
		if err := d.scan(); err != nil {
			return nil, err
		}
	}
	blanked := []byte(s.Text)
	for _, e := range d.edits {
		copy(blanked[e.from:e.to], e.with+strings.Repeat(" ", e.to-e.from))
	}
	var err error
	if d.tree, err = parser.ParseStatement(string(blanked)); err != nil {
		return nil, s.syntaxError(err)
	}
	return d, nil
}

func (d *definition) scan() error {
	start, depth := 1, 0
	if policy, n := d.Statement.policy(1); n > 0 {
		d.policy, d.edits, start = policy, append(d.edits, d.replace(1, n, "")), 1+n
	}
	item := -1
	if add := d.find("add"); d.Kind == AlterTable && add > 0 {
		if start, depth = add+1, 1; d.word(start) == "column" {
			start++
		}
		item = start
	} else if d.Kind == AlterTable || d.find("as") > 0 {
		return nil
	}
	for i := start; i < len(d.tokens); i++ {
		switch kind := d.tokens[i].Kind; {
		case kind == token.LP:
			if depth++; depth == 1 {
				item = i + 1
			}
		case kind == token.RP:
			depth--
		case depth != 1 || i == item:
		case kind == token.COMMA:
			item = i + 1
		default:
			n, err := d.scanWord(item, i)
			if err != nil {
				return err
			}
			i += max(n-1, 0)
		}
	}
	return nil
}

// scanWord takes out AQL's clause at the i-th token, if there is one, and
// returns its length.
func (d *definition) scanWord(item, i int) (int, error) {
	if slices.Contains([]string{"references", "default", "collate", "constraint"}, d.word(i-1)) {
		return 0, nil
	}
	m, with := mark{item: d.offset(item) - d.offset(0), at: d.offset(i) - d.offset(0)}, ""
	var n int
	m.policy, n = d.Statement.policy(i)
	switch d.word(i) {
	case "lww":
		m.modifier, n = LWW, 1
	case "multi_value":
		m.modifier, n = MultiValue, 1
	case "additive":
		m.modifier, n = Additive, 1
	case "counter_int":
		m.modifier, n, with = Additive, 1, "INT"
	case "merge":
		if m.modifier, m.merge, n = Merge, unquote(d.word(i+1)), 2; d.word(i+2) == "-" {
			m.merge, n = m.merge+"-"+d.word(i+3), 4
		}
		if m.merge = strings.ReplaceAll(m.merge, "_", "-"); !slices.Contains(mergetype.Names(), m.merge) {
			return 0, d.errorAt(i+1, "expected a merge type: %s", strings.Join(mergetype.Names(), ", "))
		}
		if m.merge == "counter" {
			m.modifier = Additive
		}
	case "foreign":
		if policy, length := d.Statement.policy(i + 2); d.word(i+1) == "key" && d.word(i+2+length) == "references" {
			m.policy, n = policy, 2+length
		}
	}
	if n > 0 {
		d.marks, d.edits = append(d.marks, m), append(d.edits, d.replace(i, n, with))
	}
	return n, nil
}

func (d *definition) fault(at int, format string, args ...any) error {
	return errorAt(d.script, d.offset(0)+at, format, args...)
}

func (d *definition) source(n ast.Node) string { return d.Text[n.Pos():n.End()] }

// keyPolicy returns the policy that is written in a column or a constraint.
func (d *definition) keyPolicy(item ast.Node) Policy {
	for _, m := range d.marks {
		if m.item == item.Pos() && m.policy != NoPolicy {
			return m.policy
		}
	}
	return NoPolicy
}

// requireMarksFit refuses a modifier outside a column, and a policy without a key.
func (d *definition) requireMarksFit(item ast.Node, isColumn bool, references int) error {
	modifiers, policies := 0, 0
	for _, m := range d.marks {
		if m.item != item.Pos() {
			continue
		}
		if m.modifier != NoModifier {
			modifiers++
		} else if m.policy != NoPolicy {
			policies++
		}
		switch {
		case modifiers > 0 && !isColumn:
			return d.fault(m.at, "a modifier belongs to a column")
		case modifiers > 1:
			return d.fault(m.at, "a column has one modifier at most")
		case policies > 1 || policies == 1 && references != 1:
			return d.fault(m.at, "a policy belongs to one FOREIGN KEY")
		}
	}
	return nil
}
