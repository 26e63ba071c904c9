package replicatest

import (
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/sqlite"
)

// Content returns a line for each row of a database, sorted, in a form that does
// not depend on local ids: a declared reference to one shows the row it finds.
func (w *World) Content(name string) []string {
	w.T.Helper()
	db := w.App(name)
	defer func() { w.Must(db.Close()) }()
	tables := map[string]*table{}
	for _, row := range w.QueryOn(db, `SELECT name FROM pragma_table_list WHERE type = 'table' AND schema = 'main'
		AND name NOT GLOB '_synql*' AND name NOT GLOB 'sqlite_*'`) {
		t := &table{id: -1, parents: map[string][2]string{}}
		var selected []string
		for i, c := range w.QueryOn(db, `SELECT lower(name), pk = 1 AND upper(type) = 'INTEGER' AND max(pk) OVER () = 1
			FROM pragma_table_info(?) ORDER BY 1`, row[0]) {
			if t.columns, selected = append(t.columns, c[0]), append(selected, "quote("+sqlite.Quote(c[0])+")"); c[1] == "1" {
				t.id = i
			}
		}
		for _, key := range w.QueryOn(db, `SELECT lower("from"), lower("table"),
			lower(coalesce("to", (SELECT name FROM pragma_table_info("table") WHERE pk = seq + 1))) FROM pragma_foreign_key_list(?)`, row[0]) {
			t.parents[key[0]] = [2]string{key[1], key[2]}
		}
		if t.id < 0 && slices.ContainsFunc(w.Undeclared, func(ref string) bool { return strings.HasSuffix(ref, "="+row[0]) }) {
			t.id, t.columns, selected = len(t.columns), append(t.columns, "id"), append(selected, "rowid")
		}
		for _, ref := range w.Undeclared {
			if rest, ok := strings.CutPrefix(ref, row[0]+"."); ok {
				column, parent, _ := strings.Cut(rest, "=")
				t.parents[column] = [2]string{parent, "id"}
			}
		}
		t.rows = w.QueryOn(db, "SELECT "+strings.Join(selected, ", ")+" FROM "+sqlite.Quote(row[0]))
		tables[strings.ToLower(row[0])] = t
	}
	var lines []string
	for name, t := range tables {
		for _, row := range t.rows {
			lines = append(lines, name+describe(tables, t, row, 2))
		}
	}
	slices.Sort(lines)
	return lines
}

type table struct {
	columns []string
	id      int
	parents map[string][2]string
	rows    [][]string
}

func describe(tables map[string]*table, t *table, row []string, depth int) string {
	var fields []string
	for i, column := range t.columns {
		root, at := t, column
		for hops := 0; hops < 8 && tables[root.parents[at][0]] != nil; hops++ {
			root, at = tables[root.parents[at][0]], root.parents[at][1]
		}
		text := row[i]
		if root.id >= 0 && root.columns[root.id] == at && text != "NULL" {
			if _, refers := t.parents[column]; !refers {
				continue
			}
			switch found := slices.IndexFunc(root.rows, func(parent []string) bool { return parent[root.id] == strings.Trim(text, "'") }); {
			case found < 0:
				text = "dangling"
			case depth == 0:
				text = "..."
			default:
				text = describe(tables, root, root.rows[found], depth-1)
			}
		}
		fields = append(fields, column+"="+text)
	}
	return "(" + strings.Join(fields, " ") + ")"
}

// Same fails the test unless two results of Content are equal.
func (w *World) Same(what string, one, other []string) {
	w.T.Helper()
	if !slices.Equal(one, other) {
		only := func(these, those []string) string {
			return strings.Join(slices.DeleteFunc(slices.Clone(these), func(line string) bool { return slices.Contains(those, line) }), "\n  ")
		}
		w.T.Fatalf("%s: %d rows and %d\nonly in the first:\n  %s\nonly in the second:\n  %s", what, len(one), len(other), only(one, other), only(other, one))
	}
}

// Settle syncs replicas until each has everything.
func (w *World) Settle(names ...string) {
	w.T.Helper()
	for range 2 {
		for _, name := range names[1:] {
			w.Sync(names[0], name)
		}
	}
}

// Agree fails the test unless replicas pass Check and show the same rows.
func (w *World) Agree(names ...string) {
	w.T.Helper()
	for _, name := range names {
		w.Check(name)
		w.Same(names[0]+" and "+name, w.Content(names[0]), w.Content(name))
	}
}

// Refs returns the references of a replica that no FOREIGN KEY declares.
func (w *World) Refs(name string) []string {
	w.T.Helper()
	status, err := w.Replica(name).Status(w.T.Context())
	w.Must(err)
	return status.Refs
}
