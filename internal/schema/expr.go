package schema

import (
	"slices"
	"strconv"
	"strings"

	"github.com/sqlc-dev/meyer/ast"
	"github.com/sqlc-dev/meyer/lexer"
	"github.com/sqlc-dev/meyer/parser"

	"github.com/synql-go/synql/internal/sqlite"
)

// column returns the column that a node names, or -1.
func (d *Definition) column(node ast.Node) int {
	var name string
	switch n := node.(type) {
	case *ast.ParenExpr:
		return d.column(n.X)
	case *ast.CollateExpr:
		return d.column(n.X)
	case *ast.Ident:
		name = n.Name
	case *ast.QualifiedRef:
		name = n.Parts[len(n.Parts)-1].Name
	default:
		return -1
	}
	if i := d.Find(name); i >= 0 || !slices.Contains([]string{"rowid", "oid", "_rowid_"}, Fold(name)) {
		return i
	}
	return d.Alias
}

// operands returns the children of a node that are values, not names of functions or types.
func operands(node ast.Node) []ast.Node {
	switch n := node.(type) {
	case *ast.FuncCall:
		return slices.DeleteFunc(n.Children(), func(child ast.Node) bool { return child == ast.Node(n.Name) })
	case *ast.CollateExpr:
		return []ast.Node{n.X}
	case *ast.TypeName, *ast.QualifiedRef:
		return nil
	default:
		return node.Children()
	}
}

// Uses returns the stored columns that an expression reads, also through generated ones.
func (d *Definition) Uses(expr string) []int {
	var columns []int
	var visit func(ast.Node)
	visit = func(node ast.Node) {
		if i := d.column(node); i >= 0 {
			columns = append(columns, d.Bases(i)...)
			return
		}
		for _, child := range operands(node) {
			visit(child)
		}
	}
	if tree, err := parser.ParseExpr(expr); err == nil { // it was parsed with its table
		visit(tree)
	}
	slices.Sort(columns)
	return slices.Compact(columns)
}

// Bases returns a stored column itself, or those that a generated one is made from.
func (d *Definition) Bases(column int) []int {
	expr := d.Columns[column].Generated
	if expr == "" {
		return []int{column}
	}
	// SQLite lets a loop of generated columns be declared; it must not be followed.
	cut := *d
	cut.Columns = slices.Clone(d.Columns)
	cut.Columns[column].Generated = ""
	return cut.Uses(expr)
}

// numbering decides whether an expression's outcome is the same however local ids are numbered.
type numbering struct{ *Table }

// id returns the table whose local id a node is, as it stands or with a
// constant that no id equals in place of NULL.
func (n numbering) id(node ast.Node) *Table {
	if i := n.column(node); i >= 0 {
		if expr := n.Columns[i].Generated; expr != "" {
			tree, err := parser.ParseExpr(expr)
			if err != nil || n.column(tree) == i {
				return nil
			}
			return n.id(tree)
		}
		return n.Columns[i].Root
	}
	switch x := node.(type) {
	case *ast.ParenExpr:
		return n.id(x.X)
	case *ast.FuncCall:
		if name := Fold(x.Name.Name); (name == "coalesce" || name == "ifnull") && len(x.Args) == 2 && noID(x.Args[1]) {
			return n.id(x.Args[0])
		}
	}
	return nil
}

// noID reports whether a node is a constant that stands for "none": 0, a negative number, or a word.
func noID(node ast.Node) bool {
	text := strings.ReplaceAll(ast.String(node), " ", "")
	number, err := strconv.ParseFloat(strings.Trim(text, "'()"), 64)
	_, literal := node.(*ast.Literal)
	return err == nil && number <= 0 || err != nil && literal
}

func (n numbering) free(node ast.Node) bool {
	if i := n.column(node); i >= 0 {
		expr := n.Columns[i].Generated
		return n.Columns[i].Root == nil && (expr == "" || slices.Contains(n.Bases(i), i) || n.freeText(expr))
	}
	compared := func(x, y ast.Node, equality bool) bool {
		left, right := n.id(x), n.id(y)
		return left != nil && (noID(y) || equality && left == right) || right != nil && noID(x)
	}
	switch x := node.(type) {
	case *ast.NullCheckExpr:
		if n.id(x.X) != nil {
			return true
		}
	case *ast.IsExpr:
		if compared(x.X, x.Y, true) {
			return true
		}
	case *ast.BinaryExpr:
		op := x.Op.String()
		if op == ">=" && n.id(x.X) != nil && ast.String(x.Y) == "1" {
			return true
		}
		equality := slices.Contains([]string{"=", "==", "<>", "!="}, op)
		if (equality || slices.Contains([]string{"<", "<=", ">", ">="}, op)) && compared(x.X, x.Y, equality) {
			return true
		}
	case *ast.FuncCall:
		if Fold(x.Name.Name) == "typeof" && len(x.Args) == 1 && n.id(x.Args[0]) != nil {
			return true
		}
	}
	return !slices.ContainsFunc(operands(node), func(child ast.Node) bool { return !n.free(child) })
}

func (n numbering) freeText(expr string) bool {
	tree, err := parser.ParseExpr(expr)
	return err == nil && n.free(tree)
}

// freeTerm is freeText for a term of a unique index, where an id may stand by itself.
func (n numbering) freeTerm(expr string) bool {
	tree, err := parser.ParseExpr(expr)
	return err == nil && (n.id(tree) != nil || n.free(tree))
}

// FixedDefault returns a column's default as an expression that gives the same
// value on every replica, for a tuple that lacks the field. The clock becomes
// ?1, a time as text; chance becomes ?2, an integer, or a prefix of ?3, a blob.
// varies reports whether any of them is used.
func (c *ColumnDef) FixedDefault() (expr string, varies bool) {
	if tree, err := parser.ParseExpr(c.Default); err == nil {
		if word, ok := tree.(*ast.Ident); ok && !slices.Contains([]string{"true", "false"}, Fold(word.Raw)) &&
			!strings.HasPrefix(Fold(word.Raw), "current_") {
			return sqlite.Literal(word.Name), false
		}
	}
	var words []string
	for _, token := range lexer.Lex(c.Default) {
		words = append(words, token.Text(c.Default))
	}
	var inDate []bool // for each open bracket: whether it holds a date function's arguments
	original := slices.Clone(words)
	for i, word := range words {
		switch original[i] {
		case "(":
			inDate = append(inDate, i > 0 && slices.Contains(dateFunctions, Fold(original[i-1])))
		case ")":
			inDate = inDate[:max(0, len(inDate)-1)]
		}
		fixed, call, dated := word, i+2 < len(words) && words[i+1] == "(", slices.Contains(inDate, true)
		switch word := Fold(word); {
		case word == "current_timestamp":
			fixed = "datetime(?1)"
		case word == "current_date" || word == "current_time":
			fixed = strings.TrimPrefix(word, "current_") + "(?1)"
		case dated && word == "'now'":
			fixed = "?1"
		case dated && word == "'localtime'":
			fixed = "'+0 days'"
		case call && word == "random":
			fixed, words[i+1] = "", "(?2"
		case call && word == "randomblob":
			fixed, words[i+1] = "substr", "(?3, 1,"
		case call && words[i+2] == ")" && slices.Contains([]string{"date", "time", "datetime", "julianday", "unixepoch"}, word):
			words[i+1], varies = "(?1", true
		}
		words[i], varies = fixed, varies || fixed != word
	}
	return strings.Join(words, " "), varies
}
