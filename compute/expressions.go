package compute

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// probe lets SQLite evaluate a table's expressions on a row, in a TEMP table
// with the same columns and no constraints.
type probe struct {
	table     *schema.Table
	put, get  string
	results   int
	generated []int   // columns; their values come first among the results
	checks    int     // where the results of the CHECKs begin
	where     []int   // by key
	terms     [][]int // by key and term
	inputs    []int   // the columns that the expressions read
	found     []value.Value
}

// surrogateBase makes a tuple's number a local id that no dangling one equals.
const surrogateBase = 1 << 60

func (e *Engine) prepareProbe(t *Table) error {
	p, results := newProbe(t.Table)
	var setup []string
	collations := map[string]bool{}
	for _, key := range t.Keys {
		for _, term := range key.Terms {
			collations[term.Collation] = true
		}
	}
	for _, c := range t.Columns {
		collations[c.Collation] = collations[c.Collation] || c.Referenced
	}
	for collation, used := range collations {
		if used && !builtin(collation) {
			setup = append(setup, fmt.Sprintf("CREATE TABLE IF NOT EXISTS %s (v TEXT COLLATE %s PRIMARY KEY) WITHOUT ROWID",
				collationTable(collation), sqlite.Quote(collation)))
		}
	}
	if len(results) > 0 {
		t.probe, setup = p, append(setup, p.statements(results))
	}
	var err error
	for i := 0; i < len(setup) && err == nil; i++ {
		err = e.Conn.Try(setup[i])
	}
	if err == nil && t.probe != nil {
		err = e.Conn.Compiles(p.get)
	}
	return unsupported(t, err)
}

// unsupported turns a statement that does not compile into the refusal of its table.
func unsupported(t *Table, err error) error {
	if !errors.Is(err, sqlite.ErrSQL) {
		return err
	}
	refusal := &schema.Refusal{Table: t.Name, Why: err.Error()}
	if strings.Contains(refusal.Why, "function") || strings.Contains(refusal.Why, "collation") {
		refusal.Or = "register it with synql's Go API"
	}
	return refusal
}

// newProbe returns a probe and the expressions that it must evaluate.
func newProbe(t *schema.Table) (p *probe, results []string) {
	p = &probe{table: t}
	add := func(expr string) int {
		results = append(results, t.Unqualified(expr))
		return len(results) - 1
	}
	for i, c := range t.Columns {
		if c.Generated != "" {
			p.generated = append(p.generated, i)
			add(sqlite.Quote(c.Name))
		}
	}
	p.checks = len(results)
	for _, check := range t.Checks {
		if schema.Volatile(check) {
			check = "1" // it held when the row was written, which is all that SQLite asks
		}
		add("NOT (" + check + ")")
	}
	for _, key := range t.Keys {
		where, terms := 0, make([]int, len(key.Terms))
		if key.Where != "" {
			where = add("(" + key.Where + ") IS TRUE")
		}
		for i, term := range key.Terms {
			if term.Column < 0 {
				terms[i] = add(key.Guard(term.Expr))
			}
		}
		p.where, p.terms = append(p.where, where), append(p.terms, terms)
	}
	for _, expr := range t.Indexed {
		add(expr)
	}
	p.results = len(results)
	return p, results
}

// statements sets the probe's, and returns the one that makes its table.
func (p *probe) statements(results []string) string {
	t := p.table
	var used []int
	for _, expr := range results {
		used = append(used, t.Uses(expr)...)
	}
	var columns, stored []string
	for i, c := range t.Columns {
		column := sqlite.Quote(c.Name) + " " + c.Affinity.TypeName()
		if c.Generated != "" || slices.Contains(used, i) {
			column += " COLLATE " + sqlite.Quote(c.Collation)
		}
		if c.Generated != "" {
			column += " AS (" + c.Generated + ")"
		} else if slices.Contains(used, i) {
			stored = append(stored, sqlite.Quote(c.Name))
			p.inputs = append(p.inputs, i)
		}
		columns = append(columns, column)
	}
	definition := "(_synql_one INTEGER PRIMARY KEY, " + strings.Join(columns, ", ") + ")"
	name := fmt.Sprintf("temp._synql_probe_%x", xxhash.Sum64String(definition))
	p.put = "REPLACE INTO " + name + " (" + strings.Join(append(stored, "_synql_one"), ", ") + ") VALUES (" +
		strings.Repeat("?, ", len(stored)) + "1)"
	p.get = "SELECT " + strings.Join(results, ", ") + " FROM " + name + " AS " + sqlite.Quote(t.Name)
	return "CREATE TABLE IF NOT EXISTS " + name + " " + definition
}

// run fills in a row's generated columns, and returns the results and the CHECKs
// that fail. An expression that raises an error gives a fault and no results.
func (p *probe) run(conn *sqlite.Conn, row []value.Value) (results []value.Value, failed []int, fault string) {
	p.found = p.found[:0]
	for _, column := range p.inputs {
		switch v := row[column]; v.Kind {
		case localID:
			p.found = append(p.found, value.OfInt(surrogateBase+v.N))
		case dangling:
			p.found = append(p.found, value.OfInt(v.N))
		default:
			p.found = append(p.found, v)
		}
	}
	err := conn.Try(p.put, p.found...)
	if p.found = p.found[:0]; err == nil {
		err = conn.TryRows(p.get, nil, func(r sqlite.Row) bool {
			for i := range p.results {
				p.found = append(p.found, r.Value(i))
			}
			return false
		})
	}
	if len(p.found) != p.results {
		if !errors.Is(err, sqlite.ErrSQL) {
			conn.Fail(err)
		}
		return nil, nil, fmt.Sprintf("an expression of the table (%v)", err)
	}
	for i, column := range p.generated {
		row[column] = p.found[i]
	}
	for i := range p.table.Checks {
		if p.found[p.checks+i].N != 0 {
			failed = append(failed, i)
		}
	}
	return p.found, failed, ""
}
