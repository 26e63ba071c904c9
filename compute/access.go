package compute

import (
	"encoding/binary"
	"errors"
	"iter"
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
	table   string
	columns []string // by the model's columns
	key     []string
	where   string
	read    string
	remove  string
	insert  string // up to VALUES
	width   int    // of its rows
	batch   *sqlite.Batch
	stored  []int // the columns of insert
	updates map[string]string
	lookups map[*schema.Ref]string
	args    []value.Value

	ahead     sqlite.Ahead
	aheadFrom int64
	rows      []aheadRow // from aheadFrom on
}

func newAccess(conn *sqlite.Conn, model *schema.Table, actual *schema.Binding) *Access {
	a := &Access{conn: conn, actual: actual, Gone: !actual.Replicated(), Missing: make([]bool, len(model.Columns))}
	if a.Gone {
		a.actual, a.key = model.Binding, make([]string, max(1, len(handleWires(model.Binding))-1)) // its journal is still read
		return a
	}
	a.table, a.updates, a.lookups = "main."+sqlite.Quote(actual.Name), map[string]string{}, map[*schema.Ref]string{}
	a.Affinities, a.Rekeyed = make([]schema.Affinity, len(model.Columns)), !slices.Equal(handleWires(model.Binding), handleWires(actual))
	var inserted []string
	for i, wire := range model.ColumnWires {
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
		} else {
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

// aheadRow is a row that was read along with an earlier one, and can be had once.
type aheadRow struct {
	values []value.Value
	known  bool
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

// Read returns the row with a handle, using the room in into, or nil.
func (a *Access) Read(handle int64, into []value.Value) []value.Value {
	if a.Gone {
		return nil
	}
	if !a.actual.WithoutRowid {
		if a.ahead.Walking(handle) && !a.hasAhead(handle) {
			a.readAhead(handle)
		}
		if a.hasAhead(handle) {
			row := &a.rows[handle-a.aheadFrom]
			row.known = false
			return append(into[:0], row.values...)
		}
	}
	a.args = a.appendKey(a.args[:0], handle)
	for r := range a.conn.Rows(a.read, a.args...) {
		// A key that is only equal by its collation has another handle.
		if !a.actual.WithoutRowid || slices.Equal(a.args, values(r, 0, len(a.key), nil)) {
			return values(r, len(a.key), len(a.columns), into)
		}
	}
	return nil
}

func (a *Access) hasAhead(handle int64) bool {
	i := uint64(handle - a.aheadFrom)
	return i < uint64(len(a.rows)) && a.rows[i].known
}

func (a *Access) readAhead(from int64) {
	a.aheadFrom, a.rows = from, a.rows[:cap(a.rows)]
	if a.rows == nil {
		a.rows = make([]aheadRow, sqlite.AheadRows)
	}
	for i := range a.rows {
		a.rows[i].known = false
	}
	size := 0
	for r := range a.conn.Rows(a.selecting(a.columns)+" WHERE "+a.key[0]+" BETWEEN ?1 AND ?1 + ?2", value.OfInt(from), value.OfInt(sqlite.AheadRows-1)) {
		row := &a.rows[r.Int(0)-from]
		row.values, row.known = values(r, 1, len(a.columns), row.values), true
		for _, v := range row.values {
			size += len(v.S)
		}
		if size > sqlite.AheadBytes {
			break
		}
	}
}

// Forget drops the rows that were read ahead, as the table may have been written since.
func (a *Access) Forget() { a.rows = a.rows[:0] }

// Scan yields every row with its handle. A row is valid until the next.
func (a *Access) Scan() iter.Seq2[int64, []value.Value] {
	return func(yield func(int64, []value.Value) bool) {
		if a.Gone {
			return
		}
		var row []value.Value
		for r := range a.conn.Rows(a.selecting(a.columns) + " NOT INDEXED") {
			if row = values(r, len(a.key), len(a.columns), row); !yield(a.handleOf(r), row) {
				return
			}
		}
	}
}

// Handles yields the handle of every row.
func (a *Access) Handles() iter.Seq[int64] {
	return func(yield func(int64) bool) {
		for r := range a.conn.Rows(a.selecting(nil) + " NOT INDEXED") {
			if !yield(a.handleOf(r)) {
				return
			}
		}
	}
}

// Count returns the number of rows.
func (a *Access) Count() int { return int(a.conn.Int("SELECT count(*) FROM " + a.table)) }

// Empty reports whether the table has no row.
func (a *Access) Empty() bool { return a.conn.Int("SELECT 1 FROM "+a.table+" LIMIT 1") == 0 }

// Clear deletes every row.
func (a *Access) Clear() { a.conn.Exec("DELETE FROM " + a.table) }

// Parent finds the row of this table that a child's values refer to, as SQLite
// would, and returns its handle and its own values for the reference.
func (a *Access) Parent(ref *schema.Ref, child []value.Value) (handle int64, parents []value.Value) {
	if a.lookups[ref] == "" {
		var columns []string
		for _, column := range ref.ParentColumns {
			columns = append(columns, a.columns[column])
		}
		a.lookups[ref] = a.selecting(columns) + " WHERE " + strings.Join(columns, " = ? AND ") + " = ?"
	}
	for r := range a.conn.Rows(a.lookups[ref], child...) {
		return a.handleOf(r), values(r, len(a.key), len(child), nil)
	}
	return 0, nil
}

// handleFor returns the handle that a row's own values give it, if they do.
func (a *Access) handleFor(row []value.Value) (int64, bool) {
	if a.actual.HiddenRowid() {
		return 0, false
	}
	if a.actual.Alias >= 0 {
		return row[a.actual.Alias].N, true
	}
	var key []value.Value
	for _, term := range a.actual.PrimaryKey() {
		key = append(key, row[term.Column])
	}
	return a.Handle(key)
}

// insertRow may hold the row back until flushInserts.
func (a *Access) insertRow(handle int64, row []value.Value) error {
	a.args = a.args[:0]
	for _, column := range a.stored {
		a.args = append(a.args, row[column])
	}
	if a.actual.HiddenRowid() {
		a.args = append(a.args, value.OfInt(handle))
	}
	if a.batch == nil {
		a.batch = a.conn.NewBatch(a.insert, a.width)
	}
	if a.batch.Add(a.args...) {
		return a.batch.Flush()
	}
	return nil
}

func (a *Access) flushInserts() error {
	if a.Forget(); a.batch == nil {
		return nil
	}
	return a.batch.Flush()
}

// updateRow sets only the changed columns, so that the right UPDATE OF triggers fire.
func (a *Access) updateRow(handle int64, row []value.Value, changed []int) error {
	id := make([]byte, 0, 32)
	a.args = a.args[:0]
	for _, column := range changed {
		id, a.args = binary.AppendUvarint(id, uint64(column)), append(a.args, row[column])
	}
	sql := a.updates[string(id)]
	if sql == "" {
		var set []string
		for _, column := range changed {
			set = append(set, a.columns[column]+" = ?")
		}
		sql = a.verb("UPDATE") + " " + a.table + " SET " + strings.Join(set, ", ") + a.where
		a.updates[string(id)] = sql
	}
	a.args = a.appendKey(a.args, handle)
	return a.conn.Try(sql, a.args...)
}

func (a *Access) deleteRow(handle int64) {
	a.args = a.appendKey(a.args[:0], handle)
	a.conn.Exec(a.remove, a.args...)
}

// Writable returns why synql could not write the table's rows, if it could not.
func (a *Access) Writable() error {
	if err := a.conn.Compiles(a.insert + " (?" + strings.Repeat(", ?", a.width-1) + ")"); err != nil {
		return err
	}
	return errors.Join(a.conn.Compiles(a.read), a.conn.Compiles(a.remove))
}
