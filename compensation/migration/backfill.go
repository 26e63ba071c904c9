package migration

import (
	"fmt"

	"github.com/synql-go/synql/compute"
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
