// Package triggers captures the application's writes in a journal. It is not
// offered for import.
//
// The triggers only append. They name no column in their bodies, except a
// primary key, so that they never make an ALTER TABLE fail.
package triggers

import (
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
)

// writer makes the statements of one table's triggers.
type writer struct {
	table   *schema.Table
	keys    []string
	objects schema.Objects
}

// An entry's op is its table's number times opsPerTable, plus a marker or one of these.
const (
	// Markers is how many triggers tell which columns a statement set. In a
	// wider table, column c shares marker c % Markers.
	Markers = 64

	opInsert = iota + Markers - 1
	opUpdate
	opDelete
	opDeleting // before the delete of a parent, and so before its cascade
	opLeave    // the row's key changes from this
	opArrive   // to this
	opKeyPart  // a leading column of the next entry's key

	opsPerTable = 128
)

// Create makes the journal, if it is missing.
func Create(conn *sqlite.Conn) {
	conn.Exec("CREATE TABLE IF NOT EXISTS _synql_journal (op, key, time, random)")
}

// Pending reports whether the journal has entries.
func Pending(conn *sqlite.Conn) bool { return conn.Int("SELECT 1 FROM _synql_journal LIMIT 1") == 1 }

// Clear empties the journal.
func Clear(conn *sqlite.Conn) {
	if Pending(conn) {
		conn.Exec("DELETE FROM _synql_journal")
	}
}

// Forget removes a table's entries from the journal, and reports whether it had any.
func Forget(conn *sqlite.Conn, table int64) bool {
	conn.Exec(fmt.Sprintf("DELETE FROM _synql_journal WHERE op / %d = %d", opsPerTable, table))
	return conn.Int("SELECT changes()") > 0
}

func name(table int64, role string) string { return fmt.Sprintf("%s%d_%s", schema.Prefix, table, role) }

// parseName is the inverse of name. It fails for what other packages add to the file.
func parseName(o schema.Object) (table int64, role string, ok bool) {
	_, err := fmt.Sscanf(strings.Replace(strings.TrimPrefix(o.Name, schema.Prefix), "_", " ", 1), "%d %s", &table, &role)
	return table, role, err == nil && o.Own()
}

func (w *writer) entry(op int, row, time, random string) string {
	var body strings.Builder
	for i, key := range w.keys {
		code, rest := int64(opKeyPart), "NULL, NULL"
		if i == len(w.keys)-1 {
			code, rest = int64(op), time+", "+random
		}
		fmt.Fprintf(&body, "INSERT INTO _synql_journal VALUES (%d, %s.%s, %s); ", w.table.Num*opsPerTable+code, row, key, rest)
	}
	return body.String()
}

func (w *writer) trigger(role, event, when, body string) {
	name := name(w.table.Num, role)
	w.objects = append(w.objects, schema.Object{Type: "trigger", Name: name, Table: w.table.Name, SQL: fmt.Sprintf(
		"CREATE TRIGGER %s %s ON %s %sBEGIN %sEND", name, event, sqlite.Quote(w.table.Name), when, body)})
}

func capture(t *schema.Table, refusal string) schema.Objects {
	w := &writer{table: t, keys: []string{t.Rowid()}}
	// A rowid is set under any of its names.
	watched := []string{"rowid", "_rowid_", "oid"}
	if t.WithoutRowid || t.Rowid() == "" {
		w.keys, watched = nil, nil
	}
	for _, term := range t.PrimaryKey() {
		column := sqlite.Quote(t.Columns[term.Column].Name)
		if t.WithoutRowid || t.Rowid() == "" {
			w.keys = append(w.keys, column)
		}
		if !t.HiddenRowid() {
			watched = append(watched, column)
		}
	}
	const now = "julianday()"
	w.trigger("insert", "AFTER INSERT", "", refusal+w.entry(opInsert, "NEW", now, "random()"))
	deleted := "NULL"
	if slices.ContainsFunc(slices.Concat(t.Refs, t.Referrers), func(r *schema.Ref) bool { return !r.Declared }) {
		deleted = now // which tells whether a child went with its parent
	}
	w.trigger("delete", "AFTER DELETE", "", refusal+w.entry(opDelete, "OLD", deleted, "NULL"))
	if slices.ContainsFunc(t.Referrers, func(r *schema.Ref) bool { return r.Kind != schema.Blocking }) {
		w.trigger("deleting", "BEFORE DELETE", "", w.entry(opDeleting, "OLD", "NULL", "NULL"))
	}
	// It fires for columns that a migration adds, too, so it must not refuse.
	w.trigger("update", "AFTER UPDATE", "", w.entry(opUpdate, "NEW", now, "random()"))
	// SQLite fires the newest trigger first, so the markers come just before that entry, and need no key or time.
	for marker := range min(Markers, t.Declared()) {
		var columns []string
		for i := marker; i < t.Declared(); i += Markers {
			columns = append(columns, sqlite.Quote(t.Columns[i].Name))
		}
		w.trigger(fmt.Sprint("set", marker), "AFTER UPDATE OF "+strings.Join(columns, ", "), "",
			fmt.Sprintf("%sINSERT INTO _synql_journal (op) VALUES (%d); ", refusal, t.Num*opsPerTable+int64(marker)))
	}
	// Made last, so it fires first, and the other entries find the row at its new key.
	var moved []string
	for _, key := range w.keys {
		moved = append(moved, fmt.Sprintf("OLD.%[1]s IS NOT NEW.%[1]s COLLATE BINARY OR typeof(OLD.%[1]s) <> typeof(NEW.%[1]s)", key))
	}
	w.trigger("move", "AFTER UPDATE OF "+strings.Join(watched, ", "), "WHEN "+strings.Join(moved, " OR ")+" ",
		w.entry(opLeave, "OLD", "NULL", "NULL")+w.entry(opArrive, "NEW", "NULL", "NULL"))
	if t.HiddenRowid() && t.PrimaryKey() == nil {
		// VACUUM renumbers the rows of a table that has no index.
		index := name(t.Num, "pin")
		w.objects = append(w.objects, schema.Object{
			Type: "index", Name: index, Table: t.Name, SQL: "CREATE INDEX " + index + " ON " + sqlite.Quote(t.Name) + " ((0)) WHERE 0",
		})
	}
	return w.objects
}

