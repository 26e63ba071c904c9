package schema

import (
	"cmp"
	"slices"
	"strings"

	"github.com/sqlc-dev/meyer/ast"
	"github.com/sqlc-dev/meyer/lexer"
	"github.com/sqlc-dev/meyer/parser"

	"github.com/synql-go/synql/internal/sqlite"
)

// dateFunctions take a time, which may be 'now'.
var dateFunctions = []string{"date", "time", "datetime", "julianday", "unixepoch", "strftime", "timediff"}

// unsteadyFunctions have given other results in other versions of SQLite, or do on other machines.
var unsteadyFunctions = slices.Concat(dateFunctions, strings.Fields("round printf format exp ln log log2 log10 pow power sin cos tan asin acos atan atan2"))

func calls(expr string, found func(name string, call *ast.FuncCall) bool) (hit bool) {
	if tree, err := parser.ParseExpr(expr); err == nil {
		ast.Walk(tree, func(node ast.Node) bool {
			if call, ok := node.(*ast.FuncCall); ok && found(Fold(call.Name.Name), call) {
				hit = true
			}
			return !hit
		})
	}
	return hit
}

// Unsteady returns a function in an expression that two versions of SQLite may compute differently, or "".
func (d *Definition) Unsteady(expr string) (function string) {
	calls(d.expanded(expr, len(d.Columns)), func(name string, _ *ast.FuncCall) bool {
		if slices.Contains(unsteadyFunctions, name) {
			function = name
		}
		return function != ""
	})
	return function
}

// UnsteadyIndex is Unsteady for all that an index computes.
func (d *Definition) UnsteadyIndex(index UniqueDef) (function string) {
	parts := []string{cmp.Or(index.Where, "1")}
	for _, term := range index.Terms {
		if term.Column < 0 {
			parts = append(parts, term.Expr)
		} else if c := d.Columns[term.Column]; c.Generated != "" {
			parts = append(parts, sqlite.Quote(c.Name))
		}
	}
	return d.Unsteady("(" + strings.Join(parts, ") + (") + ")")
}

// expanded puts the expressions of generated columns in place of their names, to some depth.
func (d *Definition) expanded(expr string, depth int) string {
	return d.renamed(expr, func(column int) string {
		if generated := d.Columns[column].Generated; generated != "" && depth > 0 && !slices.Contains(d.Bases(column), column) {
			return "(" + d.expanded(generated, depth-1) + ")"
		}
		return sqlite.Quote(d.Columns[column].Name)
	})
}

// Volatile reports whether an expression depends on the clock or on chance, and so says nothing when it is judged again.
func Volatile(expr string) bool {
	for _, token := range lexer.Lex(expr) {
		if slices.Contains([]string{"current_date", "current_time", "current_timestamp"}, Fold(token.Text(expr))) {
			return true
		}
	}
	return calls(expr, func(name string, call *ast.FuncCall) bool {
		return name == "random" || name == "randomblob" || slices.Contains(dateFunctions, name) &&
			(len(call.Args) == 0 || name == "strftime" && len(call.Args) == 1 || slices.ContainsFunc(call.Args, func(arg ast.Expr) bool {
				word, ok := arg.(*ast.Literal)
				return ok && slices.Contains([]string{"now", "localtime", "utc"}, Fold(word.Value))
			}))
	})
}

// renamed returns an expression with each mention of a column replaced.
func (d *Definition) renamed(expr string, name func(column int) string) string {
	tree, err := parser.ParseExpr(expr)
	if err != nil {
		return expr
	}
	var mentions []ast.Node
	var visit func(ast.Node)
	visit = func(node ast.Node) {
		switch node.(type) {
		case *ast.Ident, *ast.QualifiedRef:
			if d.column(node) >= 0 {
				mentions = append(mentions, node)
			}
		}
		for _, child := range operands(node) {
			visit(child)
		}
	}
	visit(tree)
	slices.SortFunc(mentions, func(a, b ast.Node) int { return b.Pos() - a.Pos() })
	for _, node := range mentions {
		expr = expr[:node.Pos()] + name(d.column(node)) + expr[node.End():]
	}
	return expr
}

// Unqualified returns an expression that means the same in another table with the same columns.
func (d *Definition) Unqualified(expr string) string {
	return d.renamed(expr, func(column int) string { return sqlite.Quote(d.Columns[column].Name) })
}

// OnTheWire returns an expression in a form that renames and layout do not change.
func (t *Table) OnTheWire(expr string) string {
	expr = t.renamed(expr, func(column int) string { return sqlite.Literal(strings.ReplaceAll(t.ColumnWires[column], "\x00", "")) })
	var words []string
	for _, token := range lexer.Lex(expr) {
		words = append(words, Fold(token.Text(expr)))
	}
	return strings.Join(words, " ")
}

// InWireOrder sorts columns in a way that all replicas agree on.
func (t *Table) InWireOrder(columns []int) []int {
	slices.SortFunc(columns, func(a, b int) int { return strings.Compare(t.ColumnWires[a], t.ColumnWires[b]) })
	return columns
}
