package invariant

import (
	"errors"
	"slices"

	"github.com/sqlc-dev/meyer/ast"
	"github.com/sqlc-dev/meyer/parser"

	"github.com/synql-go/synql/antidote/language"
)

// walker follows a query. It keeps the first thing that it cannot follow.
type walker struct {
	catalog *language.Catalog
	source  language.Fragment
	uses    []*use
	err     error
}

// maxUses bounds the locks of a query, which has up to one for each two uses.
const maxUses = 16

// use is one mention of a table in a FROM clause.
type use struct {
	table *language.Table
	alias string
	in    *block
	reads []read
}

// read is one mention of a column in a condition.
type read struct {
	column  *language.Column
	choices choices
}

// term is a column of a use, or with no use a constant.
type term struct {
	use      *use
	column   *language.Column
	constant ast.Node
}

// choices are the branches of disjunctions that lead to a place in the query.
// A violation needs only one branch of each.
type choices []choice

type choice struct {
	of     ast.Node
	branch int
}

func (a choices) compatible(b choices) bool {
	return !slices.ContainsFunc(a, func(x choice) bool {
		return slices.ContainsFunc(b, func(y choice) bool { return x.of == y.of && x.branch != y.branch })
	})
}

// position is what the query around a condition makes of it.
type position struct {
	block *block
	// negative: the query has a row when this is false, not when it is true.
	negative bool
	// universal: under a NOT EXISTS, so it stands for many rows at once.
	universal bool
	choices   choices
}

func (p position) choose(of ast.Node, branch int) position {
	if !p.universal {
		p.choices = append(slices.Clip(p.choices), choice{of, branch})
	}
	return p
}

// block is one SELECT.
type block struct {
	position  // whose block is the one around this
	query     *ast.SelectQuery
	uses      []*use
	merged    []term     // columns that USING has merged into an earlier one
	conjuncts []ast.Expr // of its ON and WHERE
	equal     [][2]term
}

func (w *walker) fail(at ast.Node, format string, args ...any) {
	if w.err == nil {
		w.err = w.source.Errorf(at.Pos(), format, args...)
	}
}

func (w *walker) refuse(at ast.Node, what string) { w.fail(at, "the analysis cannot follow %s", what) }

func (w *walker) text(n ast.Node) string { return w.source.Text[n.Pos():n.End()] }

func syntaxError(source language.Fragment, err error) error {
	var syntax *parser.Error
	if !errors.As(err, &syntax) {
		return source.Errorf(0, "%w", err)
	}
	if syntax.Offset < 0 {
		return source.Errorf(len(source.Text), "%s", syntax.Message)
	}
	return source.Errorf(syntax.Offset, "%s", syntax.Message)
}

// selects follows a query of which it matters only whether it has a row.
func (w *walker) selects(s *ast.SelectStmt, p position) (blocks []*block) {
	if s.With != nil {
		w.refuse(s, "WITH")
	}
	for _, op := range s.Ops {
		if op.Op != "UNION" {
			w.fail(s, "the analysis cannot follow %s: write it with EXISTS or NOT EXISTS", op.Op)
		}
	}
	p.universal = p.universal || p.negative
	for i, core := range s.Cores {
		q, ok := core.(*ast.SelectQuery)
		if !ok {
			w.refuse(core, "VALUES")
			continue
		}
		blocks = append(blocks, w.block(q, p.choose(s, i)))
	}
	return blocks
}

func (w *walker) block(q *ast.SelectQuery, p position) *block {
	switch {
	case len(q.GroupBy) > 0:
		w.fail(q.GroupBy[0], "the analysis cannot follow GROUP BY: to limit a count, use AT MOST")
	case q.Having != nil:
		w.refuse(q.Having, "HAVING")
	case len(q.Windows) > 0:
		w.refuse(q.Windows[0], "WINDOW")
	case len(q.OrderBy) > 0:
		w.refuse(q.OrderBy[0], "ORDER BY")
	case q.Limit != nil:
		w.refuse(q.Limit, "LIMIT")
	}
	b := &block{position: p, query: q}
	for _, from := range q.From {
		w.from(b, from)
	}
	b.conjuncts = appendConjuncts(b.conjuncts, q.Where)
	p.block = b
	for _, c := range b.conjuncts {
		w.condition(c, p)
		if x, y, ok := sides(c); ok {
			b.equate(w.term(x, b), w.term(y, b))
		}
	}
	for _, result := range q.Columns {
		if _, star := result.Expr.(*ast.Star); !star {
			w.scalar(result.Expr, b, func(term, ast.Node) {})
		}
	}
	return b
}

