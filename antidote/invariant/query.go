package invariant

import (
	"fmt"
	"slices"

	"github.com/sqlc-dev/meyer/ast"
	"github.com/sqlc-dev/meyer/parser"

	"github.com/synql-go/synql/antidote/language"
)

// query is the form AS SELECT.
//
// Its row would come from one row of each use outside any NOT EXISTS, the
// witnesses, and from the presence or absence of rows in the other uses. A write
// harms a use if it can bring that closer: a row that appears in a positive
// use, or leaves a negative one. Other writes only take away from the result.
// So if one replica has seen all the harmful writes behind a violation, its own
// check saw the violation. The locks order each two of them, and so the last has.
type query struct {
	*walker
	blocks []*block // the outermost
	locks  []lock
}

// lock keeps apart the harmful writes of two uses, which may be the same one.
// The first takes it as shared-allow and the second as shared-forbid.
type lock struct {
	uses [2]*use
	per  [2][]*language.Column
}

func (inv *Invariant) compileQuery(catalog *language.Catalog) (form, error) {
	source := inv.Terms[0]
	tree, err := parser.ParseStatement(source.Text)
	if err != nil {
		return nil, syntaxError(source, err)
	}
	selects, ok := tree.(*ast.SelectStmt)
	if !ok {
		return nil, source.Errorf(0, "expected a SELECT")
	}
	q := &query{walker: &walker{catalog: catalog, source: source}}
	if q.blocks = q.selects(selects, position{}); q.err != nil {
		return nil, q.err
	}
	for i, u := range q.uses {
		inv.reads(u.table)
		inv.orderRows(u)
		for _, other := range q.uses[i:] {
			q.pair(inv, u, other)
		}
	}
	return q, nil
}

func (q *query) violations() string { return q.source.Text }

// example adds the witnesses' keys to the result, which is often no more than a 1.
func (q *query) example() string {
	if len(q.blocks) > 1 {
		return q.source.Text + " LIMIT 1"
	}
	top := q.blocks[0]
	end, keys := top.query.Columns[len(top.query.Columns)-1].End(), ""
	for _, u := range top.uses {
		for _, c := range u.table.Key {
			keys += fmt.Sprintf(", %s.%s AS %s", language.Quote(u.alias), language.Quote(c.Name), language.Quote(u.alias+"."+c.Name))
		}
	}
	return q.source.Text[:end] + keys + q.source.Text[end:] + " LIMIT 1"
}

func (q *query) readsAs(other *query) bool {
	return slices.EqualFunc(q.uses, other.uses, func(a, b *use) bool {
		return slices.EqualFunc(a.reads, b.reads, func(x, y read) bool { return x.column.Name == y.column.Name })
	})
}

func (u *use) columns() []*language.Column {
	columns := make([]*language.Column, len(u.reads))
	for i, r := range u.reads {
		columns[i] = r.column
	}
	return columns
}

// harms returns the writes that harm the use.
func (u *use) harms() []Write {
	writes := writesOf(u.table, u.columns())
	if u.in.negative {
		writes[0].verb = deleteRow
	}
	return writes
}

// orderRows makes sure that a merge changes a row only as some write did.
func (inv *Invariant) orderRows(u *use) {
	for i, a := range u.reads {
		for _, b := range u.reads[i:] {
			if mixes(a.column, b.column) && a.choices.compatible(b.choices) {
				inv.lockTogether(u.table, []*language.Column{a.column, b.column})
			}
		}
	}
	if !u.in.negative {
		return
	}
	// A write locks by the values that it takes away. It must know them, and not
	// overwrite others that it never saw.
	u.table.LockTogether(u.columns())
	keepAncestors(u.table)
}

// keepAncestors keeps a row of t from being lost because an ancestor of it was deleted elsewhere.
func keepAncestors(t *language.Table) {
	ancestors := []*language.Table{t}
	for i := 0; i < len(ancestors); i++ {
		for _, r := range ancestors[i].References {
			if ancestors[i].Strict = true; !slices.Contains(ancestors, r.Parent) {
				ancestors = append(ancestors, r.Parent)
			}
		}
	}
}

// pair adds the lock between two uses, if one violation can need a write to each.
func (q *query) pair(inv *Invariant, a, b *use) {
	if !a.in.choices.compatible(b.in.choices) {
		return
	}
	if a.in.negative && !b.in.negative {
		a, b = b, a // a lock starts as shared-allow, and inserts are the more common
	}
	l, reservation := lock{uses: [2]*use{a, b}, per: equated(a, b)}, byMultiLevelLock
	if a == b {
		if !slices.ContainsFunc(a.table.Key, func(c *language.Column) bool { return !slices.Contains(l.per[0], c) }) {
			return // the witnesses fix its key, so only one of its rows matters
		}
		reservation = byExclusiveLock
	}
	q.locks = append(q.locks, l)
	for _, x := range a.harms() {
		for _, y := range b.harms() {
			p := Pair{[2]Write{x, y}, l.per, reservation}
			if x == y && slices.Equal(l.per[0], l.per[1]) {
				p.Reservation = byExclusiveLock // it takes both sides
			}
			inv.addPair(p)
		}
	}
}

// variable is a term as one of two writes meets it. Under NOT EXISTS, each may
// meet another row of the same use.
type variable struct {
	term
	side int
}

func (t term) on(side int) variable {
	if t.use == nil || !t.use.in.universal {
		side = 0
	}
	return variable{t, side}
}

// equated returns columns of a and of b that agree in any two rows that matter
// to one violation.
func equated(a, b *use) (per [2][]*language.Column) {
	parent := map[variable]variable{}
	root := func(v variable) variable {
		for next, ok := parent[v]; ok; next, ok = parent[v] {
			v = next
		}
		return v
	}
	for side, u := range []*use{a, b} {
		for block := u.in; block != nil; block = block.block {
			for _, e := range block.equal {
				if x, y := root(e[0].on(side+1)), root(e[1].on(side+1)); x != y {
					parent[x] = y
				}
			}
		}
	}
	for _, x := range a.table.Columns {
		candidates := b.table.Columns
		if a == b {
			candidates = []*language.Column{x}
		}
		i := slices.IndexFunc(candidates, func(y *language.Column) bool {
			return root(term{use: a, column: x}.on(1)) == root(term{use: b, column: y}.on(2))
		})
		if i >= 0 {
			per[0], per[1] = append(per[0], x), append(per[1], candidates[i])
		}
	}
	return per
}
