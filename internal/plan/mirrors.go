package plan

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// sampleSize is how many entries of an index are compared with a table's rows.
const sampleSize = 24

// matcher finds out what an FTS5 table copies from an ordinary one.
type matcher struct {
	conn *sqlite.Conn
	schema.FTS
	// entries are a sample: each is the rowid, and then the columns. Only a Stored index has any.
	entries [][]value.Value
}

func newMatcher(conn *sqlite.Conn, fts schema.FTS) *matcher {
	x := &matcher{conn: conn, FTS: fts}
	if fts.Storage == schema.Stored {
		x.entries = x.rows(fmt.Sprintf("SELECT rowid, * FROM main.%s WHERE rowid >= 0 LIMIT %d", sqlite.Quote(fts.Name), sampleSize), len(fts.Columns)+1)
	}
	return x
}

// rows finds none if the index needs a tokenizer of the program's own.
func (x *matcher) rows(query string, width int, args ...value.Value) (rows [][]value.Value) {
	_ = x.conn.TryRows(query, args, func(r sqlite.Row) bool {
		row := make([]value.Value, width)
		for i := range row {
			row[i] = r.Value(i)
		}
		rows = append(rows, row)
		return true
	})
	return rows
}

// position returns where an entry of the sample has a column.
func (x *matcher) position(name string) int {
	return 1 + slices.IndexFunc(x.Columns, func(column string) bool { return schema.Fold(column) == schema.Fold(name) })
}

func asText(v value.Value) string {
	if v.IsNull() || v.Kind == value.Text || v.Kind == value.Blob {
		return v.S
	}
	return fmt.Sprint(v)
}

// joined returns the row of each entry of the sample, or nil where there is none.
func (x *matcher) joined(m *schema.Mirror) (rows [][]value.Value, found int) {
	query := "SELECT * FROM main." + sqlite.Quote(m.Table.Name) + " WHERE " + m.Source(m.Key) + " = ?"
	rows = make([][]value.Value, len(x.entries))
	for i, entry := range x.entries {
		if match := x.rows(query, m.Table.Declared(), entry[x.position(m.Key.Index)]); len(match) > 0 {
			rows[i], found = match[0], found+1
		} else if i-found >= (len(x.entries)+1)/2 {
			break
		}
	}
	return rows, found
}

// agreement counts the entries in which a pair has the same text, and those in which it has different texts.
func (x *matcher) agreement(p schema.Pair, rows [][]value.Value) (same, different int) {
	for i, row := range rows {
		if row == nil || p.Column < 0 {
			continue
		}
		if text := asText(x.entries[i][x.position(p.Index)]); text != asText(row[p.Column]) {
			different++
		} else if text != "" {
			same++
		}
	}
	return same, different
}

// keys returns the ways in which an entry could name a row, the likeliest first.
func (x *matcher) keys(b *schema.Binding) (keys []schema.Pair) {
	var unique []int
	if !b.WithoutRowid {
		unique = []int{b.Alias}
	}
	if x.Storage == schema.External {
		if column := b.Find(x.ContentRowid); column >= 0 {
			unique = []int{column}
		}
	}
	rowids := slices.Clone(unique)
	for _, u := range b.Uniques {
		if len(u.Terms) == 1 && u.Terms[0].Column >= 0 && u.Where == "" {
			unique = append(unique, u.Terms[0].Column)
		}
	}
	for _, name := range x.Columns {
		for _, column := range unique {
			own := runTogether(singularEnd(b.Name))
			if column >= 0 {
				own += runTogether(b.Columns[column].Name)
			}
			named := slices.Contains([]string{"id", "docid", own, own + "id"}, runTogether(name)) && column == unique[0] ||
				column >= 0 && (schema.Fold(name) == schema.Fold(b.Columns[column].Name) || runTogether(name) == own)
			isID := identifiers.ends(name) || strings.HasSuffix(schema.Fold(name), "id") || vocabularyOf("key pk").ends(name)
			if x.Storage == schema.Stored && isID && (named || len(x.entries) >= sampleSize) {
				keys = append(keys, schema.Pair{Index: name, Column: column})
			}
		}
	}
	for _, column := range rowids {
		keys = append(keys, schema.Pair{Index: "rowid", Column: column})
	}
	if x.Storage == schema.Stored && len(x.entries) > 0 { // a name or a path can be the key too
		for _, name := range x.Columns {
			if column := b.Find(name); column >= 0 && slices.Contains(unique, column) {
				keys = append(keys, schema.Pair{Index: name, Column: column})
			}
		}
	}
	return keys
}

