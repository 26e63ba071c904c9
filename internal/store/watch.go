package store

import (
	"context"
	"time"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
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

// MaxKeys is how many keys of one table a Change lists.
const MaxKeys = 1000

// Change is the rows of one table that a transaction's computing wrote or deleted.
type Change struct {
	Table string
	// Keys has each row's rowid or, in a WITHOUT ROWID table, its primary key. It is nil if there were over MaxKeys.
	Keys [][]value.Value
}

type changeLog struct {
	list []Change
	seen map[*compute.Table]*tableLog
}

type tableLog struct {
	index   int
	handles map[int64]bool
}

func (c *changeLog) add(t *compute.Table, handle int64) {
	if c.seen == nil {
		c.seen = map[*compute.Table]*tableLog{}
	}
	log := c.seen[t]
	if log == nil {
		log = &tableLog{len(c.list), map[int64]bool{}}
		c.seen[t], c.list = log, append(c.list, Change{Table: t.Name})
	}
	switch change := &c.list[log.index]; {
	case log.handles[handle]:
	case len(log.handles) == MaxKeys:
		change.Keys = nil
	default:
		log.handles[handle], change.Keys = true, append(change.Keys, t.Key(handle))
	}
}

// Subscribe calls notify after each commit through this File in which computing changed rows.
func (f *File) Subscribe(notify func([]Change)) (cancel func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.subscribers[&notify] = true
	return func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		delete(f.subscribers, &notify)
	}
}

func (f *File) subscribed() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return len(f.subscribers) > 0
}

func (f *File) publish(changes []Change) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for notify := range f.subscribers {
		if len(changes) > 0 {
			(*notify)(changes)
		}
	}
}
