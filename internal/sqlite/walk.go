package sqlite

import (
	"iter"
	"strings"
	"unsafe"

	"modernc.org/libc"
	lib "modernc.org/sqlite/lib"

	"github.com/synql-go/synql/internal/value"
)

// Stepping leaves and enters SQLite's interpreter for each row, which is a third of
// the cost of a scan. So a walk has the interpreter call a function with each row instead.
const (
	walkFunction = "_synql_row"
	// maxWalked is within the number of arguments that SQLite allows a function.
	maxWalked = 100
)

// Walk is a prepared scan of a table in the order of its rowids.
type Walk struct {
	conn    *Conn
	sql     string
	stepped bool
}

// NewWalk takes a table, the name of its rowid, and the columns to read.
func (c *Conn) NewWalk(table, rowid string, columns []string) *Walk {
	list, rest := strings.Join(columns, ", "), " FROM "+table+" NOT INDEXED WHERE "+rowid+" BETWEEN ? AND ?"
	if len(columns) > maxWalked {
		return &Walk{c, "SELECT " + list + rest + " ORDER BY " + rowid, true}
	}
	return &Walk{c, "SELECT 1" + rest + " AND " + walkFunction + "(" + list + ") ORDER BY " + rowid, false}
}

// Rows yields the rows whose rowids are from first to last. A Row is valid until the next one.
func (w *Walk) Rows(first, last int64) iter.Seq[Row] {
	return func(yield func(Row) bool) {
		c, bounds := w.conn, []value.Value{value.OfInt(first), value.OfInt(last)}
		if w.stepped {
			c.Fail(c.TryRows(w.sql, bounds, yield))
			return
		}
		outer := c.walking
		defer func() { c.walking = outer }()
		c.walking = yield
		c.Value(w.sql, bounds...) // it has a row only if the walk is to stop
	}
}

// defineWalk makes the function one that a file's own triggers and views cannot call.
func (c *Conn) defineWalk() {
	name, err := libc.CString(walkFunction)
	if c.Fail(err); err == nil {
		defer libc.Xfree(c.tls, name)
		c.Fail(c.status(lib.Xsqlite3_create_function(c.tls, c.db, name, -1, lib.SQLITE_UTF8|lib.SQLITE_DIRECTONLY, c.db, callback(onRow), 0, 0)))
	}
}

func onRow(tls *libc.TLS, call uintptr, count int32, args uintptr) {
	found, _ := connections.Load(lib.Xsqlite3_user_data(tls, call))
	c, ok := found.(*Conn)
	if !ok || c.walking == nil {
		refuseCall(tls, call, count, args)
		return
	}
	c.tick()
	lib.Xsqlite3_result_int(tls, call, libc.Bool32(c.err != nil || !c.walking(Row{conn: c, args: args})))
}

// column returns one of the row's sqlite3_values.
func (r Row) column(i int) uintptr {
	if r.args != 0 {
		return libc.AtomicLoadPUintptr(r.args + uintptr(i)*unsafe.Sizeof(r.args))
	}
	return lib.Xsqlite3_column_value(r.conn.tls, r.handle, int32(i))
}
