package sqlite

import (
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"
	"modernc.org/libc"
	lib "modernc.org/sqlite/lib"
)

// writeBack has the disk take what is written to the file and its log from now until stop,
// so that the sync at the end has less to wait for. It only hints, so its errors mean nothing.
func (c *Conn) writeBack() (stop func()) {
	files := []uintptr{c.descriptor()}
	// SQLite keeps no lock on the log, so closing it here drops none.
	log, err := os.Open(libc.GoString(lib.Xsqlite3_db_filename(c.tls, c.db, 0)) + "-wal")
	if err == nil {
		files = append(files, log.Fd())
	}
	var hinting sync.WaitGroup
	stopped := make(chan struct{})
	hinting.Go(func() {
		for tick := time.Tick(5 * time.Millisecond); ; {
			select {
			case <-stopped:
				return
			case <-tick:
				for _, fd := range files {
					_ = unix.SyncFileRange(int(fd), 0, 0, unix.SYNC_FILE_RANGE_WRITE)
				}
			}
		}
	})
	return func() {
		close(stopped)
		hinting.Wait()
		_ = log.Close()
	}
}
