package antidote

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// Undone is a write that went round the guards, or that a DROP TABLE had not seen.
type Undone struct {
	ID, Table, Reason string
	Columns           []string
	Values            []value.Value

	num int64
}

// UndoneWrites lists them, oldest first.
func UndoneWrites(conn *sqlite.Conn) (all []Undone) {
	if !hasTable(conn, "_synql_aql_undone") {
		return nil
	}
	for row := range conn.Rows("SELECT id, name, row, reason FROM _synql_aql_undone ORDER BY id") {
		u := Undone{ID: fmt.Sprint("u", row.Int(0)), Table: row.Text(1), Reason: row.Text(3), num: row.Int(0)}
		for r := value.NewReader(row.Text(2)); r.Len() > 0; {
			u.Columns = append(u.Columns, r.Value().S)
			u.Values = append(u.Values, r.Value())
		}
		all = append(all, u)
	}
	return all
}

// DismissUndone takes writes off the list.
func DismissUndone(conn *sqlite.Conn, which func(id string) bool) {
	for _, u := range UndoneWrites(conn) {
		if which(u.ID) {
			conn.Exec("DELETE FROM _synql_aql_undone WHERE id = ?", value.OfInt(u.num))
		}
	}
}

// noteUndone lists a row, which is each column's name and then its value.
func (f *fileTx) noteUndone(table, row, verb, why string) {
	f.Conn.Exec("INSERT INTO _synql_aql_undone VALUES (NULL, ?, ?, ?)", text(table), value.OfBlob(row), text("the "+verb+" of this row was undone: "+why))
}

// labelled gives a row of a table the form that noteUndone takes.
func labelled(t *compute.Table, row []value.Value) string {
	var data []byte
	for i, c := range t.Columns[:t.Declared()] {
		data = value.Append(value.Append(data, text(c.Name)), row[i])
	}
	return string(data)
}

// listUndone lists how a table differs from the state, and reports whether it does.
func (f *fileTx) listUndone(e *compute.Engine, t *compute.Table, why string) bool {
	var columns, selected []string
	for row := range f.Conn.Rows("SELECT name FROM pragma_table_xinfo(?, 'main')", text(t.Name)) {
		columns, selected = append(columns, row.Text(0)), append(selected, sqlite.Quote(row.Text(0)))
	}
	// A migration may have added, dropped or renamed columns. Only those that remain are compared.
	compared := func(get func(i, modelled int) value.Value) (whole, key string) {
		var row, primary []byte
		for i, name := range columns {
			if at := t.Find(name); at >= 0 {
				if row = value.Append(value.Append(row, text(name)), get(i, at)); slices.Contains(t.Keys[0].Uses, at) {
					primary = value.Append(primary, get(i, at))
				}
			}
		}
		return string(row), string(primary)
	}
	sealed := map[string]string{}
	for _, num := range e.Placed(t.Num) {
		if tuple := f.State.Load(num); tuple != nil {
			shown := e.Display(t, tuple)
			whole, key := compared(func(_, at int) value.Value { return shown[at] })
			sealed[key] = whole
		}
	}
	var written []string
	for row := range f.Conn.Rows("SELECT " + strings.Join(selected, ", ") + " FROM main." + sqlite.Quote(t.Name)) {
		whole, key := compared(func(i, _ int) value.Value { return row.Value(i) })
		if sealed[key] != whole {
			written = append(written, whole)
		}
		delete(sealed, key)
	}
	for _, row := range written {
		f.noteUndone(t.Name, row, "write", why)
	}
	for _, row := range slices.Sorted(maps.Values(sealed)) {
		f.noteUndone(t.Name, row, "delete", why)
	}
	return len(written)+len(sealed) > 0
}
