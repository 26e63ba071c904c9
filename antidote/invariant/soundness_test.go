package invariant

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/internal/sqlite"
)

// universe is every database over some tables, and whether SQLite finds each valid.
type universe struct {
	slots []slot
	valid []bool
}

var queries = flag.Int("queries", 60, "how many random invariants to hold against brute force")

const smallSchema = `
CREATE UPDATE_WINS TABLE p(id INT PRIMARY KEY, v INT LWW);
CREATE UPDATE_WINS TABLE c(id INT PRIMARY KEY, x INT LWW, y INT LWW);
CREATE UPDATE_WINS TABLE e(a INT, b INT, PRIMARY KEY(a, b));
CREATE UPDATE_WINS TABLE s(id INT PRIMARY KEY, n INT ADDITIVE);
`

// null stands for NULL in a row. Every other value is 0, 1 or 2.
const null = -1

var domains = map[string][]int{"id": {0, 1}, "a": {0, 1}, "b": {0, 1}, "v": {0, 1, null}, "x": {0, 1, null}, "y": {0, 1, 2}, "n": {0, 1, 2}}

// slot is a key of a table, and each row that could have it. The first, nil, is no row.
type slot struct {
	table  *language.Table
	rows   [][]int
	stores []string // the SQL that gives it each of them
	weight int      // of its digit in the number of a database
}

func product(columns []*language.Column, prefix []int) (rows [][]int) {
	if len(columns) == 0 {
		return [][]int{prefix}
	}
	for _, v := range domains[columns[0].Name] {
		rows = append(rows, product(columns[1:], append(slices.Clip(prefix), v))...)
	}
	return rows
}

func newUniverse(t *testing.T, db *sqlite.Conn, inv *Invariant) *universe {
	u, size := &universe{}, 1
	for _, table := range inv.Tables {
		for _, key := range product(table.Key, nil) {
			rows := append([][]int{nil}, product(table.Columns[len(key):], key)...)
			u.slots = append(u.slots, slot{table, rows, stores(table, key, rows[1:]), size})
			size *= len(rows)
		}
	}
	holds := "SELECT NOT EXISTS (" + violations(inv) + ")"
	for state := range size {
		for _, s := range u.slots {
			if state%s.weight == 0 {
				db.Exec(s.stores[s.digit(state)])
			}
		}
		u.valid = append(u.valid, db.Int(holds) == 1)
	}
	must(t, db.Err())
	return u
}

func (s slot) digit(state int) int { return state / s.weight % len(s.rows) }

func stores(t *language.Table, key []int, rows [][]int) []string {
	list := strings.NewReplacer("[", "(", "]", ")", " ", ",", "-1", "NULL").Replace
	statements := []string{fmt.Sprintf("DELETE FROM %s WHERE (%s) = %s", t.Name, each(t.Key, "%s", ","), list(fmt.Sprint(key)))}
	for _, row := range rows {
		statements = append(statements, "REPLACE INTO "+t.Name+" VALUES "+list(fmt.Sprint(row)))
	}
	return statements
}

// step is one write to one row.
type step struct {
	Write
	slot     *slot
	from, to []int
	change   int // in the number of the database
}

// steps returns the writes that leave a database valid.
func (u *universe) steps(state int) (steps []step) {
	for i := range u.slots {
		s := &u.slots[i]
		from := s.rows[s.digit(state)]
		for digit, to := range s.rows {
			w := step{Write{Table: s.table}, s, from, to, (digit - s.digit(state)) * s.weight}
			changed := 1
			if from != nil && to == nil {
				w.verb = deleteRow
			} else if from != nil {
				w.verb, changed = updateRow, 0
				for j := range from {
					if from[j] != to[j] {
						w.Column, changed = s.table.Columns[j], changed+1
					}
				}
			}
			if w.change != 0 && changed == 1 && u.valid[state+w.change] {
				steps = append(steps, w)
			}
		}
	}
	return steps
}

// breaks reports whether the merge of a and the later b is not valid.
func (u *universe) breaks(state int, a, b step) bool {
	if a.slot != b.slot {
		return !u.valid[state+a.change+b.change]
	}
	if a.to == nil || b.to == nil {
		return false // whichever wins, the result is what one of them left
	}
	row := slices.Clone(b.to)
	for i, c := range a.Table.Columns {
		switch {
		case c.Modifier == language.Additive && a.from == nil:
			row[i] += a.to[i]
		case c.Modifier == language.Additive:
			row[i] += a.to[i] - a.from[i]
		case c == a.Column && c != b.Column:
			row[i] = a.to[i]
		}
	}
	digit := slices.IndexFunc(a.slot.rows, func(r []int) bool { return slices.Equal(r, row) })
	return digit > 0 && !u.valid[state+(digit-a.slot.digit(state))*a.slot.weight]
}

