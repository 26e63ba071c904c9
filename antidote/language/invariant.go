package language

import (
	"math/big"
	"slices"
	"strconv"

	"github.com/sqlc-dev/meyer/parser"
	"github.com/sqlc-dev/meyer/token"
)

// Invariant is a CREATE INVARIANT as it was written. Its names are looked up by
// the package that enforces it, since later DDL may change what they mean.
type Invariant struct {
	Name           string
	Serial         int // of the DDL statement that made it
	Form           Form
	Table          Fragment
	Limit          int64      // AtMost, AtLeast
	Budget, Summed Fragment   // AtMostOf: the number and the column
	Range          []Fragment // NoOverlap: its start and end
	Per            []Fragment
	Terms          []Fragment // AnyOf: the conditions. NoRows: the query.
	// Deferred is set if an AQL transaction is checked at its commit, and not after each statement.
	Deferred bool
	// Definition is the statement from after the name.
	Definition string
}

// Form is one of the forms of CREATE INVARIANT.
type Form uint8

// The forms.
const (
	AtMost Form = iota
	NoOverlap
	AnyOf
	NoRows // AS SELECT
	AtLeast
	AtMostOf
)

// Fragment is a name, without its quotes, or a piece of SQL.
type Fragment struct {
	Text   string
	script string
	offset int
}

// Errorf returns an error that points at an offset in the fragment.
func (f Fragment) Errorf(offset int, format string, args ...any) error {
	return errorAt(f.script, f.offset+offset, format, args...)
}

// Invariant finds an invariant by name, or returns nil.
func (c *Catalog) Invariant(name string) *Invariant {
	for _, inv := range c.Invariants {
		if Fold(inv.Name) == Fold(name) {
			return inv
		}
	}
	return nil
}

// Changeable returns the columns whose update can change the given ones.
func Changeable(columns ...*Column) []*Column { return changeable(columns) }

func (c *Catalog) applyInvariant(s *Statement) (Change, error) {
	inv, ifNeeded, err := s.invariant()
	if err != nil {
		return Change{}, err
	}
	old := c.Invariant(inv.Name)
	switch create := s.Kind == CreateInvariant; {
	case ifNeeded && create == (old != nil):
		return Change{}, nil
	case create && old != nil:
		return Change{}, s.errorAt(2, "invariant %q already exists", old.Name)
	case create:
		inv.Serial, c.Invariants = len(c.Log)+1, append(c.Invariants, inv)
	case old == nil:
		return Change{}, s.errorAt(2, "no such invariant: %q", inv.Name)
	default:
		inv, c.Invariants = old, slices.DeleteFunc(c.Invariants, func(other *Invariant) bool { return other == old })
	}
	c.Log = append(c.Log, s.Text)
	return Change{Invariant: inv}, nil
}

// cursor reads a statement's tokens in turn, and keeps the first fault.
type cursor struct {
	*Statement
	at  int
	err error
}

func (c *cursor) fail(expected string) {
	if c.err == nil {
		c.err = c.errorAt(c.at, "expected %s", expected)
	}
}

func (c *cursor) accept(words ...string) bool {
	for i, word := range words {
		if c.word(c.at+i) != word {
			return false
		}
	}
	c.at += len(words)
	return true
}

func (c *cursor) identifier(what string) Fragment {
	word := c.word(c.at)
	if word == "" || word == unquote(word) && word[0] != '_' && (word[0] < 'a' || word[0] > 'z' && word[0] < 0x80) {
		c.fail(what)
		return Fragment{}
	}
	c.at++
	return Fragment{c.name(c.at - 1), c.script, c.offset(c.at - 1)}
}

// sql reads up to the comma or parenthesis that ends an item of a list.
func (c *cursor) sql(what string) Fragment {
	start := c.at
	for depth := 0; c.at < len(c.tokens); c.at++ {
		kind := c.tokens[c.at].Kind
		if depth == 0 && (kind == token.RP || kind == token.COMMA) {
			break
		}
		switch kind {
		case token.LP:
			depth++
		case token.RP:
			depth--
		default:
		}
	}
	return c.since(start, what)
}

