//go:build linux || darwin

package sqlite

import (
	"os"
	"slices"
	"sync"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
	"modernc.org/libc"
	lib "modernc.org/sqlite/lib"
)

// span is the bytes of a file on which SQLite keeps some of its locks.
type span struct{ start, length int64 }

// These are part of SQLite's file formats.
var (
	databaseLocks = span{1 << 30, 512} // PENDING, RESERVED and SHARED
	reservedLock  = span{1<<30 + 1, 1}
	indexWriter   = span{120, 1}
	indexRecovery = span{122, 1}
	indexWriters  = span{120, 3} // in the -shm file: writing, checkpointing and recovering
	indexReaders  = span{123, 5}
	indexAttached = span{128, 1}
)

// blocks reports whether a lock of some kind could not be had.
func (s span) blocks(fd uintptr, kind int16, queries ...int) bool {
	return slices.ContainsFunc(queries, func(query int) bool {
		lock := unix.Flock_t{Type: kind, Start: s.start, Len: s.length}
		return unix.FcntlFlock(fd, query, &lock) == nil && lock.Type != unix.F_UNLCK
	})
}

// UseOf asks about the locks on the database at path, and takes none.
func UseOf(path string) (use Use) {
	withFile(path, func(fd uintptr) { use = useOf(path, fd) })
	return use
}

// Watch asks about the locks thousands of times a second, and stops early if a transaction writes.
// It also returns for how much of the time the file was read, opened or closed.
func Watch(path string, length time.Duration) (writing bool, busy time.Duration) {
	withFile(path, func(fd uintptr) {
		var looks, uses time.Duration
		for end := time.Now().Add(length); looks == 0 || !writing && time.Now().Before(end); nap() {
			use := useOf(path, fd)
			if looks++; use != Unused {
				uses++
			}
			writing = use == Writing && inTransaction(path, fd)
		}
		busy = length * uses / looks
	})
	return writing, busy
}

// withFile calls ask with the database's file, unless that cannot be opened. Whoever goes on to use it will hear why.
func withFile(path string, ask func(fd uintptr)) {
	// A connection that never reads holds no lock, and SQLite knows how to close its file safely.
	if conn, err := Open(path); err == nil {
		ask(conn.descriptor())
		_ = conn.Close()
	}
}

// inTransaction tells a write from the first opening and the last closing of a WAL file, which lock it for writing too.
func inTransaction(path string, fd uintptr) (writing bool) {
	withIndex(path, func(index uintptr) {
		held := func(s span) bool { return s.blocks(index, unix.F_WRLCK, lockQueries...) }
		writing = held(indexReaders) && !held(indexRecovery) && held(indexWriter)
	})
	return writing || reservedLock.blocks(fd, unix.F_RDLCK, lockQueries...)
}

// nap sleeps for less than the millisecond that time.Sleep takes at least.
func nap() {
	_, _ = unix.Select(0, nil, nil, nil, &unix.Timeval{Usec: 20}) // an interrupted nap is only shorter
}

func useOf(path string, fd uintptr) Use {
	if databaseLocks.blocks(fd, unix.F_RDLCK, lockQueries...) {
		return Writing
	}
	use := Unused
	inWAL := withIndex(path, func(index uintptr) {
		if indexWriters.blocks(index, unix.F_WRLCK, lockQueries...) {
			use = Writing
		} else if indexReaders.blocks(index, unix.F_WRLCK, lockQueries...) {
			use = Snapshot
		}
	})
	// In WAL mode every connection has SHARED for as long as it is open.
	if !inWAL && databaseLocks.blocks(fd, unix.F_WRLCK, lockQueries...) {
		return Reading
	}
	return use
}

// sharedWithOthers reports whether another process has the log at path open.
func sharedWithOthers(path string) (shared bool) {
	withIndex(path, func(index uintptr) { shared = indexAttached.blocks(index, unix.F_WRLCK, unix.F_GETLK) })
	return shared
}

// othersReadLog reports whether another process has a transaction open on a WAL file.
func othersReadLog(path string) (reading bool) {
	withIndex(path, func(index uintptr) { reading = indexReaders.blocks(index, unix.F_WRLCK, unix.F_GETLK) })
	return reading
}

func (c *Conn) descriptor() uintptr {
	out := c.tls.Alloc(8)
	defer c.tls.Free(8)
	lib.Xsqlite3_file_control(c.tls, c.db, 0, lib.SQLITE_FCNTL_FILE_POINTER, out)
	return uintptr(libc.AtomicLoadPInt32(libc.AtomicLoadPUintptr(out) + unsafe.Offsetof(lib.TunixFile{}.Fh)))
}

// indexes are the -shm files that this process has opened to ask about. Closing
// one would drop every lock that the process has on it, so each stays open until
// SQLite has deleted it, which the last connection does.
var indexes struct {
	sync.Mutex
	open []openIndex
}

type openIndex struct {
	file *os.File
	info os.FileInfo
}

// withIndex calls ask with the -shm file of a database, and reports whether it has one.
func withIndex(path string, ask func(fd uintptr)) bool {
	indexes.Lock()
	defer indexes.Unlock()
	indexes.open = slices.DeleteFunc(indexes.open, func(index openIndex) bool {
		var stat unix.Stat_t
		deleted := unix.Fstat(int(index.file.Fd()), &stat) == nil && stat.Nlink == 0
		if deleted {
			_ = index.file.Close()
		}
		return deleted
	})
	info, err := os.Stat(path + "-shm")
	if err != nil {
		return false
	}
	at := slices.IndexFunc(indexes.open, func(index openIndex) bool { return os.SameFile(index.info, info) })
	if at < 0 {
		file, err := os.Open(path + "-shm")
		if err != nil {
			return false
		}
		if opened, err := file.Stat(); err == nil {
			info = opened
		}
		at, indexes.open = len(indexes.open), append(indexes.open, openIndex{file, info})
	}
	ask(indexes.open[at].file.Fd())
	return true
}