// covers reports whether p names two writes, and their rows agree in what it says they must.
func (p Pair) covers(a, b step) bool {
	if p.Writes != [2]Write{a.Write, b.Write} {
		return false
	}
	agree := func(x, y []int) bool {
		for i := range p.Per[0] {
			if x[slices.Index(a.Table.Columns, p.Per[0][i])] != y[slices.Index(b.Table.Columns, p.Per[1][i])] {
				return false
			}
		}
		return true
	}
	for _, x := range [][]int{a.from, a.to} {
		for _, y := range [][]int{b.from, b.to} {
			if x != nil && y != nil && agree(x, y) {
				return true
			}
		}
	}
	return false
}

// bruteForce tries every two writes on every valid database, and returns how
// many kinds of pair were reported, and how many of those never offended.
func bruteForce(t *testing.T, definition string) (reported, unconfirmed int) {
	_, set, ddl, err := build(smallSchema + "CREATE INVARIANT i " + definition)
	must(t, err)
	inv, confirmed := set[0], map[[2]Write]bool{}
	u := newUniverse(t, open(t, ddl...), inv)
	for state, valid := range u.valid {
		if !valid {
			continue
		}
		steps := u.steps(state)
		for _, a := range steps {
			for _, b := range steps {
				if !u.breaks(state, a, b) {
					continue
				}
				if !slices.ContainsFunc(inv.Pairs, func(p Pair) bool { return p.covers(a, b) || p.covers(b, a) }) {
					t.Fatalf("%s\nnot reported: %v (%v to %v) with %v (%v to %v)", definition, a.Write, a.from, a.to, b.Write, b.from, b.to)
				}
				confirmed[[2]Write{a.Write, b.Write}], confirmed[[2]Write{b.Write, a.Write}] = true, true
			}
		}
	}
	counted := map[[2]Write]bool{}
	for _, p := range inv.Pairs {
		if counted[p.Writes] {
			continue
		}
		counted[p.Writes], counted[[2]Write{p.Writes[1], p.Writes[0]}] = true, true
		if reported++; !confirmed[p.Writes] {
			unconfirmed++
		}
	}
	return reported, unconfirmed
}

var typicalInvariants = []string{
	`ON c AT MOST 1 ROW PER (x)`,
	`ON c AT MOST 1 ROW PER (x, y)`,
	`ON e AT MOST 1 ROW PER (a)`,
	`ON e AT MOST 3 ROWS`,
	`ON s AT MOST 1 ROW PER (n)`,
	`ON c AT MOST 2 OF y PER (x)`,
	`ON s AT MOST 2 OF n`,
	`ON e AT MOST 1 OF b`,
	`ON e AT LEAST 1 ROW PER (a)`,
	`ON c AT LEAST 1 ROW PER (x)`,
	`ON c NO OVERLAP (x, y)`,
	`ON c ANY OF (x IS NOT NULL, y > 0)`,
	`ON c ANY OF (x < y, y = 0)`,
	`ON s ANY OF (n < 2, id = 0)`,
	`AS SELECT 1 FROM p WHERE NOT EXISTS (SELECT 1 FROM e WHERE a = p.id)`,
	`AS SELECT 1 FROM p WHERE v = 1 AND NOT EXISTS (SELECT 1 FROM c WHERE x = p.id)`,
	`AS SELECT 1 FROM c WHERE x NOTNULL AND NOT EXISTS (SELECT 1 FROM p WHERE p.id = c.x AND v = 1)`,
	`AS SELECT 1 FROM c JOIN p ON p.id = x WHERE y > v`,
	`AS SELECT 1 FROM e JOIN p ON id = a WHERE v = 0`,
	`AS SELECT 1 FROM c NATURAL JOIN p WHERE v = y`,
	`AS SELECT 1 FROM c one, c two WHERE one.x = two.x AND one.id <> two.id`,
	`AS SELECT 1 FROM e, e f WHERE e.a = f.b AND e.b = f.a AND e.a <> e.b`,
	`AS SELECT 1 FROM e, e f WHERE e.b = f.a AND NOT EXISTS (SELECT 1 FROM e g WHERE g.a = e.a AND g.b = f.b)`,
	`AS SELECT 1 FROM c WHERE x > y`,
	`AS SELECT 1 FROM s WHERE n > 1`,
	`AS SELECT 1 FROM s JOIN p USING (id) WHERE n > v`,
	`AS SELECT 1 WHERE NOT EXISTS (SELECT 1 FROM p WHERE v = 1)`,
	`AS SELECT 1 FROM e WHERE a NOT IN (SELECT id FROM p)`,
	`AS SELECT 1 FROM c WHERE x NOT IN (SELECT v FROM p)`,
	`AS SELECT 1 FROM c WHERE x IN (SELECT id FROM p WHERE v IS NULL)`,
	`AS SELECT 1 FROM p WHERE v = 0 OR NOT EXISTS (SELECT 1 FROM e WHERE a = id)`,
	`AS SELECT 1 FROM p WHERE NOT EXISTS (SELECT 1 FROM e WHERE a = p.id AND NOT EXISTS (SELECT 1 FROM p q WHERE q.id = b AND q.v = 0))`,
	`AS SELECT 1 FROM p WHERE NOT EXISTS (SELECT 1 FROM e JOIN p q ON q.id = b WHERE a = p.id AND q.v = 1)`,
}

