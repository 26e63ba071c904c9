package schema

import (
	"slices"

	"github.com/sqlc-dev/meyer/ast"
)

// Tallies returns the columns that triggers update, by the [Join] of the folded names of table and column.
// A column's entry is true if it is a running total: all those triggers add to it or subtract from it.
func (objects Objects) Tallies() map[string]bool {
	tallies := map[string]bool{}
	for _, o := range objects {
		if o.Type != "trigger" || o.Own() {
			continue
		}
		trigger, err := parse[*ast.CreateTriggerStmt](o)
		if err != nil {
			continue
		}
		for _, step := range trigger.Body {
			update, ok := step.(*ast.UpdateStmt)
			if !ok {
				continue
			}
			table := Fold(update.Table.Name.Name)
			for _, set := range update.Set {
				for _, name := range set.Columns {
					column := Fold(name.Name)
					adds := addsTo(set.Value, column)
					if !adds && table == Fold(o.Table) && trigger.Event == "INSERT" {
						continue // a new row gets its first value
					}
					// A trigger that picks rows by the column moves positions, and one on its own table counts revisions.
					key := Join(table, column)
					was, seen := tallies[key]
					tallies[key] = (was || !seen) && adds && table != Fold(o.Table) && !mentions(update.Where, column)
				}
			}
		}
	}
	return tallies
}

// addsTo reports whether an expression is the column, plus or minus amounts that do not depend on it.
func addsTo(e ast.Expr, column string) bool {
	if paren, ok := e.(*ast.ParenExpr); ok {
		return addsTo(paren.X, column)
	}
	sum, ok := e.(*ast.BinaryExpr)
	if !ok || sum.Op != ast.OpAdd && sum.Op != ast.OpSub {
		return false
	}
	return (isColumn(sum.X, column) || addsTo(sum.X, column)) && !mentions(sum.Y, column) ||
		sum.Op == ast.OpAdd && isColumn(sum.Y, column) && !mentions(sum.X, column)
}

// isColumn reports whether a node is the updated row's column, perhaps with a default for NULL.
func isColumn(node ast.Node, column string) bool {
	switch n := node.(type) {
	case *ast.Ident:
		return Fold(n.Name) == column
	case *ast.QualifiedRef:
		row := Fold(n.Parts[0].Name)
		return row != "new" && row != "old" && isColumn(n.Parts[len(n.Parts)-1], column)
	case *ast.FuncCall:
		return slices.Contains([]string{"ifnull", "coalesce"}, Fold(n.Name.Name)) && len(n.Args) > 0 && isColumn(n.Args[0], column)
	}
	return false
}

func mentions(node ast.Node, column string) bool {
	return node != nil && (isColumn(node, column) || slices.ContainsFunc(operands(node), func(child ast.Node) bool { return mentions(child, column) }))
}
