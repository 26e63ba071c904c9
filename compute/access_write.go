package compute

import (
	"encoding/binary"
	"errors"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/value"
)

// handleFor returns the handle that a row's own values give it, if they do.
func (a *Access) handleFor(row []value.Value) (int64, bool) {
	if a.alias >= 0 {
		return row[a.alias].N, true
	}
	if a.actual.HiddenRowid() {
		return 0, false
	}
	var key []value.Value
	for _, term := range a.actual.PrimaryKey() {
		key = append(key, row[term.Column])
	}
	return a.Handle(key)
}

// insertArgs returns the values of the statement that inserts a row. They are valid until the next call.
func (a *Access) insertArgs(handle int64, row []value.Value) []value.Value {
	a.args = a.args[:0]
	for _, column := range a.stored {
		a.args = append(a.args, row[column])
	}
	if a.actual.HiddenRowid() && a.alias < 0 {
		a.args = append(a.args, value.OfInt(handle))
	}
	return a.args
}

// rowidArg returns the place of the rowid among insertArgs, or -1.
func (a *Access) rowidArg() int {
	switch {
	case a.actual.WithoutRowid:
		return -1
	case a.alias >= 0:
		return slices.IndexFunc(a.stored, func(column int) bool { return column == a.alias && a.columns[column] == a.key[0] })
	case a.actual.HiddenRowid():
		return len(a.stored)
	default:
		return -1
	}
}

func (a *Access) highestRowid() string { return "SELECT max(" + a.key[0] + ") FROM " + a.table }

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

func (a *Access) deleteRow(handle int64) error {
	a.args = a.appendKey(a.args[:0], handle)
	return a.conn.Try(a.remove, a.args...)
}

// Writable returns why synql could not write the table's rows, if it could not.
func (a *Access) Writable() error {
	if err := a.conn.Compiles(a.insert + " (?" + strings.Repeat(", ?", a.width-1) + ")"); err != nil {
		return err
	}
	return errors.Join(a.conn.Compiles(a.read), a.conn.Compiles(a.remove))
}
