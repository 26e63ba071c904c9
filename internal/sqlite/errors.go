package sqlite

import (
	"errors"
	"fmt"
	"syscall"

	"modernc.org/libc"
	lib "modernc.org/sqlite/lib"
)

// The causes that callers tell apart with errors.Is.
var (
	ErrLocked     = errors.New("the database is locked by another program; try again when it is done")
	ErrReadOnly   = errors.New("the file or its folder is read-only")
	ErrDamaged    = errors.New("the database is damaged (malformed); restore a backup or clone it again")
	ErrNotSQLite  = errors.New("not a SQLite database, or an encrypted one")
	ErrFull       = errors.New("the disk is full; free some space and try again")
	ErrDuplicate  = fmt.Errorf("%w: duplicate key", ErrConstraint)
	ErrConstraint = errors.New("constraint failed")
	// ErrSQL is a statement that is wrong, or an expression that fails on its values.
	ErrSQL = errors.New("SQL error")
)

// failure keeps SQLite's words where they say more than the cause's.
type failure struct {
	cause   error
	message string
}

func (f failure) Error() string { return f.message }
func (f failure) Unwrap() error { return f.cause }

// NoRoom reports whether an error of the system's is a full disk, a quota, or a limit on the size of files.
func NoRoom(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) || errors.Is(err, syscall.EFBIG)
}

func (c *Conn) status(code int32) error {
	var cause error
	switch code & 0xff {
	case lib.SQLITE_OK, lib.SQLITE_ROW, lib.SQLITE_DONE:
		return nil
	case lib.SQLITE_BUSY:
		if err := c.ctx.Err(); err != nil {
			return err
		}
		return ErrLocked
	case lib.SQLITE_INTERRUPT:
		if err := c.ctx.Err(); err != nil {
			return err
		}
	case lib.SQLITE_READONLY:
		return ErrReadOnly
	case lib.SQLITE_CORRUPT:
		return ErrDamaged
	case lib.SQLITE_NOTADB:
		return ErrNotSQLite
	case lib.SQLITE_FULL:
		return ErrFull
	case lib.SQLITE_IOERR: // SQLite itself knows only ENOSPC, and only in a write
		if NoRoom(syscall.Errno(lib.Xsqlite3_system_errno(c.tls, c.db))) {
			return ErrFull
		}
	case lib.SQLITE_CONSTRAINT:
		cause = ErrConstraint
		if code == lib.SQLITE_CONSTRAINT_UNIQUE || code == lib.SQLITE_CONSTRAINT_PRIMARYKEY || code == lib.SQLITE_CONSTRAINT_ROWID {
			cause = ErrDuplicate
		}
	case lib.SQLITE_ERROR, lib.SQLITE_MISMATCH, lib.SQLITE_TOOBIG:
		cause = ErrSQL
	}
	return failure{cause, libc.GoString(lib.Xsqlite3_errmsg(c.tls, c.db))}
}
