package store

import (
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// baseRows is migration.Join's Base.
func (j *Joiner) baseRows(t *schema.Table) (rows map[int64][]value.Value, absent []bool) {
	conn, selected := j.base.conn, make([]string, len(t.Columns))
	absent = make([]bool, len(t.Columns))
	for i, c := range t.Columns {
		selected[i] = sqlite.Quote(c.Name)
		if i < t.Declared() && conn.Int("SELECT 1 FROM pragma_table_info(?, 'main') WHERE name = ? COLLATE NOCASE", value.OfText(t.Name), value.OfText(c.Name)) == 0 {
			selected[i], absent[i] = "NULL", true
		}
	}
	if !slices.Contains(absent[:t.Declared()], false) {
		return nil, absent
	}
	rowid := t.Rowid()
	if t.WithoutRowid || rowid == "" {
		rowid = "row_number() OVER ()"
	}
	rows = map[int64][]value.Value{}
	for found := range conn.Rows(fmt.Sprintf("SELECT %s, %s FROM main.%s NOT INDEXED", rowid, strings.Join(selected, ", "), sqlite.Quote(t.Name))) {
		row := make([]value.Value, len(selected))
		for i := range row {
			row[i] = found.Value(i + 1)
		}
		rows[found.Int(0)] = row
	}
	j.file.conn.Fail(j.base.fault(conn.Err()))
	return rows, absent
}
