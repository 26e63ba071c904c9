package ui

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/synql-go/synql"
)

// Database is one of a page's. It is read only while the page is open, when it may have changed, and in the application's pauses.
type Database struct {
	path    string
	options []synql.Option
	replica atomic.Pointer[synql.Replica]

	wanted   chan chan struct{} // each is closed once the view is fresh
	outdated atomic.Bool

	mu   sync.Mutex
	last view
}

const (
	// settleTime is when a view is read again after a change, since members and folders take a moment to get that. It then doubles.
	settleTime = 2 * time.Second
	// viewLife bounds how late the page is with what makes no event, such as a folder that has come back.
	viewLife = 30 * time.Second
)

// Fail shows why the database is not served.
func (d *Database) Fail(err error) { d.update(func(v *view) { v.Fault = err.Error() }) }

// Show keeps the page up to date with a replica, and returns when ctx ends. The options are those that it was opened with.
func (d *Database) Show(ctx context.Context, replica *synql.Replica, options []synql.Option) {
	d.options = options
	d.update(func(v *view) { v.Fault = "" })
	d.replica.Store(replica)
	var listening sync.WaitGroup
	defer listening.Wait()
	listening.Go(func() {
		for range replica.Events(ctx) {
			d.outdated.Store(true)
		}
	})
	var (
		files string
		next  time.Time
		life  = settleTime
	)
	for {
		var done chan struct{}
		select {
		case done = <-d.wanted:
		case <-ctx.Done():
			return
		}
		now := footprint(d.path)
		if changed := d.outdated.Swap(false) || now != files; changed || time.Now().After(next) {
			fresh, err := read(replica.InPauses(ctx), replica)
			d.update(func(v *view) {
				if err != nil {
					v.Fault = err.Error() // the rest stays, with what the user has typed into it
				} else {
					*v = fresh
				}
			})
			if life = min(2*life, viewLife); changed || err != nil {
				life = settleTime
			}
			files, next = now, time.Now().Add(life)
		}
		close(done)
	}
}

// footprint changes with the application's own writes, which make no event.
func footprint(path string) (text string) {
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		path = resolved
	}
	for _, file := range []string{path, path + "-wal"} {
		if info, err := os.Stat(file); err == nil && info.Size() > 0 {
			text += fmt.Sprintln(info.Size(), info.ModTime().UnixNano())
		}
	}
	return text
}

func (d *Database) update(change func(*view)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	change(&d.last)
}

// view returns a fresh view, or the last one if ctx ends first.
func (d *Database) view(ctx context.Context) view {
	if done := make(chan struct{}); d.replica.Load() != nil {
		select {
		case d.wanted <- done:
			select {
			case <-done:
			case <-ctx.Done():
			}
		default: // an earlier request is still waiting its turn
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	v := d.last
	v.Path, v.Name = d.path, filepath.Base(d.path)
	return v
}
