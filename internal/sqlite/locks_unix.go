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
	indexWriters  = span{120, 3}       // in the -shm file: writing, checkpointing and recovering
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
func UseOf(path string) Use { return Watch(path, 0) }

// Watch is UseOf over some time, in which it asks thousands of times a second. A reader counts
// only if it is there for a tenth of the time: one that merely polls is in nobody's way.
func Watch(path string, length time.Duration) Use {
	// A connection that never reads holds no lock, and SQLite knows how to close its file safely.
	conn, err := Open(path)
	if err != nil {
		return Unused // whoever goes on to open it will hear why
	}
	defer func() { _ = conn.Close() }()
	fd, end := conn.descriptor(), time.Now().Add(length)
	var readers Use
	for looks, reads := 1, 0; ; looks++ {
		use := useOf(path, fd)
		if use != Unused {
			readers, reads = use, reads+1
		}
		switch {
		case use == Writing:
			return use
		case time.Now().Before(end):
			nap()
		case length == 0 || reads > 1 && reads*10 >= looks:
			return readers
		default:
			return Unused
		}
	}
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
