package plan

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
)

// keyColumns reads TABLE(COLUMN, ...).
func (c chooser) keyColumns(spec string) (b *schema.Binding, columns []int, err error) {
	err = errors.New("write it as TABLE(COLUMN, ...)")
	inner, closed := strings.CutSuffix(strings.TrimSpace(spec), ")")
	if !closed {
		return nil, nil, err
	}
	for _, parts := range slices.Backward(cuts(inner, "(")) {
		if b, err = c.table(strings.TrimSpace(parts[0])); err != nil {
			continue
		}
		if b.Local != "" {
			return nil, nil, fmt.Errorf("%q stays at home", b.Name)
		}
		for name := range strings.SplitSeq(parts[1], ",") {
			column, err := b.Column(strings.TrimSpace(name))
			if err != nil {
				return nil, nil, err
			}
			if !slices.Contains(columns, column) {
				columns = append(columns, column)
			}
		}
		return b, columns, nil
	}
	return nil, nil, err
}

func (c chooser) key(spec string) error {
	b, columns, err := c.keyColumns(spec)
	if err != nil {
		return err
	}
	var wires []string
	for _, column := range columns {
		wires = append(wires, b.ColumnWires[column])
	}
	slices.Sort(wires)
	c.settings[schema.StatedKey.Key(b.Wire, schema.Join(wires...))] = schema.Yes
	c.settings[schema.Needs.Key(schema.StatedKeys)] = schema.Yes
	return nil
}

func (c chooser) verifyKey(m *schema.Model, spec string) error {
	b, columns, _ := c.keyColumns(spec)
	t := m.ByNum(b.Num)
	for _, column := range columns {
		switch c := t.Columns[column]; {
		case t.KeyIdentity:
			return errors.New("the rows of an AQL table are known by their primary key")
		case t.IsLocalID(column):
			return fmt.Errorf("each replica numbers %q for itself; if the ids mean the same everywhere, give --shared-id and --merge-duplicates", c.Name)
		case c.Generated != "":
			return fmt.Errorf("%q is generated; name the columns that it is made of", c.Name)
		case c.Merge != "":
			return fmt.Errorf("%q has a merge type, so it cannot be in a key", c.Name)
		}
	}
	return nil
}

func statedKeys(m *schema.Model) (specs []string) {
	for _, t := range m.Tables {
		for _, key := range t.Keys {
			if key.Stated != "" {
				specs = append(specs, key.Name)
			}
		}
	}
	return specs
}

var (
	// identifiers are given to a thing by its source, so two replicas that fetch it store the same one.
	identifiers = vocabularyOf("guid uid uuid identifier urn")
	// chronicles have a row for each time that something happened to a thing.
	chronicles = vocabularyOf("history log visit revision version change event audit activity request hit click queue job deleted grave tombstone")
)

// manyRows is from how many rows on it is no chance that all have different values.
const manyRows = 20

// programKeys proposes a key where the program looks rows up by a name that no two of them have.
func programKeys(s survey) (advice []Advice) {
	for _, t := range s.Model.Tables {
		if t.KeyIdentity || slices.ContainsFunc(t.Keys, func(key *schema.Key) bool { return key.Stated != "" || !generatedKey(t, key) }) {
			continue
		}
		var best Advice
		for _, k := range candidateKeys(s, t) {
			if a, ok := k.judge(s); ok && (best.Flag == "" || a.Sure && !best.Sure) {
				best = a
			}
		}
		if best.Flag != "" {
			advice = append(advice, best)
		}
	}
	return advice
}

// candidateKey is a column that names a thing, with the references beside it in an index.
type candidateKey struct {
	table   *schema.Table
	name    int
	columns []int
	indexed bool
}

