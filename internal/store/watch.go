package store

import (
	"context"
	"time"

	"github.com/synql-go/synql/internal/sqlite"
)

const (
	watchEvery = 15 * time.Millisecond
	// watchAtLeast bounds the wait for a notice, which not every file system gives.
	watchAtLeast = 2 * time.Second
)

// Changes signals, until ctx ends, soon after any connection has committed, and
// when the file has left its path or another has come there. It takes no lock.
func (f *File) Changes(ctx context.Context) <-chan struct{} {
	signal := make(chan struct{}, 1)
	f.mu.Lock()
	f.watchers[signal] = true
	f.mu.Unlock()
	awaitWrite, first := writeWaiter(ctx, f.real), f.activity.look()
	go func() {
		defer func() {
			f.mu.Lock()
			defer f.mu.Unlock()
			delete(f.watchers, signal)
			close(signal)
		}()
		// A commit shows only some time after its last write to the files, and a second one may
		// leave the footprint as it is. So each change is signalled when it is seen, and again when it is over.
		for known, over := first.footprint, false; ; {
			if over {
				awaitWrite(watchAtLeast) // waking for every look would cost 2% of a core
			}
			select {
			case <-ctx.Done():
				return
			case <-time.After(watchEvery):
			}
			_, window := f.pauses.window()
			switch now := f.activity.look(); {
			case window:
				over = false // what the application writes now waits for the next one
			case !now.equal(known):
				known, over = now.footprint, false
				raise(signal)
			case !over && now.settled && sqlite.UseOf(f.real) != sqlite.Writing:
				over = true
				raise(signal)
			}
		}
	}()
	return signal
}

func raise(signal chan struct{}) {
	select {
	case signal <- struct{}{}:
	default:
	}
}

func (f *File) wakeWatchers() {
	f.mu.Lock()
	defer f.mu.Unlock()
	for signal := range f.watchers {
		raise(signal)
	}
}

func (f *File) watched() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return len(f.watchers) > 0
}
