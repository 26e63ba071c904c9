package antidote

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// edit is how one row differs from the last seal. Its old or its new values are nil if it was not there.
type edit struct {
	table    *language.Table
	stored   *compute.Table
	old, new []value.Value
	handle   int64  // of the old row
	refusal  string // why the last try failed
}

// anID matches what unique_id() gives, as a default or in an AQL statement.
var anID = regexp.MustCompile(`^(?:[0-9a-f]{33}|[0-9a-f]{27}-[0-9a-f]{6,})$`)

// coined reports whether a lock's name has an id that was made for the new row, which therefore did not need it.
func (ed *edit) coined(lock string) bool {
	return ed.old == nil && slices.ContainsFunc(ed.table.Columns, func(c *language.Column) bool {
		id := ed.new[ed.stored.Find(c.Name)].S
		return (c.DefaultsToID || c.InKey) && anID.MatchString(id) && strings.Contains(lock, id)
	})
}

// changed returns the stored columns that the edit writes.
func (ed *edit) changed() []*language.Column {
	return slices.DeleteFunc(slices.Clone(ed.table.Columns), func(c *language.Column) bool {
		at := ed.stored.Find(c.Name)
		return c.Generated || ed.new == nil || ed.old != nil && ed.old[at] == ed.new[at]
	})
}

func (ed *edit) values(row []value.Value, columns []*language.Column) (values []value.Value) {
	for _, c := range columns {
		values = append(values, row[ed.stored.Find(c.Name)])
	}
	return values
}

func (ed *edit) key(row []value.Value) []value.Value { return ed.values(row, ed.table.Key) }

func (ed *edit) name() string { return "main." + sqlite.Quote(ed.table.Name) }

func (ed *edit) delete(conn *sqlite.Conn, row []value.Value) error {
	return conn.Try("DELETE FROM "+ed.name()+" WHERE "+list(ed.table.Key, "%s = ?", " AND "), ed.key(row)...)
}

// The writes name their conflict clause, or one of the table's own could evict a row or end the transaction.

// insert also gives the row its old rowid if it is the old row.
func (ed *edit) insert(conn *sqlite.Conn, conflict string, row []value.Value, old bool) error {
	columns := slices.DeleteFunc(slices.Clone(ed.table.Columns), func(c *language.Column) bool { return c.Generated })
	names, values := list(columns, "%s", ", "), ed.values(row, columns)
	if old && ed.stored.HiddenRowid() {
		names, values = names+", "+ed.stored.Rowid(), append(values, value.OfInt(ed.handle))
	}
	return conn.Try(fmt.Sprintf("INSERT OR %s INTO %s(%s) VALUES (?%s)", conflict, ed.name(), names, strings.Repeat(", ?", len(values)-1)), values...)
}

func (ed *edit) update(conn *sqlite.Conn) error {
	changed := ed.changed()
	if slices.ContainsFunc(changed, func(c *language.Column) bool { return c.InKey }) { // only a REPLACE can spell a key anew
		return ed.insert(conn, "REPLACE", ed.new, false)
	}
	if len(changed) == 0 {
		return nil
	}
	return conn.Try(fmt.Sprintf("UPDATE OR ABORT %s SET %s WHERE %s", ed.name(), list(changed, "%s = ?", ", "), list(ed.table.Key, "%s = ?", " AND ")),
		append(ed.values(ed.new, changed), ed.key(ed.old)...)...)
}
