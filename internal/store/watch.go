package store

import (
	"context"
	"time"

	"github.com/synql-go/synql/internal/sqlite"
)

const (
	watchEvery = 15 * time.Millisecond
	// A commit shows some time after its last write to the files, and file times can be coarse.
	watchAfterWrite = time.Second
	watchAtLeast    = 2 * time.Second
)

// Changes signals, until ctx ends, soon after any connection has committed.
//
// It watches the files' sizes and times, and asks SQLite only when those move:
// asking takes a read lock, which could fail a write of an application that has no busy timeout.
func (f *File) Changes(ctx context.Context) <-chan struct{} {
	signal := make(chan struct{}, 1)
	conn, err := sqlite.Open(f.real)
	version := func() (v int64) {
		if err != nil {
			return time.Now().UnixNano() // with no way to ask, any sign counts
		}
		conn.Patience = 0
		if conn.TryRows("PRAGMA data_version", nil, func(row sqlite.Row) bool { v = row.Int(0); return false }) != nil {
			return 0
		}
		return v
	}
	awaitWrite := writeWaiter(ctx, f.real)
	when, size := f.modified()
	known := version()
	f.watchers.Add(1)
	go func() {
		defer f.watchers.Add(-1)
		defer close(signal)
		if err == nil {
			defer func() { _ = conn.Close() }() // it only read
		}
		moved := time.Now() // a commit may be under way
		var asked time.Time
		for {
			if time.Since(moved) > watchAfterWrite {
				awaitWrite(watchAtLeast) // waking for every look would cost 2% of a core
			}
			select {
			case <-ctx.Done():
				return
			case now := <-time.After(watchEvery):
				if w, s := f.modified(); !w.Equal(when) || s != size {
					when, size, moved = w, s, now
				}
				if now.Sub(moved) > watchAfterWrite && now.Sub(asked) < watchAtLeast {
					continue
				}
				asked = now
			}
			if v := version(); v != known && v != 0 {
				known = v
				select {
				case signal <- struct{}{}:
				default:
				}
			}
		}
	}()
	return signal
}