// match returns how the index copies the most of a table's columns, or nil. Values decide, and names where there are none.
func (x *matcher) match(b *schema.Binding) (best *schema.Mirror) {
	if x.Storage == schema.External && schema.Fold(x.Content) != schema.Fold(b.Name) {
		return nil
	}
	most := -1
	for _, key := range x.keys(b) {
		m := &schema.Mirror{FTS: x.FTS, Table: b, Key: key}
		rows, found := x.joined(m)
		if 2*found < len(x.entries) {
			continue
		}
		for _, name := range x.Columns {
			column := x.copied(b, name, rows)
			// If a column's own namesake is in the index, another that has the same text has it by chance.
			if column >= 0 && name != key.Index && (column == b.Find(name) || x.position(b.Columns[column].Name) == 0) {
				m.Pairs = append(m.Pairs, schema.Pair{Index: name, Column: column})
			}
		}
		if covered := len(x.Columns) - len(m.Own()); covered > most && covered > 0 && (x.Storage == schema.Stored || len(m.Own()) == 0) {
			best, most = m, covered
		}
	}
	return best
}

// copied returns the table's column that a column of the index copies, or -1.
func (x *matcher) copied(b *schema.Binding, name string, rows [][]value.Value) int {
	if column := b.Find(name); column >= 0 && column < b.Declared() {
		if same, different := x.agreement(schema.Pair{Index: name, Column: column}, rows); same >= different {
			return column
		}
	}
	for column := range b.Declared() {
		if same, different := x.agreement(schema.Pair{Index: name, Column: column}, rows); same > different && b.Affinity(column) != schema.NumericAffinity {
			return column
		}
	}
	return -1
}

// inStep reports whether the index has just one entry for each row, and that with the row's values, as far as it shows them.
func (x *matcher) inStep(m *schema.Mirror) (is bool, rows int64) {
	index, table, same := "main."+sqlite.Quote(m.Name), "main."+sqlite.Quote(m.Table.Name), "1"
	key := sqlite.Quote(m.Key.Index)
	switch {
	case m.Storage != schema.Stored && !m.Sized:
		return m.Storage == schema.External, 0
	case m.Storage != schema.Stored:
		index, key = "main."+sqlite.Quote(m.Name+"_docsize"), "id"
	case len(m.Pairs) > 0:
		same = m.Each(m.Pairs, "CAST(coalesce(entry.%[1]s, '') AS TEXT) = CAST(coalesce(source.%[2]s, '') AS TEXT)", " AND ")
	}
	counts := x.rows(fmt.Sprintf("SELECT count(*), count(DISTINCT CASE WHEN %s THEN source.%s END), (SELECT count(*) FROM %s) "+
		"FROM %s AS entry LEFT JOIN %[3]s AS source ON source.%[2]s = entry.%[5]s", same, m.Source(m.Key), table, index, key), 3)
	if len(counts) == 0 {
		return false, 0
	}
	return counts[0][0] == counts[0][1] && counts[0][1] == counts[0][2], counts[0][0].N
}

// searchIndex reads INDEX=TABLE, or INDEX=TABLE(KEY=COLUMN, COLUMN=COLUMN, ...).
func (c chooser) searchIndex(spec string) error {
	indexName, rest, ok := strings.Cut(spec, "=")
	if !ok {
		return errors.New("write it as INDEX=TABLE, or as INDEX=TABLE(rowid=COLUMN, COLUMN=COLUMN, ...)")
	}
	tableName, list, listed := strings.Cut(strings.TrimSuffix(rest, ")"), "(")
	if c.layout.Table(rest) != nil {
		tableName, listed = rest, false
	}
	index, err := c.table(strings.TrimSpace(indexName))
	if err != nil {
		return err
	}
	b, err := c.table(strings.TrimSpace(tableName))
	if err != nil {
		return err
	}
	x, err := c.matcherFor(index, b)
	if err != nil {
		return err
	}
	var m *schema.Mirror
	if was := c.settings[schema.SearchIndex.Key(index.Wire)]; listed {
		m, err = x.stated(b, list)
	} else if strings.HasPrefix(was, b.Wire+"\x00") {
		return nil
	} else if m = x.match(b); m == nil {
		err = fmt.Errorf("neither names nor values show what %q copies from %q; list it, as in %s=%s(rowid=COLUMN, COLUMN=COLUMN)", index.Name, b.Name, index.Name, b.Name)
	}
	if err == nil {
		c.settings[schema.SearchIndex.Key(index.Wire)], c.settings[schema.Needs.Key(schema.SearchIndexes)] = m.Setting(), schema.Yes
	}
	return err
}