func (w *walker) from(b *block, from *ast.TableRef) {
	switch {
	case from.Name == nil:
		w.refuse(from, "a subquery or parentheses in FROM")
		return
	case from.HasArgs:
		w.refuse(from, "a table-valued function")
	case from.Name.Schema != nil || from.IndexedBy != nil:
		w.refuse(from, "a schema's or an index's name")
	case from.Join != nil && from.Join.Type&(ast.JoinLeft|ast.JoinRight|ast.JoinOuter) != 0:
		w.fail(from.Join, "the analysis cannot follow an outer join (LEFT, RIGHT or FULL JOIN): write it with NOT EXISTS")
	case len(w.uses) == maxUses:
		w.fail(from, "a query may name %d tables at most", maxUses)
	}
	u := &use{table: w.catalog.Table(from.Name.Name.Name), alias: from.Name.Name.Name, in: b}
	if u.table == nil {
		w.fail(from.Name, "no such AQL table: %q", u.alias)
	}
	if from.Alias != nil {
		u.alias = from.Alias.Name
	}
	// The guards are triggers, in which NEW and OLD are taken.
	if name := language.Fold(u.alias); name == "new" || name == "old" || b.named(name) != nil {
		w.fail(from, "give %q another alias", u.alias)
	}
	if w.err != nil {
		return
	}
	for _, c := range u.table.Columns {
		using := slices.ContainsFunc(from.Using, func(name *ast.Ident) bool { return u.table.Column(name.Name) == c })
		if left := b.find(c.Name); len(left) > 0 && (using || from.Join.Type&ast.JoinNatural != 0) {
			right := term{use: u, column: c}
			w.read(left[0], from, b.choices)
			w.read(right, from, b.choices)
			b.merged = append(b.merged, right)
			b.equate(left[0], right)
		}
	}
	b.uses, w.uses, b.conjuncts = append(b.uses, u), append(w.uses, u), appendConjuncts(b.conjuncts, from.On)
}

func (b *block) named(alias string) *use {
	for _, u := range b.uses {
		if language.Fold(u.alias) == language.Fold(alias) {
			return u
		}
	}
	return nil
}

// find returns the columns that a bare name could mean in this block.
func (b *block) find(name string) (found []term) {
	for _, u := range b.uses {
		if t := (term{use: u, column: u.table.Column(name)}); t.column != nil && !slices.Contains(b.merged, t) {
			found = append(found, t)
		}
	}
	return found
}

// equate notes an equality that every row of the block meets, if the values
// that it finds equal are sure to name the same lock.
func (b *block) equate(x, y term) {
	if x.use == nil {
		x, y = y, x
	}
	if x.use != nil && (y.constant != nil || y.use != nil && alike(x.column, y.column)) {
		b.equal = append(b.equal, [2]term{x, y})
	}
}

func (w *walker) read(t term, at ast.Node, c choices) {
	if err := watch(t.column); err != nil {
		w.fail(at, "%w", err)
	}
	t.use.reads = append(t.use.reads, read{t.column, c})
}

// condition follows AND, OR and NOT down to subqueries and comparisons.
func (w *walker) condition(e ast.Expr, p position) {
	e, p, negated := withoutNot(e, p)
	switch n := e.(type) {
	case *ast.BinaryExpr:
		if n.Op == ast.OpAnd || n.Op == ast.OpOr {
			for i, side := range []ast.Expr{n.X, n.Y} {
				if (n.Op == ast.OpOr) != p.negative {
					w.condition(side, p.choose(n, i))
				} else {
					w.condition(side, p)
				}
			}
			return
		}
	case *ast.ExistsExpr:
		w.selects(n.Select, p)
		return
	case *ast.InExpr:
		if n.Select != nil {
			w.in(n, p, negated)
			return
		}
	}
	w.comparison(e, p)
}

// withoutNot takes parentheses and NOT off e. It reports whether the block wants e false.
func withoutNot(e ast.Expr, p position) (ast.Expr, position, bool) {
	for {
		e = unwrap(e)
		not, ok := e.(*ast.UnaryExpr)
		if !ok || not.Op != ast.OpNot {
			return e, p, p.negative != p.block.negative
		}
		e, p.negative = not.X, !p.negative
	}
}

func (w *walker) comparison(e ast.Expr, p position) {
	w.scalar(e, p.block, func(t term, at ast.Node) { w.read(t, at, p.choices) })
}

func (w *walker) in(n *ast.InExpr, p position, negated bool) {
	w.comparison(n.X, p)
	x := w.term(n.X, p.block)
	p.negative = p.negative != n.Not
	blocks := w.selects(n.Select, p)
	for _, b := range blocks {
		inner := b.position
		inner.block = b
		for _, result := range b.query.Columns {
			w.comparison(result.Expr, inner)
		}
		// To NOT IN, a NULL on either side matters though it equals nothing.
		y := w.term(b.query.Columns[0].Expr, b)
		if len(blocks) == 1 && x.use != nil && y.use != nil && (negated == n.Not || x.column.InKey && y.column.InKey) {
			b.equate(x, y)
		}
	}
}