// generator writes random queries over two of the tables.
type generator struct {
	*rand.Rand
	tables  []string
	aliases int
}

var smallColumns = map[string][]string{"p": {"id", "v"}, "c": {"id", "x", "y"}, "e": {"a", "b"}, "s": {"id", "n"}}

func (g *generator) one(of ...string) string { return of[g.IntN(len(of))] }

func (g *generator) query(outer []string, depth int) string {
	var from, own []string
	for range 1 + g.IntN(4)/3 {
		table, alias := g.one(g.tables...), fmt.Sprint("t", g.aliases)
		from, g.aliases = append(from, table+" "+alias), g.aliases+1
		for _, c := range smallColumns[table] {
			own = append(own, alias+"."+c)
		}
	}
	where := g.condition(own, slices.Concat(outer, own), depth)
	if len(outer) > 0 && g.IntN(4) > 0 {
		where += " AND " + g.one(own...) + g.one(" = ", " = ", " IS ") + g.one(outer...)
	}
	return fmt.Sprintf("SELECT %s FROM %s WHERE %s", g.one(own...), strings.Join(from, ", "), where)
}

func (g *generator) condition(own, visible []string, depth int) string {
	switch n := g.IntN(10); {
	case depth == 0 || g.aliases > 4 || n == 0:
		return g.one(own...) + g.one(" = ", " = ", " < ", " <> ", " IS ") + g.one(g.one(visible...), g.one(visible...), g.one("0", "1"))
	case n < 4:
		return g.one("", "", "NOT ") + "(" + g.condition(own, visible, depth-1) + g.one(" AND ", " OR ") + g.condition(own, visible, depth-1) + ")"
	case n < 6:
		return g.one(own...) + g.one(" IN (", " NOT IN (") + g.query(visible, depth-1) + ")"
	default:
		return g.one("NOT ", "NOT ", "") + "EXISTS (" + g.query(visible, depth-1) + ")"
	}
}

func randomInvariants(n int) []string {
	g := &generator{Rand: rand.New(rand.NewPCG(1, 0))}
	definitions := make([]string, n)
	for i := range definitions {
		g.tables, g.aliases = strings.Fields(g.one("p e", "p e", "p s", "e s", "c", "c", "c p")), 0
		definitions[i] = "AS " + g.query(nil, 1+g.IntN(3))
	}
	return definitions
}

func TestAnalysisIsSound(t *testing.T) {
	for name, definitions := range map[string][]string{"typical": typicalInvariants, "random": randomInvariants(*queries)} {
		t.Run(name, func(t *testing.T) {
			var reported, unconfirmed int
			for _, definition := range definitions {
				r, u := bruteForce(t, definition)
				reported, unconfirmed = reported+r, unconfirmed+u
			}
			t.Logf("%d invariants: %d pairs reported, of which brute force could not confirm %d", len(definitions), reported, unconfirmed)
			if unconfirmed == reported {
				t.Error("brute force found nothing")
			}
		})
	}
}
