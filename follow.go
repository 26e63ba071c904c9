package synql

import (
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/synql-go/synql/internal/store"
)

// follower gathers what happens to the file for one receiver, which can take its time.
type follower struct {
	wake chan struct{}

	conflicts map[string]bool // the ids that were listed at the last look

	mu   sync.Mutex
	news news
	// lastError is the text of the latest error, until the file has been read again.
	lastError string
}

// news is what a receiver has yet to hear.
type news struct {
	changes []Change
	// relisted is set if conflicts have come or gone. Then count is how many there are.
	relisted  bool
	count     int
	conflicts []Conflict
	errors    []error
}

// maxReported bounds the conflicts and the errors that wait for a receiver.
const maxReported = 100

func (f *follower) add(change func(*news)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	change(&f.news)
	select {
	case f.wake <- struct{}{}:
	default:
	}
}

func (f *follower) take() (n news) {
	f.mu.Lock()
	defer f.mu.Unlock()
	n, f.news = f.news, news{}
	return n
}

// fail reports an error, unless it only wraps the one before or is wrapped by it: a file that has gone fails both a server and the follower.
func (f *follower) fail(err error) {
	f.add(func(n *news) {
		if text := err.Error(); !strings.HasSuffix(text, ": "+f.lastError) && !strings.HasSuffix(f.lastError, ": "+text) {
			f.lastError, n.errors = text, append(n.errors[max(0, len(n.errors)+1-maxReported):], err)
		}
	})
}

// startPatience bounds the first look at the file. If that fails, the receiver is later told too much, and never too little.
const startPatience = 2 * time.Second

// newFollower returns one that hears of all that is merged from now on, until ctx ends. first is called in its first look.
func (r *Replica) newFollower(ctx context.Context, first func(*follower, *store.Tx) error) *follower {
	f := &follower{wake: make(chan struct{}, 1)}
	starting, cancel := context.WithTimeout(ctx, startPatience)
	defer cancel()
	_, _ = r.file.Listen(starting, func(tx *store.Tx) error { return first(f, tx) })
	context.AfterFunc(ctx, r.file.Subscribe(func(changes []store.Change) {
		f.add(func(n *news) {
			for _, change := range changes {
				n.changes = addChange(n.changes, change)
			}
		})
	}))
	return f
}

// follow looks at the file after each commit, in the application's pauses, until ctx ends. It
// calls also in each look, and then calls after.
func (r *Replica) follow(ctx context.Context, f *follower, also func(*store.Tx) error, after func(context.Context) error) {
	commits := r.file.Changes(ctx)
	defer func() {
		for range commits { // it closes once the store has stopped watching
		}
	}()
	stale, complaint := func() bool { return true }, ""
	for ctx.Err() == nil {
		var (
			err   error
			retry <-chan time.Time
		)
		if paced := r.InPauses(ctx); stale() {
			stale, err = r.file.Listen(paced, func(tx *store.Tx) error {
				if tx.Migrated() {
					return nil // nothing is merged before that has been sealed, which is another commit
				}
				if err := r.lookForConflicts(tx, f); err != nil {
					return err
				}
				return also(tx)
			})
			if err == nil {
				err = after(paced)
			}
		}
		if err == nil {
			if complaint != "" {
				f.add(func(*news) { f.lastError = "" })
			}
			complaint = ""
		} else if stale, retry = func() bool { return true }, time.After(time.Second); err.Error() != complaint && ctx.Err() == nil {
			complaint = err.Error()
			f.fail(err)
		}
		select {
		case <-commits:
		case <-retry:
		case <-ctx.Done():
		}
	}
}

func (r *Replica) lookForConflicts(tx *store.Tx, f *follower) error {
	ids, err := listedIn(tx)
	if err != nil {
		return err
	}
	var fresh []Conflict
	for id := range ids {
		if f.conflicts[id] {
			continue
		}
		n, err := r.narrator(tx)
		if err != nil {
			return err
		}
		room := maxReported
		fresh = n.conflicts(func(id string) bool {
			if f.conflicts[id] || room == 0 {
				return false
			}
			room--
			return true
		})
		break
	}
	if err := tx.Conn.Err(); err != nil || len(fresh) == 0 && len(ids) == len(f.conflicts) {
		return err
	}
	f.conflicts = ids
	f.add(func(n *news) {
		n.conflicts = slices.DeleteFunc(append(n.conflicts, fresh...), func(c Conflict) bool { return !ids[c.ID] })
		n.relisted, n.count, n.conflicts = true, len(ids), n.conflicts[:min(len(n.conflicts), maxReported)]
	})
	return nil
}

// whileOpen returns a context that also ends when the replica is closed.
func (r *Replica) whileOpen(ctx context.Context) context.Context {
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(r.life, cancel)
	context.AfterFunc(ctx, func() { stop() })
	return ctx
}
