package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/synql-go/synql/internal/sqlite"
)

// connection is a File's way to whatever is at its path. It is open only while
// there is work: an open connection keeps a WAL file from being whole in one
// file, and its log would be played into another file that took the name.
type connection struct {
	conn   *sqlite.Conn // nil while there is none
	opened os.FileInfo  // the file that conn has
	wrote  bool
	// yielding is set while the work in progress would rather start over than be in the application's way.
	yielding bool
	lax      bool // commits do not wait for the disk
	idle     *time.Timer
	closed   bool
}

// How long the connection stays open for more work: after a call, and after background work on a WAL file.
const (
	linger      = time.Second
	briefLinger = 30 * time.Millisecond
)

// connect opens the file at the path, which must be a SQLite file that can be written.
func (f *File) connect() error {
	info, err := os.Stat(f.real)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return errNoFile
	case err != nil:
		return err
	case info.Mode().Type()&^fs.ModeIrregular != 0: // on Windows, a file that a cloud service syncs is irregular
		return fmt.Errorf("%w (it is a directory or a device)", sqlite.ErrNotSQLite)
	case info.Mode().Perm()&0o222 == 0:
		return sqlite.ErrReadOnly
	case !canWriteIn(filepath.Dir(f.real)) && !exists(f.real+"-wal") && !exists(f.real+"-journal"):
		return sqlite.ErrReadOnly // a write needs one of the two
	}
	conn, err := sqlite.Open(f.real)
	if err != nil {
		return err
	}
	conn.Patience = cmp.Or(f.options.Patience, conn.Patience)
	if f.options.Waiting != nil {
		conn.Waiting = func() { f.options.Waiting(f.path) }
	}
	if conn.ReadOnly() {
		err = sqlite.ErrReadOnly
	}
	// These belong to the connection; the file's own settings stay as they are.
	for _, pragma := range []string{sqlite.SmallCache, "PRAGMA wal_autocheckpoint = 0", shrinkLog, "PRAGMA temp_store = MEMORY"} {
		if err == nil {
			err = conn.Try(pragma)
		}
	}
	if err != nil {
		return errors.Join(err, conn.Close())
	}
	f.conn, f.opened, f.wrote, f.lax = conn, info, false, false
	return nil
}

// moved reports whether the connection's file is no longer the one at the path.
func (f *File) moved() bool {
	info, err := os.Stat(f.real)
	return err != nil || !os.SameFile(info, f.opened)
}

// reconnect makes the connection one to a replica of this database at the path.
func (f *File) reconnect(ctx context.Context) error {
	if f.conn != nil && !f.moved() {
		return nil
	}
	_ = f.disconnect() // nothing more can be done for a file that has left
	if err := f.connect(); err != nil {
		return err
	}
	err := f.admit(ctx)
	if errors.Is(err, ErrNotReplica) && !errors.Is(err, ErrStateLost) {
		err = displaced{}
	}
	if err != nil {
		return errors.Join(err, f.disconnect())
	}
	return nil
}

// displaced is ErrNotReplica for a path that had a replica. Running init there would start another database.
type displaced struct{}

func (displaced) Error() string {
	return "a file that is no replica has taken its place; put the replica back"
}
func (displaced) Unwrap() error { return ErrNotReplica }

func (f *File) disconnect() error {
	conn := f.conn
	if conn == nil {
		return nil
	}
	f.checkpoints.Wait()
	if f.conn = nil; f.moved() {
		return conn.Abandon(f.real)
	}
	return conn.Close()
}

// disconnectIdle runs when the connection has not been used for a while.
func (f *File) disconnectIdle() {
	select {
	case f.turn <- struct{}{}:
		defer func() { <-f.turn }()
	default:
		return // whoever has the turn sets the timer again
	}
	f.activity.own(func(sighting) {
		if f.conn != nil && f.wrote && !f.moved() {
			// Closing would do this with the file locked against all others.
			f.conn.Patience = 0
			_ = f.conn.Try("PRAGMA wal_checkpoint(PASSIVE)")
		}
		_ = f.disconnect() // all is committed, and the next use reports what is wrong with the file
	})
}

