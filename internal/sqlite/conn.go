// Package sqlite is the engine's connection to a database file. It is not
// offered for import.
//
// It steps statements through modernc.org/sqlite/lib, not database/sql, which
// keeps every value's class and bytes and is several times faster per row.
//
// Errors are sticky, as in bufio: after one, statements do nothing and return
// no rows, and the transaction rolls back and reports it.
package sqlite

import (
	"cmp"
	"context"
	"database/sql/driver"
	"encoding/binary"
	"errors"
	"fmt"
	"net/url"
	"path/filepath"
	"reflect"
	"strings"
	"sync"
	"time"

	"modernc.org/libc"
	modernc "modernc.org/sqlite"
	lib "modernc.org/sqlite/lib"
)

// Conn is a connection, for one goroutine at a time.
type Conn struct {
	// Patience bounds the wait for a lock, and Waiting, if set, is called once
	// when such a wait has lasted a second.
	Patience time.Duration
	Waiting  func()

	driver     driver.Conn
	tls        *libc.TLS
	db         uintptr
	utf16      uint8 // the SQLITE_UTF16LE of a UTF-16 database, else 0
	statements map[string]*statement
	ctx        context.Context //nolint:containedctx // that of the transaction in progress
	grown      bool
	steps      uint
	hinted     func() // ends the writeBack of a large transaction
	walking    func(Row) bool
	err        error

	wanted, collations Collations // the stand-ins that were asked for, and those that were needed

	writing      bool // the write lock is held
	yielding     bool // the commit waits for nobody
	editedSchema bool // by ReplaceTriggers, in this transaction
	busySince    time.Time
	toldBusy     bool
}

// DefaultPatience is how long a connection waits for another's lock.
const DefaultPatience = 15 * time.Second

// SmallCache sets the usual size of the page cache.
const SmallCache = "PRAGMA cache_size = -4096"

// These count statements and rows.
const largeTransaction, largeWrite = 10_000, 2_000

// ownLocks keeps this process's locks when it closes another handle of the file.
// Where that is unavailable or too late, SQLite's ordinary locks stay.
var ownLocks = sync.OnceFunc(func() { _, _ = modernc.OFDLocking(true) })

// DSN returns the driver's name for the existing file at path.
func DSN(path string) string { return dsn(path, "mode=rw") }

func dsn(path, query string) string {
	ownLocks()
	if abs, err := filepath.Abs(path); err == nil {
		path = abs
	}
	path = "/" + strings.TrimPrefix(filepath.ToSlash(path), "/")
	return (&url.URL{Scheme: "file", Path: path, RawQuery: query}).String()
}

// Open connects to an existing file, without reading it. The schema's triggers
// do not fire on the connection, and foreign keys are not enforced.
func Open(path string) (*Conn, error) { return open(DSN(path)) }

// OpenReadOnly is Open for a file that is not to be written.
func OpenReadOnly(path string) (*Conn, error) { return open(dsn(path, "mode=ro")) }

// OpenImmutable is OpenReadOnly that takes no lock and looks for no log or journal.
func OpenImmutable(path string) (*Conn, error) { return open(dsn(path, "mode=ro&immutable=1")) }

func open(name string) (*Conn, error) {
	// Going through the driver gives us the functions and collations registered with it.
	connector, err := modernc.NewConnector(name)
	if err != nil {
		return nil, err
	}
	conn, err := connector.Connect(context.Background())
	if err != nil {
		return nil, err
	}
	c, err := wrap(conn)
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	c.handleBusy()
	c.defineWalk()
	c.FireTriggers(false)
	return c, nil
}

func wrap(conn driver.Conn) (*Conn, error) {
	handle := reflect.Indirect(reflect.ValueOf(conn)).FieldByName("db")
	if handle.Kind() != reflect.Uintptr {
		return nil, errors.New("this version of modernc.org/sqlite is not supported")
	}
	return &Conn{
		Patience: DefaultPatience, driver: conn, tls: libc.NewTLS(), db: uintptr(handle.Uint()),
		statements: map[string]*statement{}, ctx: context.Background(),
	}, nil
}

// Driver returns the driver's side of the connection.
func (c *Conn) Driver() driver.Conn { return c.driver }

// FireTriggers switches the schema's triggers and foreign keys on or off. TEMP
// triggers always fire. A change makes SQLite prepare every statement again.
func (c *Conn) FireTriggers(on bool) {
	c.enable(on, lib.SQLITE_DBCONFIG_ENABLE_TRIGGER, lib.SQLITE_DBCONFIG_ENABLE_FKEY)
}

// EnforceForeignKeys switches foreign keys alone.
func (c *Conn) EnforceForeignKeys(on bool) { c.enable(on, lib.SQLITE_DBCONFIG_ENABLE_FKEY) }

func (c *Conn) enable(on bool, settings ...int32) {
	const size = 16
	args := c.tls.Alloc(size)
	defer c.tls.Free(size)
	for _, setting := range settings {
		c.Fail(c.status(lib.Xsqlite3_db_config(c.tls, c.db, setting, libc.VaList(args, libc.Bool32(on), uintptr(0)))))
	}
}

// PrintRealsAs makes the connection turn a REAL into text as a version of SQLite does, or as its own for 0.
func (c *Conn) PrintRealsAs(version int64) {
	const (
		size        = 16
		firstWith17 = 3_052_000
	)
	digits := int32(17)
	if version != 0 && version < firstWith17 {
		digits = 15
	}
	args := c.tls.Alloc(size)
	defer c.tls.Free(size)
	lib.Xsqlite3_db_config(c.tls, c.db, lib.SQLITE_DBCONFIG_FP_DIGITS, libc.VaList(args, digits, uintptr(0)))
}

