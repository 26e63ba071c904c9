package compute

import (
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/value"
)

// updateRun is the updates of rows in a row that change the same columns. One
// statement does them all, since SQLite then walks the table and does not seek each row.
type updateRun struct {
	table   *Table
	first   int64 // handle
	columns []int
	values  []value.Value // row by row
}

const (
	runRows    = 32
	runColumns = 16
	runBytes   = 4 << 10 // of a value
)

// joinRun holds back the update of a row to have, and reports whether it could: nothing may depend on its moment.
func (a *applier) joinRun(t *Table, handle int64) bool {
	r := &a.updating
	if r.table != t || handle != r.first+int64(len(r.values)/len(r.columns)) || !slices.Equal(r.columns, a.changed) {
		a.flushRun()
		if t.WithoutRowid || t.probe != nil || len(a.effects.list) > 0 || len(a.changed) > runColumns ||
			slices.ContainsFunc(a.changed, func(column int) bool { return column == t.alias || t.InKey(column) }) {
			return false
		}
		r.table, r.first, r.columns = t, handle, append(r.columns[:0], a.changed...)
	}
	large := false
	for _, column := range r.columns {
		r.values, large = append(r.values, a.have[column]), large || len(a.have[column].S) > runBytes
	}
	if large || len(r.values) == runRows*len(r.columns) {
		a.flushRun()
	}
	return true
}

func (a *applier) flushRun() {
	r := &a.updating
	t, width := r.table, len(r.columns)
	if t == nil {
		return
	}
	if len(r.values) == runRows*width {
		a.fail(t, a.Conn.Try(t.runStatement(r.columns, r.varying()), append(r.values, value.OfInt(r.first))...))
	} else {
		row := make([]value.Value, len(t.Columns))
		for at := 0; at < len(r.values); at += width {
			for i, column := range r.columns {
				row[column] = r.values[at+i]
			}
			a.fail(t, t.updateRow(r.first+int64(at/width), row, r.columns))
		}
	}
	r.table, r.values = nil, r.values[:0]
}

// varying has a bit for each of the run's columns whose rows do not all get one value.
func (r *updateRun) varying() (columns uint16) {
	for at, width := 0, len(r.columns); at < width; at++ {
		for next := at + width; next < len(r.values) && columns&(1<<at) == 0; next += width {
			if r.values[next] != r.values[at] {
				columns |= 1 << at
			}
		}
	}
	return columns
}

// runStatement takes the values of a whole run, and then its first rowid. Where they vary, each row finds its own by halving.
func (a *Access) runStatement(columns []int, varying uint16) string {
	id := fmt.Sprint("run", columns, varying)
	if a.updates[id] != "" {
		return a.updates[id]
	}
	first := fmt.Sprint("?", runRows*len(columns)+1)
	var choose func(column, row, rows int) string
	choose = func(column, row, rows int) string {
		if rows == 1 || varying&(1<<column) == 0 {
			return fmt.Sprint("?", row*len(columns)+column+1)
		}
		return fmt.Sprintf("CASE WHEN %s < %s + %d THEN %s ELSE %s END", a.key[0], first, row+rows/2, choose(column, row, rows/2), choose(column, row+rows/2, rows/2))
	}
	set := make([]string, len(columns))
	for i, column := range columns {
		set[i] = a.columns[column] + " = " + choose(i, 0, runRows)
	}
	a.updates[id] = fmt.Sprintf("%s %s SET %s WHERE %s BETWEEN %s AND %[5]s + %d", a.verb("UPDATE"), a.table, strings.Join(set, ", "), a.key[0], first, runRows-1)
	return a.updates[id]
}