// release gives up the turn, and has the connection closed unless more work comes.
func (f *File) release(after time.Duration) {
	if f.idle == nil {
		f.idle = time.AfterFunc(time.Hour, f.disconnectIdle)
	}
	idle, open := f.idle, f.conn != nil
	if <-f.turn; open {
		idle.Reset(after)
	}
}

// Close waits for the transaction in progress, and closes the file.
func (f *File) Close() error {
	f.turn <- struct{}{}
	defer func() { <-f.turn }()
	if f.closed = true; f.idle != nil {
		f.idle.Stop()
	}
	if err := f.disconnect(); !f.Protected() {
		return err
	}
	return os.RemoveAll(f.protected.folder)
}

// closeWhole closes a file that nobody else has open, and fails unless all of it is then in
// its main file. Close alone does not tell if there was no room to move the log there.
func (f *File) closeWhole(ctx context.Context) error {
	err := f.exclusively(ctx, func() error {
		f.checkpoints.Wait()
		return f.conn.Try("PRAGMA wal_checkpoint(TRUNCATE)")
	})
	if err = errors.Join(err, f.Close()); err != nil {
		return err
	}
	if log, err := os.Stat(f.real + "-wal"); err == nil && log.Size() > 0 {
		return f.fault(sqlite.ErrLocked) // so another program has opened it after all
	}
	return nil
}

// exclusively runs work when it is its turn with the connection and, for background work, the application's pause.
func (f *File) exclusively(ctx context.Context, work func() error) error {
	ctx = beginErrand(ctx, false)
	e, background := errandOf(ctx)
	if !background {
		_, err := f.attempt(ctx, nil, work)
		return err
	}
	return f.inPause(ctx, &e, func() (time.Duration, error) { return f.attempt(ctx, &e, work) })
}

// attempt runs work, or says when an errand should try again.
func (f *File) attempt(ctx context.Context, e *errand, work func() error) (retry time.Duration, err error) {
	select {
	case f.turn <- struct{}{}:
	case <-ctx.Done():
		return 0, ctx.Err()
	}
	after, patience := linger, cmp.Or(f.options.Patience, sqlite.DefaultPatience)
	defer func() { f.release(after) }()
	if f.closed {
		return 0, f.fault(ErrClosed)
	}
	f.yielding = false
	if e != nil {
		forced, retry := f.mayWork(*e)
		if retry != 0 {
			after = 0
			return retry, nil
		}
		if start := time.Now(); forced {
			defer func() { f.pauses.extend(time.Since(start)) }()
		}
		if !e.Eager {
			patience, f.yielding = min(patience, pausePatience), !forced
		}
	}
	f.activity.own(func(before sighting) {
		if f.before, err = before, f.reconnect(ctx); err != nil {
			return
		}
		if f.conn.Patience = patience; e != nil && f.inWAL() {
			after = briefLinger
		}
		if err = f.relax(after == briefLinger); err == nil {
			err = work()
		}
	})
	if f.yielding && errors.Is(err, sqlite.ErrLocked) {
		after = 0
		return watchEvery, nil
	}
	return 0, f.fault(err)
}

// relax lets background commits to a WAL file end without waiting for the disk, which
// would be most of the time that they hold the lock. The checkpoint that follows waits
// instead. A power cut in between takes back a seal or a merge, which is then made again.
func (f *File) relax(lax bool) error {
	if f.lax == lax {
		return nil
	}
	f.lax = lax
	return f.conn.Try("PRAGMA synchronous = " + map[bool]string{true: "NORMAL", false: "FULL"}[lax])
}

func (f *File) inWAL() bool {
	_, err := os.Stat(f.real + "-wal")
	return err == nil
}