// OtherVersion returns the version of the SQLite that last wrote the file's header, or 0 if that is this one.
func (c *Conn) OtherVersion() int64 {
	field := c.Value("SELECT substr(data, 97, 4) FROM sqlite_dbpage WHERE pgno = 1").S
	if len(field) != 4 || binary.BigEndian.Uint32([]byte(field)) == lib.SQLITE_VERSION_NUMBER {
		return 0
	}
	return int64(binary.BigEndian.Uint32([]byte(field)))
}

// IgnoreChecks switches CHECK constraints off, or on again. It works even after an error.
func (c *Conn) IgnoreChecks(ignore bool) {
	err := c.err
	c.err = nil
	c.err = cmp.Or(err, c.Try(fmt.Sprint("PRAGMA ignore_check_constraints = ", ignore)))
}

// GrowCache gives the rest of the transaction a large page cache. The usual one is small,
// because a walk gains nothing from a cache, and fresh memory is costly.
func (c *Conn) GrowCache() {
	c.Exec("PRAGMA cache_size = -49152")
	c.grown = true
}

// ShedCache frees the pages that are not in use. The connections of a process share one pool
// of them, and one that has filled its share can leave the others no cache at all.
func (c *Conn) ShedCache() { lib.Xsqlite3_db_release_memory(c.tls, c.db) }

// Checkpoint moves what it can of a large log into the file, and waits for nobody.
func (c *Conn) Checkpoint() error {
	defer c.writeBack()()
	c.Patience = 0
	return c.Try("PRAGMA wal_checkpoint(PASSIVE)")
}

// ReadOnly reports whether the file could only be opened for reading.
func (c *Conn) ReadOnly() bool { return lib.Xsqlite3_db_readonly(c.tls, c.db, 0) == 1 }

// Close rolls back any transaction and closes the connection.
func (c *Conn) Close() error {
	connections.Delete(c.db)
	c.forgetStatements()
	c.tls.Close()
	return c.driver.Close()
}

// Fail makes err, unless it is nil or comes second, the connection's error.
func (c *Conn) Fail(err error) {
	if c.err == nil {
		c.err = err
	}
}

// Err returns the first error since the transaction began.
func (c *Conn) Err() error { return c.err }

// Read runs work on one snapshot of the file.
func (c *Conn) Read(ctx context.Context, work func() error) error {
	return c.transact(ctx, "BEGIN", work)
}

// Write runs work under the write lock, and commits unless it or a statement failed.
func (c *Conn) Write(ctx context.Context, work func() error) error {
	return c.transact(ctx, "BEGIN IMMEDIATE", work)
}

func (c *Conn) transact(ctx context.Context, begin string, work func() error) error {
	defer func() {
		c.ctx, c.err, c.writing, c.yielding = context.Background(), nil, false, false
		if c.hinted != nil {
			c.hinted()
			c.hinted = nil
		}
		if lib.Xsqlite3_get_autocommit(c.tls, c.db) == 0 {
			_ = c.Try("ROLLBACK") // the caller gets the error that led here
		}
		if c.editedSchema { // SQLite does not know that a rollback has changed it back
			c.editedSchema = c.Try(rereadSchema) != nil
		}
		if c.steps > largeTransaction {
			c.ShedCache()
		}
		if c.steps = 0; c.grown {
			c.grown = c.Try(SmallCache) != nil
		}
	}()
	c.ctx, c.err = ctx, ctx.Err()
	c.Exec(begin)
	c.writing = lib.Xsqlite3_txn_state(c.tls, c.db, 0) == lib.SQLITE_TXN_WRITE
	c.Int("SELECT count(*) FROM sqlite_schema WHERE rowid = 0") // takes the snapshot
	c.utf16 = 0
	if c.Value("PRAGMA encoding").S != "UTF-8" {
		c.utf16 = lib.SQLITE_UTF16LE
	}
	if c.err == nil {
		c.Fail(work())
	}
	c.Exec("COMMIT")
	return c.err
}

// retry repeats an attempt while another connection holds the lock it needs.
func (c *Conn) retry(attempt func() int32) int32 {
	start, told := time.Now(), false
	for {
		code := attempt()
		waited := time.Since(start)
		if code&0xff != lib.SQLITE_BUSY || waited > c.Patience || c.ctx.Err() != nil || c.err != nil || c.yielding {
			return code
		}
		if waited > time.Second && !told && c.Waiting != nil {
			told = true
			c.Waiting()
		}
		time.Sleep(time.Millisecond)
	}
}

// CopyTo copies the snapshot of the transaction in progress over the empty file at path.
func (c *Conn) CopyTo(path string) (err error) {
	to, err := Open(path)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, to.Close()) }()
	main, err := libc.CString("main")
	if err != nil {
		return err
	}
	defer libc.Xfree(c.tls, main)
	backup := lib.Xsqlite3_backup_init(c.tls, to.db, main, c.db, main)
	if backup == 0 {
		return fmt.Errorf("start copying: %w", to.status(lib.Xsqlite3_errcode(to.tls, to.db)))
	}
	code := int32(lib.SQLITE_OK)
	for code == lib.SQLITE_OK && c.ctx.Err() == nil {
		code = lib.Xsqlite3_backup_step(c.tls, backup, 4096)
	}
	lib.Xsqlite3_backup_finish(c.tls, backup)
	return errors.Join(c.ctx.Err(), to.status(code))
}

// Quote returns name as an SQL identifier.
func Quote(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }

// Literal returns text as an SQL string.
func Literal(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }
