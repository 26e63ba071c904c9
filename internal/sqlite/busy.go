package sqlite

import (
	"cmp"
	"sync"
	"time"
	"unsafe"

	"modernc.org/libc"
	lib "modernc.org/sqlite/lib"
)

// connections finds the Conn of a handle, for SQLite's callbacks.
var connections sync.Map

// briefWait is how long SQLite itself waits for a lock, before retry takes over.
const briefWait = 20 * time.Millisecond

// callback returns a top-level function as the translated C code takes it.
func callback[F any](function F) uintptr {
	return *(*uintptr)(unsafe.Pointer(&function)) //nolint:gosec // the driver passes its own callbacks in this way
}

func (c *Conn) handleBusy() {
	connections.Store(c.db, c)
	lib.Xsqlite3_busy_handler(c.tls, c.db, callback(onBusy), c.db)
}

func onBusy(_ *libc.TLS, db uintptr, attempts int32) int32 {
	c, ok := connections.Load(db)
	return libc.Bool32(ok && c.(*Conn).keepWaiting(attempts))
}

// keepWaiting sleeps a moment, and reports whether to try a lock again.
//
// A large write outgrows the cache, and must then wait for the file's readers. If
// it gives up, SQLite reports nothing and tries again at the next page, so that
// wait is made in full here, and running out of patience fails the transaction.
func (c *Conn) keepWaiting(attempts int32) bool {
	if attempts == 0 {
		c.busySince, c.toldBusy = time.Now(), false
	}
	waited := time.Since(c.busySince)
	switch {
	case c.err != nil || c.yielding:
		return false
	case waited < briefWait:
	case !c.writing:
		return false
	case waited > c.Patience || c.ctx.Err() != nil:
		c.Fail(cmp.Or(c.ctx.Err(), ErrLocked))
		return false
	case waited > time.Second && !c.toldBusy && c.Waiting != nil:
		c.toldBusy = true
		c.Waiting()
	}
	time.Sleep(time.Millisecond)
	return true
}