func (c *cursor) since(start int, what string) Fragment {
	if c.at == start {
		c.fail(what)
		return Fragment{}
	}
	return Fragment{c.script[c.offset(start):c.tokens[c.at-1].End], c.script, c.offset(start)}
}

func (c *cursor) list(item func(what string) Fragment, what string) (items []Fragment) {
	if !c.accept("(") {
		c.fail(`"("`)
	}
	for more := true; more; more = c.accept(",") {
		items = append(items, item(what))
	}
	if !c.accept(")") {
		c.fail(`"," or ")"`)
	}
	return items
}

// invariant reads CREATE or DROP INVARIANT, and whether it has an IF clause.
func (s *Statement) invariant() (inv *Invariant, ifNeeded bool, err error) {
	c := &cursor{Statement: s, at: 2}
	create := s.Kind == CreateInvariant
	ifNeeded = create && c.accept("if", "not", "exists") || !create && c.accept("if", "exists")
	inv = &Invariant{Name: c.identifier("the invariant's name").Text}
	if create {
		inv.Definition = s.script[s.offset(c.at):s.offset(len(s.tokens))]
		inv.Deferred = c.accept("deferred")
		c.form(inv)
		inv.Deferred = c.accept("deferred") || inv.Deferred
	}
	if c.at < len(s.tokens) {
		c.fail("the end of the statement")
	}
	return inv, ifNeeded, c.err
}

func (c *cursor) form(inv *Invariant) {
	if c.accept("as") {
		start := c.at
		if c.at = len(c.tokens); c.word(c.at-1) == "deferred" && c.at-1 > start {
			if _, err := parser.ParseStatement(c.script[c.offset(start):c.offset(c.at-1)]); err == nil { // else it is a column
				c.at--
			}
		}
		inv.Form, inv.Terms = NoRows, []Fragment{c.since(start, "a SELECT")}
		return
	}
	if !c.accept("on") {
		c.fail("ON table, or AS SELECT")
	}
	inv.Table = c.identifier("a table")
	switch {
	case c.accept("any", "of"):
		inv.Form, inv.Terms = AnyOf, c.list(c.sql, "a condition")
		return
	case c.accept("no", "overlap"):
		start := c.at
		if inv.Form, inv.Range = NoOverlap, c.list(c.identifier, "a column"); len(inv.Range) != 2 {
			c.at = start
			c.fail("two columns: where a range starts and where it ends")
		}
	case c.word(c.at+3) == "of" && c.accept("at", "most"):
		c.at++
		inv.Form, inv.Budget = AtMostOf, c.since(c.at-1, "a number")
		c.at++
		inv.Summed = c.identifier("a column")
	case c.accept("at", "most"):
		inv.Form, inv.Limit = AtMost, c.rows("ROWS, or OF and a column")
	case c.accept("at", "least"):
		inv.Form, inv.Limit = AtLeast, c.rows("ROWS")
	default:
		c.fail("AT MOST, AT LEAST, NO OVERLAP or ANY OF")
	}
	if c.accept("per") {
		inv.Per = c.list(c.identifier, "a column")
	}
}

func (c *cursor) rows(after string) int64 {
	limit, err := strconv.ParseInt(c.word(c.at), 10, 64)
	if err != nil || limit > MaxUnits {
		c.fail("a whole number of rows, up to 10^15")
	}
	if c.at++; !c.accept("rows") && !c.accept("row") {
		c.fail(after)
	}
	return limit
}

// Units returns a number that is not negative in whole units, of which scale make 1.
func (f Fragment) Units(scale int64) (int64, error) {
	if e, err := parser.ParseExpr(f.Text); err == nil {
		if n := number(e); n != nil {
			if units := new(big.Int).Div(new(big.Int).Mul(n.Num(), big.NewInt(scale)), n.Denom()); units.Cmp(big.NewInt(MaxUnits)) <= 0 {
				return units.Int64(), nil
			}
		}
	}
	return 0, f.Errorf(0, "expected a number from 0 to %d", int64(MaxUnits)/scale)
}
