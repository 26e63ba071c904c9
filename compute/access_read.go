package compute

import (
	"cmp"
	"errors"
	"iter"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// aheadRow is a row that was read along with an earlier one, and can be had once.
type aheadRow struct {
	values []value.Value
	known  bool
}

// Read returns the row with a handle, reusing the memory of into, or nil.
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
		a.rows, a.walk = make([]aheadRow, sqlite.AheadRows), a.conn.NewWalk(a.table, a.key[0], slices.Concat(a.key, a.columns))
	}
	for i := range a.rows {
		a.rows[i].known = false
	}
	size := 0
	for r := range a.walk.Rows(from, max(from, from+sqlite.AheadRows-1)) {
		row := &a.rows[r.Int(0)-from]
		row.values, row.known = slices.Grow(row.values[:0], len(a.columns))[:len(a.columns)], true
		for i := range row.values {
			row.values[i] = r.ValueIn(&a.texts, 1+i)
			size += len(row.values[i].S)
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

// BlankTail returns those of the table's last columns that have their default
// in every row, except for the rows where written says otherwise.
func (a *Access) BlankTail(written func(handle int64, column int) bool) (columns []int) {
	for _, c := range slices.Backward(a.actual.Columns) {
		column := slices.Index(a.columns, sqlite.Quote(c.Name))
		if column < 0 {
			continue // it is new
		}
		blank := true
		err := a.conn.TryRows(a.selecting(nil)+" WHERE "+a.columns[column]+" IS NOT ("+cmp.Or(c.Default, "NULL")+")", nil, func(r sqlite.Row) bool {
			blank = written(a.handleOf(r), column)
			return blank
		})
		if !errors.Is(err, sqlite.ErrSQL) { // a default may call the application's own function
			a.conn.Fail(err)
		}
		if !blank || err != nil {
			break
		}
		columns = append(columns, column)
	}
	return columns
}

// Count returns the number of rows.
func (a *Access) Count() int { return int(a.conn.Int("SELECT count(*) FROM " + a.table)) }

// Empty reports whether the table has no row.
func (a *Access) Empty() bool { return a.conn.Int("SELECT 1 FROM "+a.table+" LIMIT 1") == 0 }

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