// Install makes the triggers in the file those of the model. With readOnly
// they refuse the application's writes. records are the version records, among the tables that stay at home, to watch.
func Install(conn *sqlite.Conn, model *schema.Model, readOnly bool, records ...int64) {
	refusal := ""
	if readOnly {
		refusal = "SELECT RAISE(ABORT, 'synql: this replica is a reader, and cannot write'); "
	}
	objects := schema.List(conn)
	want := map[int64]schema.Objects{}
	for _, t := range model.Tables {
		want[t.Num] = capture(t, refusal)
	}
	for _, b := range model.Layout.Tables {
		virtual := func(o schema.Object) bool { return o.Virtual && o.Name == b.Name }
		if b.Local == schema.ByChoice && !b.Dropped && !slices.ContainsFunc(objects, virtual) {
			// It never fires. It follows a rename, which must not make the table public.
			w := &writer{table: &schema.Table{Binding: b}}
			w.trigger("local", "AFTER UPDATE OF _synql_never", "", "SELECT 1; ")
			want[b.Num] = w.objects
		}
		if slices.Contains(records, b.Num) {
			w := &writer{table: &schema.Table{Binding: b}, objects: want[b.Num]}
			w.recordTriggers()
			want[b.Num] = w.objects
		}
	}
	// A newer trigger of the application's would fire first, and could stop ours with RAISE(IGNORE).
	have, overtaken := map[int64]schema.Objects{}, map[string]bool{}
	for _, o := range objects {
		table, _, ours := parseName(o)
		if ours {
			have[table] = append(have[table], o)
		}
		if o.Type == "trigger" && (ours || !o.Own()) {
			overtaken[schema.Fold(o.Table)] = !ours
		}
	}
	var stale []string
	for table, old := range have {
		if slices.Equal(old, want[table]) && !overtaken[schema.Fold(old[0].Table)] {
			delete(want, table)
			continue
		}
		for _, o := range old {
			if o.Type == "trigger" {
				stale = append(stale, o.Name)
			} else {
				conn.Exec("DROP " + o.Type + " main." + sqlite.Quote(o.Name))
			}
		}
	}
	var fresh []sqlite.Trigger
	var indexes []string
	for _, b := range model.Layout.Tables {
		for _, o := range want[b.Num] {
			if o.Type == "trigger" {
				fresh = append(fresh, sqlite.Trigger{Name: o.Name, Table: o.Table, SQL: o.SQL})
			} else {
				indexes = append(indexes, o.SQL)
			}
		}
	}
	conn.ReplaceTriggers(stale, fresh)
	for _, sql := range indexes {
		conn.Exec(sql)
	}
}

// KeptAtHome returns the present names of the tables that a trigger marks as local.
func KeptAtHome(objects schema.Objects) (tables []string) {
	for _, o := range objects {
		if _, role, ok := parseName(o); ok && role == "local" {
			tables = append(tables, o.Table)
		}
	}
	return tables
}

// Traces reads what has become of each table's triggers, and whether those that journal its rows are all there.
func Traces(objects schema.Objects) (traces map[int64]schema.Trace, intact map[int64]bool) {
	traces, intact = map[int64]schema.Trace{}, map[int64]bool{}
	essential := map[int64]int{}
	for _, o := range objects {
		table, role, ok := parseName(o)
		if !ok || o.Type != "trigger" {
			continue
		}
		if _, known := traces[table]; !known {
			traces[table] = schema.Trace{Table: o.Table, Columns: map[int]string{}}
		}
		var marker int
		if _, err := fmt.Sscanf(role, "set%d", &marker); err == nil {
			for i, column := range schema.UpdateOf(o) {
				traces[table].Columns[marker+i*Markers] = column
			}
		} else if role != "deleting" {
			essential[table]++
		}
		intact[table] = essential[table] == 4
	}
	return traces, intact
}