func (c chooser) matcherFor(index, b *schema.Binding) (*matcher, error) {
	for _, v := range c.objects.VirtualTables() {
		switch fts, ok := v.FTS(); {
		case v.Name != index.Name || !ok:
		case b.Local != "":
			return nil, fmt.Errorf("%q stays at home", b.Name)
		case v.Fed(b.Name):
			return nil, errors.New("the program's triggers fill it, and merges repeat those already")
		case fts.Storage == schema.External && schema.Fold(fts.Content) != schema.Fold(b.Name):
			return nil, fmt.Errorf("it reads its text from %q", fts.Content)
		default:
			return newMatcher(c.conn, fts), nil
		}
	}
	return nil, fmt.Errorf("%q is no FTS5 table", index.Name)
}

// stated reads a list of pairs, and refuses one by which merges would overwrite text that is in the index alone.
func (x *matcher) stated(b *schema.Binding, list string) (*schema.Mirror, error) {
	var pairs []schema.Pair
	for item := range strings.SplitSeq(list, ",") {
		name, source, renamed := strings.Cut(item, "=")
		if name = strings.TrimSpace(name); !renamed {
			source = name
		}
		column, err := b.Column(strings.TrimSpace(source))
		if schema.Fold(strings.TrimSpace(source)) == "rowid" && err != nil && !b.WithoutRowid {
			column, err = b.Alias, nil
		}
		if schema.Fold(name) == "rowid" && pairs == nil {
			name = "rowid"
		} else if x.position(name) == 0 {
			err = schema.NotFound("column of the index", name, x.Columns)
		}
		if err != nil {
			return nil, err
		}
		pairs = append(pairs, schema.Pair{Index: name, Column: column})
	}
	m := &schema.Mirror{FTS: x.FTS, Table: b, Key: pairs[0], Pairs: pairs[1:]}
	unique := func(u schema.UniqueDef) bool { return len(u.Terms) == 1 && u.Terms[0].Column == m.Key.Column }
	rows, found := x.joined(m)
	switch {
	case m.Key.Column != b.Alias && m.Key.Column >= 0 && !slices.ContainsFunc(b.Uniques, unique):
		return nil, fmt.Errorf("the first pair finds a row's entry, and %s is no unique key", m.Source(m.Key))
	case x.Storage != schema.Stored && (!m.ByRowid() || len(m.Own()) > 0):
		return nil, errors.New("the index keeps no text, so it needs its rowid first, and then all of its columns")
	case 2*found < len(x.entries):
		return nil, fmt.Errorf("most entries name no row of %q by %q", b.Name, m.Key.Index)
	}
	for _, p := range m.Pairs {
		if same, different := x.agreement(p, rows); different > same {
			return nil, fmt.Errorf("in most entries %q is no copy of %s", p.Index, m.Source(p))
		}
	}
	return m, nil
}

// statedMirrors returns the arguments of --search-index. It goes by the settings, since a model does not describe virtual tables.
func statedMirrors(m *schema.Model) (specs []string) {
	for _, index := range m.Layout.Tables {
		parts := strings.Split(m.Settings[schema.SearchIndex.Key(index.Wire)], "\x00")
		at := slices.IndexFunc(m.Tables, func(t *schema.Table) bool { return slices.Contains(t.Wires, parts[0]) })
		if index.Dropped || at < 0 {
			continue
		}
		var pairs []string
		for i := 1; i+1 < len(parts); i += 2 {
			if column := slices.Index(m.Tables[at].ColumnWires, parts[i+1]); column >= 0 {
				pairs = append(pairs, parts[i]+"="+m.Tables[at].Columns[column].Name)
			} else if parts[i+1] == "" {
				pairs = append(pairs, parts[i]+"=rowid")
			}
		}
		specs = append(specs, index.Name+"="+m.Tables[at].Name+"("+strings.Join(pairs, ",")+")")
	}
	return specs
}
