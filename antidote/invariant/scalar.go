package invariant

import (
	"slices"
	"strings"

	"github.com/sqlc-dev/meyer/ast"

	"github.com/synql-go/synql/antidote/language"
)

// scalar calls found for each column in an expression, which must depend on nothing else.
func (w *walker) scalar(e ast.Expr, b *block, found func(t term, at ast.Node)) {
	names := map[ast.Node]bool{} // of functions and collations, not of columns
	ast.Walk(e, func(n ast.Node) bool {
		switch n := n.(type) {
		case *ast.Ident, *ast.QualifiedRef:
			if names[n] {
				return false
			}
			if t := w.term(n.(ast.Expr), b); t.use != nil {
				found(t, n)
			}
			return false
		case *ast.FuncCall:
			names[n.Name] = true
			w.requirePure(n)
		case *ast.LikeExpr:
			if names[n.Op] = true; !slices.Contains(pureFunctions, language.Fold(n.Op.Name)) {
				w.refuse(n.Op, n.Op.Name)
			}
		case *ast.CollateExpr:
			if names[n.Name] = true; !slices.Contains(collations, language.Fold(n.Name.Name)) {
				w.fail(n.Name, "the analysis cannot follow the collation %q", n.Name.Name)
			}
		case *ast.Literal:
			if n.Kind >= ast.LitCurrentDate {
				w.refuse(n, n.Raw+", which changes with no write")
			} else if (n.Kind == ast.LitInteger || n.Kind == ast.LitFloat) && strings.Contains(n.Raw, "_") {
				w.tooNew(n, "a number with underscores")
			}
		case *ast.BinaryExpr:
			if n.Op == ast.OpPtr || n.Op == ast.OpPtr2 {
				w.tooNew(n, "the JSON operators -> and ->>")
			}
		case *ast.IsExpr:
			if n.Distinct {
				w.tooNew(n, "IS DISTINCT FROM: write IS NOT, or IS")
			}
		case *ast.InExpr:
			if n.Table != nil {
				w.refuse(n.Table, "IN with a table's name")
			}
		case *ast.SelectStmt:
			w.refuse(n, "a subquery that gives a value: only EXISTS and IN, under AND, OR and NOT, may hold one")
		case *ast.BindParam, *ast.RaiseExpr, *ast.Star:
			w.fail(n, "the analysis cannot follow %q here", w.text(n))
		}
		return w.err == nil
	})
}

// The functions that give one result for one input, and that SQLite 3.37 has in every build.
var (
	pureFunctions = strings.Fields(`abs char coalesce glob hex ifnull iif instr length like likelihood likely lower ltrim
		max min nullif printf replace round rtrim sign substr substring trim typeof unicode unlikely upper`)
	timeFunctions = strings.Fields("date time datetime julianday strftime")
	collations    = strings.Fields("binary nocase rtrim")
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

func appendConjuncts(found []ast.Expr, e ast.Expr) []ast.Expr {
	if e == nil {
		return found
	}
	if and, ok := unwrap(e).(*ast.BinaryExpr); ok && and.Op == ast.OpAnd {
		return appendConjuncts(appendConjuncts(found, and.X), and.Y)
	}
	return append(found, e)
}

// sides returns those of an equality.
func sides(e ast.Expr) (x, y ast.Expr, ok bool) {
	switch n := unwrap(e).(type) {
	case *ast.BinaryExpr:
		return n.X, n.Y, n.Op == ast.OpEq
	case *ast.IsExpr:
		return n.X, n.Y, !n.Not
	default:
		return nil, nil, false
	}
}

// term returns the column or the constant that e is, or the zero term.
func (w *walker) term(e ast.Expr, b *block) term {
	switch n := unwrap(e).(type) {
	case *ast.Literal:
		return term{constant: n}
	case *ast.Ident:
		for ; b != nil; b = b.block {
			if found := b.find(n.Name); len(found) > 1 {
				w.fail(n, "ambiguous column name: %q", n.Name)
			} else if len(found) == 1 {
				return found[0]
			}
		}
		if name := language.Fold(n.Raw); name != "true" && name != "false" {
			w.fail(n, "no such column: %q", n.Name)
		}
	case *ast.QualifiedRef:
		for ; b != nil && len(n.Parts) == 2; b = b.block {
			if u := b.named(n.Parts[0].Name); u != nil && u.table.Column(n.Parts[1].Name) != nil {
				return term{use: u, column: u.table.Column(n.Parts[1].Name)}
			}
		}
		w.fail(n, "no such column: %q", w.text(n))
	}
	return term{}
}

// tooNew refuses what would keep a program with an older SQLite from reading the
// file at all, since the guards are part of its schema.
func (w *walker) tooNew(at ast.Node, what string) {
	w.fail(at, "guards must run in SQLite 3.37, which lacks %s", what)
}

func (w *walker) requirePure(call *ast.FuncCall) {
	name := language.Fold(call.Name.Name)
	aggregate := call.Over != nil || call.Filter != nil || (name == "min" || name == "max") && len(call.Args) < 2
	switch {
	case len(call.OrderBy) > 0:
		w.refuse(call.OrderBy[0], "ORDER BY")
	case name == "iif" && len(call.Args) != 3:
		w.tooNew(call, "iif() with other than three arguments")
	case slices.Contains(timeFunctions, name):
		local := len(call.Args) == 0 || name == "strftime" && len(call.Args) == 1
		ast.Walk(call, func(n ast.Node) bool {
			l, ok := n.(*ast.Literal)
			local = local || ok && slices.Contains([]string{"now", "localtime", "utc", "subsec", "subsecond"}, language.Fold(l.Value))
			return true
		})
		if local {
			w.refuse(call, name+"() of the present time or the local zone")
		}
	case aggregate || !slices.Contains(pureFunctions, name):
		w.fail(call, "the analysis cannot follow the function %q: only built-in functions of one row's values", name)
	}
}
