package sqlite

import (
	"errors"
	"iter"

	"modernc.org/libc"
	lib "modernc.org/sqlite/lib"

	"github.com/synql-go/synql/internal/value"
)

type statement struct {
	handle uintptr
	buffer uintptr // C memory that bound text and blobs point into
	size   int
	busy   bool
	cached bool
}

const (
	maxStatements = 2048    // kept prepared
	maxIdleBuffer = 1 << 16 // bytes kept for a statement's arguments between runs
)

// Exec runs one statement.
func (c *Conn) Exec(sql string, args ...value.Value) { c.Fail(c.Try(sql, args...)) }

// Try runs one statement, and leaves it to the caller whether a failure is the connection's.
func (c *Conn) Try(sql string, args ...value.Value) error {
	return c.TryRows(sql, args, func(Row) bool { return true })
}

// Rows runs a query. A Row is valid until the next one.
func (c *Conn) Rows(sql string, args ...value.Value) iter.Seq[Row] {
	return func(yield func(Row) bool) { c.Fail(c.TryRows(sql, args, yield)) }
}

// Value returns the first value of a query, or NULL if it has no row.
func (c *Conn) Value(sql string, args ...value.Value) (v value.Value) {
	c.Fail(c.TryRows(sql, args, func(row Row) bool {
		v = row.Value(0)
		return false
	}))
	return v
}

// Int returns the first value of a query, or 0 if it has no row.
func (c *Conn) Int(sql string, args ...value.Value) int64 { return c.Value(sql, args...).N }

// Compiles returns the error, if any, of preparing a statement.
func (c *Conn) Compiles(sql string) error {
	s, err := c.prepare(sql)
	if err == nil {
		c.finalize(s)
	}
	return err
}

// TryRows is Try for a query: it calls yield for each row until that returns false.
func (c *Conn) TryRows(sql string, args []value.Value, yield func(Row) bool) error {
	if c.err != nil {
		return c.err
	}
	s, err := c.acquire(sql)
	if err != nil {
		return err
	}
	defer c.release(s)
	if err := c.bind(s, args); err != nil {
		return err
	}
	inTransaction := lib.Xsqlite3_get_autocommit(c.tls, c.db) == 0
	code := lib.Xsqlite3_step(c.tls, s.handle)
	if code&0xff == lib.SQLITE_BUSY {
		code = c.retry(func() int32 {
			lib.Xsqlite3_reset(c.tls, s.handle)
			return lib.Xsqlite3_step(c.tls, s.handle)
		})
	}
	for ; code == lib.SQLITE_ROW; code = lib.Xsqlite3_step(c.tls, s.handle) {
		if c.tick(); c.err != nil || !yield(Row{conn: c, handle: s.handle}) {
			return c.err
		}
	}
	// Some failures roll the whole transaction back. Whatever came next would be committed on its own.
	if err = c.status(code); err != nil && inTransaction && lib.Xsqlite3_get_autocommit(c.tls, c.db) != 0 {
		c.Fail(err)
	}
	return err
}

func (c *Conn) tick() {
	if c.steps++; c.steps%256 == 0 {
		c.lookUp()
	}
}

// lookUp notices that the context has ended, or that a write has become large.
func (c *Conn) lookUp() {
	if c.Fail(c.ctx.Err()); c.writing && c.steps > largeWrite && c.hinted == nil {
		c.hinted = c.writeBack()
	}
}

func (c *Conn) acquire(sql string) (*statement, error) {
	if c.tick(); c.err != nil {
		return nil, c.err
	}
	s, known := c.statements[sql]
	if !known || s.busy {
		var err error
		if s, err = c.prepare(sql); err != nil {
			return nil, err
		}
		if !known {
			if len(c.statements) >= maxStatements {
				c.forgetStatements()
			}
			c.statements[sql], s.cached = s, true
		}
	}
	s.busy = true
	return s, nil
}

func (c *Conn) prepare(sql string) (*statement, error) {
	text, err := libc.CString(sql)
	if err != nil {
		return nil, err
	}
	defer libc.Xfree(c.tls, text)
	out := c.tls.Alloc(8)
	defer c.tls.Free(8)
	code := c.retry(func() int32 { return lib.Xsqlite3_prepare_v2(c.tls, c.db, text, -1, out, 0) })
	if err := c.status(code); err != nil {
		return nil, err
	}
	return &statement{handle: libc.AtomicLoadPUintptr(out)}, nil
}

func (c *Conn) release(s *statement) {
	s.busy = false
	if !s.cached {
		c.finalize(s)
		return
	}
	lib.Xsqlite3_reset(c.tls, s.handle)
	if s.size > maxIdleBuffer {
		lib.Xsqlite3_clear_bindings(c.tls, s.handle)
		libc.Xfree(c.tls, s.buffer)
		s.buffer, s.size = 0, 0
	}
}

