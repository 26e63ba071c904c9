package compute

import (
	"encoding/binary"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// Access reads and writes one of the application's tables. It names a row by
// its handle: the rowid, or in a WITHOUT ROWID table a number that _synql_key
// gives to its primary key.
type Access struct {
	// Gone is set if the table cannot be read, and Missing for each column that cannot.
	Gone    bool
	Missing []bool
	// Affinities are those that the columns have now.
	Affinities []schema.Affinity
	// Rekeyed is set if a migration has changed what the handles are.
	Rekeyed bool

	conn    *sqlite.Conn
	actual  *schema.Binding
	alias   int // the model's column that is the rowid, or -1
	table   string
	columns []string // by the model's columns
	key     []string
	where   string
	read    string
	remove  string
	insert  string // up to VALUES
	width   int    // of its rows
	stored  []int  // the columns of insert
	updates map[string]string
	lookups map[*schema.Ref]string
	args    []value.Value

	ahead     sqlite.Ahead
	walk      *sqlite.Walk
	aheadFrom int64
	rows      []aheadRow // from aheadFrom on
	texts     value.Arena
}

func newAccess(conn *sqlite.Conn, model *schema.Table, actual *schema.Binding) *Access {
	a := &Access{conn: conn, actual: actual, alias: model.Alias, Gone: !actual.Replicated(), Missing: make([]bool, len(model.Columns))}
	if a.Gone {
		a.actual, a.key = model.Binding, make([]string, max(1, len(handleWires(model.Binding))-1)) // its journal is still read
		return a
	}
	a.table, a.updates, a.lookups = "main."+sqlite.Quote(actual.Name), map[string]string{}, map[*schema.Ref]string{}
	a.Affinities, a.Rekeyed = make([]schema.Affinity, len(model.Columns)), !slices.Equal(handleWires(model.Binding), handleWires(actual))
	var inserted []string
	for i, wire := range model.ColumnWires {
		if i == model.Declared() && !actual.WithoutRowid {
			a.columns, a.Affinities[i] = append(a.columns, actual.Rowid()), schema.NumericAffinity
			a.stored, inserted = append(a.stored, i), append(inserted, a.columns[i])
			continue
		}
		at := slices.Index(actual.ColumnWires, wire)
		if a.Missing[i] = at < 0; a.Missing[i] {
			a.columns = append(a.columns, "NULL")
			continue
		}
		a.columns = append(a.columns, sqlite.Quote(actual.Columns[at].Name))
		a.Affinities[i] = actual.Affinity(at)
		if model.Columns[i].Generated == "" {
			a.stored, inserted = append(a.stored, i), append(inserted, a.columns[i])
		}
	}
	var conditions []string
	if actual.WithoutRowid {
		for _, term := range actual.PrimaryKey() {
			a.key = append(a.key, sqlite.Quote(actual.Columns[term.Column].Name))
			conditions = append(conditions, a.key[len(a.key)-1]+" = ? COLLATE "+sqlite.Quote(term.Collation))
		}
	} else {
		a.key = []string{actual.Rowid()}
		if actual.Alias >= 0 {
			a.key[0] = sqlite.Quote(actual.Columns[actual.Alias].Name)
		} else if !model.Implicit {
			inserted = append(inserted, a.key[0])
		}
		conditions = []string{a.key[0] + " = ?"}
	}
	a.where = " WHERE " + strings.Join(conditions, " AND ")
	a.read, a.remove = a.selecting(a.columns)+a.where, "DELETE FROM "+a.table+a.where
	a.insert = a.verb("INSERT") + " INTO " + a.table + " (" + strings.Join(inserted, ", ") + ") VALUES"
	a.width = max(1, len(inserted))
	return a
}

// handleWires describes what makes a table's handles.
func handleWires(b *schema.Binding) (wires []string) {
	if b.WithoutRowid {
		wires = []string{""}
	}
	if !b.HiddenRowid() {
		for _, term := range b.PrimaryKey() {
			wires = append(wires, b.ColumnWires[term.Column])
		}
	}
	return wires
}

// verb overrides an ON CONFLICT clause, which would replace or ignore rows
// behind our back. It would override those in triggers too, so only if there is one.
func (a *Access) verb(verb string) string {
	if a.actual.OnConflict {
		return verb + " OR ABORT"
	}
	return verb
}

func (a *Access) selecting(columns []string) string {
	return "SELECT " + strings.Join(slices.Concat(a.key, columns), ", ") + " FROM " + a.table
}

// Handle returns the handle of a row's key.
func (a *Access) Handle(key []value.Value) (int64, bool) {
	switch {
	case len(key) != len(a.key):
		return 0, false
	case !a.actual.WithoutRowid:
		return key[0].N, key[0].Kind == value.Int
	}
	data := binary.AppendUvarint(nil, uint64(a.actual.Num))
	for _, v := range key {
		data = value.Append(data, v)
	}
	handle := a.conn.Int("SELECT handle FROM _synql_key WHERE key = ?", value.Borrow(data))
	if handle == 0 {
		a.conn.Exec("INSERT INTO _synql_key VALUES (NULL, ?)", value.Borrow(data))
		handle = a.conn.Int("SELECT last_insert_rowid()")
	}
	return handle, true
}

// Key is the inverse of Handle.
func (a *Access) Key(handle int64) []value.Value { return a.appendKey(nil, handle) }

func (a *Access) appendKey(key []value.Value, handle int64) []value.Value {
	if !a.actual.WithoutRowid {
		return append(key, value.OfInt(handle))
	}
	r := value.NewReader(a.conn.Value("SELECT key FROM _synql_key WHERE handle = ?", value.OfInt(handle)).S)
	r.Uint()
	for range a.key {
		key = append(key, r.Value())
	}
	return key
}

func (a *Access) handleOf(r sqlite.Row) int64 {
	if !a.actual.WithoutRowid {
		return r.Int(0)
	}
	handle, _ := a.Handle(values(r, 0, len(a.key), nil))
	return handle
}

func values(r sqlite.Row, from, n int, into []value.Value) []value.Value {
	into = slices.Grow(into[:0], n)[:n]
	for i := range into {
		into[i] = r.Value(from + i)
	}
	return into
}