// candidateKeys returns the indexed ones first, and among those identifiers before addresses.
func candidateKeys(s survey, t *schema.Table) (keys []candidateKey) {
	names := func(column int) bool {
		c := t.Columns[column]
		return !numeric(c) && c.Generated == "" && c.Merge == "" && !t.InRef(column) && !t.InKey(column) && (identifiers.ends(c.Name) || addresses.ends(c.Name))
	}
	for _, index := range s.objects.Indexes(s.conn, t.Name) {
		var columns []int
		for _, term := range index.Terms {
			columns = append(columns, term.Column)
		}
		if slices.Contains(columns, -1) || index.Where != "" {
			continue
		}
		if rest := slices.DeleteFunc(slices.Clone(columns), t.InRef); len(rest) == 1 && names(rest[0]) {
			keys = append(keys, candidateKey{t, rest[0], columns, true})
		}
	}
	for column := range t.Declared() {
		if names(column) {
			keys = append(keys, candidateKey{t, column, []int{column}, false})
		}
	}
	rank := func(k candidateKey) int {
		return map[bool]int{true: 0, false: 2}[k.indexed] + map[bool]int{true: 0, false: 1}[identifiers.ends(t.Columns[k.name].Name)]
	}
	slices.SortStableFunc(keys, func(a, b candidateKey) int { return cmp.Compare(rank(a), rank(b)) })
	return keys
}

// count returns how many rows have the key, and whether they all differ in it.
func (k candidateKey) count(conn *sqlite.Conn) (rows int64, distinct bool) {
	var quoted []string
	for _, column := range k.columns {
		quoted = append(quoted, sqlite.Quote(k.table.Columns[column].Name))
	}
	query := fmt.Sprintf("SELECT sum(n), max(n) FROM (SELECT count(*) AS n FROM main.%s WHERE %s <> '' GROUP BY %s)",
		sqlite.Quote(k.table.Name), sqlite.Quote(k.table.Columns[k.name].Name), strings.Join(quoted, ", "))
	_ = conn.TryRows(query, nil, func(row sqlite.Row) bool { // it fails if the column has a collation of the program's own
		rows, distinct = row.Int(0), row.Int(1) <= 1
		return false
	})
	return rows, distinct
}

// isOwn reports whether the column names the row itself, as guid and item_guid do in items, and parent_guid does not.
func (k candidateKey) isOwn() bool {
	parts := words(k.table.Columns[k.name].Name)
	return len(parts) == 1 || strings.HasSuffix(runTogether(singularEnd(k.table.Name)), strings.Join(parts[:len(parts)-1], ""))
}

func (k candidateKey) judge(s survey) (Advice, bool) {
	t, name := k.table, k.table.Columns[k.name].Name
	chronicle := chronicles.in(t.Name) && !identifiers.ends(name) || slices.ContainsFunc(t.Columns, func(c *schema.Column) bool {
		return vocabularyOf("revision rev").ends(c.Name)
	})
	if chronicle || !k.indexed && !k.isOwn() {
		return Advice{}, false
	}
	rows, distinct := k.count(s.conn)
	if !distinct || !k.indexed && rows < manyRows {
		return Advice{}, false
	}
	spec := t.Name + "(" + strings.ReplaceAll(t.Names(k.columns), ", ", ",") + ")"
	text := fmt.Sprintf("The program seems to keep %q unique in %q, though no constraint says so. If two people add the same one, there will be two rows.",
		t.Names(k.columns), t.Name)
	return Advice{text, Choice{"key", spec}, k.indexed && len(t.Keys) == 0 && k.isOwn() && k.isSafe(s, rows), t}, true
}

// isSafe reports whether two rows with the key could hardly be two things.
func (k candidateKey) isSafe(s survey, rows int64) bool {
	t, name := k.table, k.table.Columns[k.name].Name
	outside := slices.DeleteFunc(slices.Clone(t.Refs), func(r *schema.Ref) bool { return slices.Contains(k.columns, r.Columns[0]) })
	if people.ends(singularEnd(t.Name)) || slices.ContainsFunc(outside, func(r *schema.Ref) bool { return people.ends(singularEnd(r.Parent.Name)) }) {
		return false
	}
	if !vocabularyOf("guid identifier").ends(name) { // a uid may be a user's, and one address can be in two lists
		return rows >= manyRows && len(outside) == 0 && !chronicles.in(t.Name)
	}
	// Where another table is looked up by the column too, this one may hold several rows for each of that one's.
	shared := slices.ContainsFunc(s.Model.Tables, func(other *schema.Table) bool {
		column := other.Find(name)
		return other != t && column >= 0 &&
			slices.ContainsFunc(s.objects.Indexes(s.conn, other.Name), func(index schema.Index) bool { return index.Terms[0].Column == column })
	})
	return rows >= manyRows || !shared && !chronicles.in(t.Name)
}