func (c *Conn) finalize(s *statement) {
	lib.Xsqlite3_finalize(c.tls, s.handle)
	libc.Xfree(c.tls, s.buffer)
}

func (c *Conn) forgetStatements() {
	for _, s := range c.statements {
		if s.cached = false; !s.busy {
			c.finalize(s)
		}
	}
	clear(c.statements)
}

func (c *Conn) bind(s *statement, args []value.Value) error {
	need := 1 // an empty string still needs an address, or it binds as NULL
	for i := range args {
		need += len(args[i].S)
		if c.utf16 != 0 && args[i].Kind == value.Text {
			need += len(args[i].S) + 2
		}
	}
	if need > s.size {
		libc.Xfree(c.tls, s.buffer)
		s.size = need + 256
		if s.buffer = libc.Xmalloc(c.tls, libc.Tsize_t(s.size)); s.buffer == 0 {
			s.size = 0
			return errors.New("out of memory")
		}
	}
	at := s.buffer
	for i := range args {
		v, index := &args[i], int32(i+1)
		var code int32
		switch v.Kind {
		case value.Int:
			code = lib.Xsqlite3_bind_int64(c.tls, s.handle, index, v.N)
		case value.Real:
			code = lib.Xsqlite3_bind_double(c.tls, s.handle, index, v.Float())
		case value.Text, value.Blob:
			data, encoding := v.S, uint8(lib.SQLITE_UTF8)
			if c.utf16 != 0 && v.Kind == value.Text {
				data, encoding = toUTF16(data), c.utf16
			}
			copy(libc.GoBytes(at, len(data)), data)
			if v.Kind == value.Text {
				code = lib.Xsqlite3_bind_text64(c.tls, s.handle, index, at, uint64(len(data)), 0, encoding)
			} else {
				code = lib.Xsqlite3_bind_blob64(c.tls, s.handle, index, at, uint64(len(data)), 0)
			}
			at += uintptr(len(data))
		default:
			code = lib.Xsqlite3_bind_null(c.tls, s.handle, index)
		}
		if code != lib.SQLITE_OK {
			return c.status(code)
		}
	}
	return nil
}

// Row is the current row of a query.
type Row struct {
	conn   *Conn
	handle uintptr // of its statement
	args   uintptr // or else its values, in a Walk
}

// Int returns a column as an integer.
func (r Row) Int(column int) int64 {
	return lib.Xsqlite3_value_int64(r.conn.tls, r.column(column))
}

// Float returns a column as a real.
func (r Row) Float(column int) float64 {
	return lib.Xsqlite3_value_double(r.conn.tls, r.column(column))
}

// Text returns the bytes of a TEXT or BLOB column, and "" for any other.
func (r Row) Text(column int) string { return r.Value(column).S }

// Borrow returns the bytes of a BLOB column in SQLite's own memory, valid until the next row.
func (r Row) Borrow(column int) string {
	v := r.column(column)
	at := lib.Xsqlite3_value_blob(r.conn.tls, v)
	return value.Borrow(libc.GoBytes(at, int(lib.Xsqlite3_value_bytes(r.conn.tls, v)))).S
}

// Value returns a column as it is stored.
func (r Row) Value(column int) value.Value { return r.ValueIn(nil, column) }

// ValueIn is Value that keeps a text or a blob in an arena.
func (r Row) ValueIn(arena *value.Arena, column int) value.Value {
	tls, v := r.conn.tls, r.column(column)
	bytes := func(at uintptr, n int32) string { return arena.Keep(libc.GoBytes(at, int(n))) }
	switch lib.Xsqlite3_value_type(tls, v) {
	case lib.SQLITE_INTEGER:
		return value.OfInt(lib.Xsqlite3_value_int64(tls, v))
	case lib.SQLITE_FLOAT:
		return value.OfReal(lib.Xsqlite3_value_double(tls, v))
	case lib.SQLITE_TEXT:
		if r.conn.utf16 != 0 {
			size := lib.Xsqlite3_value_bytes16(tls, v)
			return value.OfText(fromUTF16(bytes(lib.Xsqlite3_value_text16le(tls, v), size)))
		}
		// As a blob, text is not copied to be given a terminator.
		return value.OfText(bytes(lib.Xsqlite3_value_blob(tls, v), lib.Xsqlite3_value_bytes(tls, v)))
	case lib.SQLITE_BLOB:
		return value.OfBlob(bytes(lib.Xsqlite3_value_blob(tls, v), lib.Xsqlite3_value_bytes(tls, v)))
	default:
		return value.Value{}
	}
}
