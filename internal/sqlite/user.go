package sqlite

import (
	"context"
	"fmt"
	"time"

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

// Run runs a statement that a user wrote. Its failure is not the connection's, unless SQLite
// has rolled the transaction back. The end of ctx interrupts it, and the error is then that of ctx.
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
	stop := c.interruptWith(ctx)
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
		if c.err != nil { // the transaction is gone, and would else report only that it was interrupted
			c.err = ctx.Err()
		}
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

// interruptWith interrupts the connection's statements from when ctx ends until stop is called,
// which reports whether it came first. SQLite forgets an interrupt when a statement starts, so one is not enough.
func (c *Conn) interruptWith(ctx context.Context) (stop func() bool) {
	stopped := make(chan struct{})
	prevent := context.AfterFunc(ctx, func() {
		tls := libc.NewTLS()
		defer tls.Close()
		for {
			lib.Xsqlite3_interrupt(tls, c.db)
			select {
			case <-stopped:
				return
			case <-time.After(time.Millisecond):
			}
		}
	})
	return func() bool {
		if prevent() {
			return true
		}
		stopped <- struct{}{}
		return false
	}
}
