package language

import (
	"math/big"
	"slices"
	"strings"

	"github.com/sqlc-dev/meyer/ast"
)

// addCheck decides what keeps a CHECK true through merges.
func (b *builder) addCheck(t *Table, condition ast.Expr) {
	named := mentioned(t, condition)
	columns := changeable(named)
	t.checks = append(t.checks, named)
	if mergesByChoice(columns) {
		return
	}
	// A column that is there already may have concurrent writes under way.
	if c := columns[0]; len(columns) == 1 && c.Serial == b.serial && !slices.ContainsFunc(named, func(c *Column) bool { return c.Generated }) {
		if c.Modifier == MultiValue {
			c.ValueChecks = append(c.ValueChecks, b.source(condition))
			t.checks = t.checks[:len(t.checks)-1]
			b.edits = append(b.edits, edit{condition.Pos(), condition.End(), "1"})
			return
		}
		if c.Modifier == Additive && addBounds(t, c, condition) {
			return
		}
	}
	t.LockTogether(columns)
}

const (
	// FractionScale is the number of units in 1, for a column that is not INTEGER.
	FractionScale = 10_000
	// MaxUnits bounds a counter's size, so that floating point carries it exactly
	// and sums over replicas stay far from overflow.
	MaxUnits = 1e15
)

func unwrap(e ast.Expr) ast.Expr {
	for {
		paren, ok := e.(*ast.ParenExpr)
		if !ok {
			return e
		}
		e = paren.X
	}
}

// columnOf returns the column that an expression is, or nil.
func columnOf(t *Table, n ast.Node) *Column {
	switch n := n.(type) {
	case *ast.Ident:
		return t.Column(n.Name)
	case *ast.QualifiedRef:
		return t.Column(n.Parts[len(n.Parts)-1].Name)
	default:
		return nil
	}
}

// mentioned returns the columns that an expression reads.
func mentioned(t *Table, e ast.Expr) []*Column {
	var found []*Column
	names := map[ast.Node]bool{} // of functions and collations, not of columns
	ast.Walk(e, func(n ast.Node) bool {
		switch n := n.(type) {
		case *ast.FuncCall:
			names[n.Name] = true
		case *ast.CollateExpr:
			names[n.Name] = true
		case *ast.LikeExpr:
			names[n.Op] = true
		}
		c := columnOf(t, n)
		if c != nil && !names[n] && !slices.Contains(found, c) {
			found = append(found, c)
		}
		return c == nil
	})
	return found
}

// addBounds gives c an escrow, if the condition is no more than bounds on it.
func addBounds(t *Table, c *Column, condition ast.Expr) bool {
	escrow := Escrow{Scale: FractionScale}
	if c.Affinity == Integer {
		escrow.Scale = 1
	}
	if c.Escrow != nil {
		escrow.Bounds = slices.Clone(c.Escrow.Bounds)
	}
	if !escrow.read(condition, func(e ast.Expr) bool { return columnOf(t, unwrap(e)) == c }) {
		return false
	}
	slices.SortFunc(escrow.Bounds, func(a, b Bound) int { return int(b.Sign - a.Sign) })
	c.Escrow = &escrow
	return true
}

func (e *Escrow) read(condition ast.Expr, isColumn func(ast.Expr) bool) bool {
	switch n := unwrap(condition).(type) {
	case *ast.BetweenExpr:
		return !n.Not && isColumn(n.X) && e.add(1, false, n.Lo) && e.add(-1, false, n.Hi)
	case *ast.BinaryExpr:
		sign := map[ast.Operator]int64{ast.OpGt: 1, ast.OpGe: 1, ast.OpLt: -1, ast.OpLe: -1}[n.Op]
		strict := n.Op == ast.OpGt || n.Op == ast.OpLt
		switch {
		case n.Op == ast.OpAnd:
			return e.read(n.X, isColumn) && e.read(n.Y, isColumn)
		case sign != 0 && isColumn(n.X):
			return e.add(sign, strict, n.Y)
		case sign != 0 && isColumn(n.Y):
			return e.add(-sign, strict, n.X)
		}
	}
	return false
}

// add narrows the bounds to the nearest unit that passes sign*value >= sign*limit.
func (e *Escrow) add(sign int64, strict bool, limit ast.Expr) bool {
	n := number(limit)
	if n == nil {
		return false
	}
	n.Mul(n, big.NewRat(sign*e.Scale, 1))
	least := new(big.Int).Div(n.Num(), n.Denom())
	if strict || !n.IsInt() {
		least.Add(least, big.NewInt(1))
	}
	if least.CmpAbs(big.NewInt(MaxUnits)) > 0 {
		return false
	}
	if i := slices.IndexFunc(e.Bounds, func(b Bound) bool { return b.Sign == sign }); i >= 0 {
		e.Bounds[i].Limit = sign * max(least.Int64(), sign*e.Bounds[i].Limit)
	} else {
		e.Bounds = append(e.Bounds, Bound{sign, sign * least.Int64()})
	}
	return true
}

// number returns the value of a signed literal, or nil.
func number(e ast.Expr) *big.Rat {
	switch e := unwrap(e).(type) {
	case *ast.UnaryExpr:
		if n := number(e.X); n != nil && e.Op == ast.OpMinus {
			return n.Neg(n)
		} else if e.Op == ast.OpPlus {
			return n
		}
	case *ast.Literal:
		// A long exponent would take big.Rat a long time.
		_, exponent, _ := strings.Cut(Fold(e.Raw), "e")
		if (e.Kind == ast.LitInteger || e.Kind == ast.LitFloat) && len(exponent) <= 3 {
			if n, ok := new(big.Rat).SetString(e.Raw); ok {
				return n
			}
		}
	}
	return nil
}

// startsAtBound reports whether a column's default is 0 or NULL and its one
// bound is 0, so that nobody has rights at first.
func startsAtBound(c *Column, def *ast.ColumnDef) bool {
	for _, constraint := range def.Constraints {
		if constraint.Kind == ast.ColumnDefault {
			if n := number(constraint.Expr); n == nil || n.Sign() != 0 {
				return false
			}
		}
	}
	return len(c.Escrow.Bounds) == 1 && c.Escrow.Bounds[0].Limit == 0
}
