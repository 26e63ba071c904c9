package sqlite

import (
	"context"
	"fmt"

	"modernc.org/libc"
	lib "modernc.org/sqlite/lib"

	"github.com/synql-go/synql/internal/value"
)

// Result is what a user's statement gave.
type Result struct {
	Columns []string
	Rows    [][]value.Value
	// Changed counts the rows that it inserted, updated or deleted itself.
	Changed int64
}

// Run runs a statement that a user wrote. Its failure is not the connection's,
// and the end of ctx interrupts it.
func (c *Conn) Run(ctx context.Context, sql string, args []value.Value) (result Result, err error) {
	s, err := c.acquire(sql)
	if err != nil {
		return result, err
	}
	want := int(lib.Xsqlite3_bind_parameter_count(c.tls, s.handle))
	c.release(s)
	if want != len(args) {
		return result, fmt.Errorf("%w: the statement has %d parameters, and %d were bound", ErrSQL, want, len(args))
	}
	interrupted := make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		tls := libc.NewTLS()
		defer tls.Close()
		lib.Xsqlite3_interrupt(tls, c.db)
		close(interrupted)
	})
	before := lib.Xsqlite3_total_changes64(c.tls, c.db)
	err = c.TryRows(sql, args, func(row Row) bool {
		values := make([]value.Value, lib.Xsqlite3_column_count(c.tls, row.handle))
		for i := range values {
			values[i] = row.Value(i)
		}
		result.Rows = append(result.Rows, values)
		return true
	})
	if !stop() {
		<-interrupted
		return Result{}, ctx.Err()
	}
	if err != nil {
		return Result{}, err
	}
	if lib.Xsqlite3_total_changes64(c.tls, c.db) != before {
		result.Changed = lib.Xsqlite3_changes64(c.tls, c.db)
	}
	// Only now, since a change of the schema shows when the statement runs.
	if s, err = c.acquire(sql); err == nil {
		for i := range lib.Xsqlite3_column_count(c.tls, s.handle) {
			result.Columns = append(result.Columns, libc.GoString(lib.Xsqlite3_column_name(c.tls, s.handle, i)))
		}
		c.release(s)
	}
	return result, nil
}
