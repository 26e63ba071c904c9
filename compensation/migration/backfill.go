package migration

import (
	"fmt"
	"slices"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// backfill ranks the values found in a new column. After a rebuild no trigger
// tells the migration's value from the edits that followed it, but the
// migration's is the one that most rows have.
type backfill struct {
	filler value.Value
	known  bool
}

// sampleRows is how many rows are read to judge what a migration did to a column.
const sampleRows = 1000

func (m *migrator) backfillOf(t *compute.Table, column int) (b backfill) {
	for row := range m.Conn.Rows(fmt.Sprintf(`WITH sample AS (SELECT %s COLLATE BINARY AS v FROM main.%s LIMIT %d)
		SELECT v FROM sample GROUP BY v HAVING count(*) > max(1, (SELECT count(*) FROM sample) / 2)`,
		sqlite.Quote(t.Columns[column].Name), sqlite.Quote(t.Name), sampleRows)) {
		b = backfill{row.Value(0), true}
	}
	return b
}

// rank lowers the time of a value that may be the migration's, so that it
// yields to one that may be an edit. held is the state's cell, or nil.
func (b backfill) rank(v value.Value, time int64, held *replicated.Cell) int64 {
	if !replicated.IsBackfill(time) || b.known && v != b.filler {
		return time
	}
	if b.known {
		time /= 2
	}
	if held != nil && held.Time > 0 { // whoever migrated first has had the time to edit
		time = min(time, held.Time-1)
	}
	return time
}

// findRewritten notes the columns in which most rows of a rebuilt table differ from the state.
func (m *migrator) findRewritten(t *compute.Table) {
	rows, changed := 0, make([]int, len(t.Columns))
	for _, row := range m.journal.Table(t.Num).Rows.All() {
		tuple := m.State.Load(m.At(t, row.From))
		if m.row = t.Read(row.At, m.row); !row.Existed || row.Deleted || tuple == nil || m.row == nil {
			continue
		}
		for column, v := range m.Display(t, tuple) {
			if m.Conform(v, t.Affinities[column]) != m.row[column] {
				changed[column]++
			}
		}
		if rows++; rows == sampleRows {
			break
		}
	}
	for column, count := range changed {
		m.Rewritten[t.Columns[column]] = count*2 > rows
	}
}

// keepDefaults writes down a default that rows only showed, where the next model has another.
// It has the time 0, as it had before, and so yields to every write.
func (m *migrator) keepDefaults(next *schema.Model) {
	changed := map[*compute.Table][]int{}
	for _, t := range m.Tables {
		heir := next.ByNum(t.Num)
		for column, c := range t.Columns {
			if heir == nil || c.Generated != "" || column == t.Alias {
				continue
			}
			if at := slices.Index(heir.ColumnWires, t.ColumnWires[column]); at >= 0 && heir.Columns[at].Default != c.Default {
				changed[t] = append(changed[t], column)
			}
		}
	}
	if len(changed) == 0 {
		return
	}
	var lacking []Num
	for tuple := range m.State.All() {
		t := m.TableOf(tuple)
		if slices.ContainsFunc(changed[t], func(column int) bool { return compute.Newest(tuple, t.Fields[column]) == nil }) {
			lacking = append(lacking, tuple.Num)
		}
	}
	for _, num := range lacking {
		tuple, t := m.Load(num)
		for _, column := range changed[t] {
			// A row that waits for a NOT NULL column never showed its NULL.
			if v := m.Default(t, tuple, column); compute.Newest(tuple, t.Fields[column]) == nil && (!v.IsNull() || !t.Columns[column].NotNull) {
				m.State.Set(tuple, t.Fields[column][0], "", v, 0)
			}
		}
		m.State.Put(tuple)
	}
}
