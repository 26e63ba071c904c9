package synql

import (
	"context"
	"slices"
	"sync"

	"github.com/synql-go/synql/internal/store"
)

// Change is the rows of one table that merges have inserted, updated or deleted.
type Change struct {
	Table string
	// Keys has each row's rowid or, in a WITHOUT ROWID table, its primary key.
	// It is nil if over 1,000 rows changed: read the table again.
	Keys [][]Value
}

// Subscribe reports what merges through this Replica change, once they have
// committed, so that a window can redraw. A slow receiver holds nothing up: it
// gets several merges as one. The channel closes with ctx or the replica.
func (r *Replica) Subscribe(ctx context.Context) <-chan []Change {
	var (
		mu      sync.Mutex
		pending []Change
	)
	wake, out := make(chan struct{}, 1), make(chan []Change)
	cancel := r.file.Subscribe(func(changes []store.Change) {
		mu.Lock()
		defer mu.Unlock()
		for _, change := range changes {
			pending = addChange(pending, change)
		}
		select {
		case wake <- struct{}{}:
		default:
		}
	})
	r.background.Go(func() {
		defer close(out)
		defer cancel()
		var batch []Change
		for {
			waking, sending := wake, out
			if batch == nil {
				sending = nil
			} else {
				waking = nil
			}
			select {
			case <-waking:
				mu.Lock()
				batch, pending = pending, nil
				mu.Unlock()
			case sending <- batch:
				batch = nil
			case <-ctx.Done():
				return
			case <-r.life.Done():
				return
			}
		}
	})
	return out
}

func addChange(changes []Change, change store.Change) []Change {
	at := slices.IndexFunc(changes, func(c Change) bool { return c.Table == change.Table })
	if at < 0 {
		at, changes = len(changes), append(changes, Change{change.Table, [][]Value{}})
	}
	c := &changes[at]
	if c.Keys == nil || change.Keys == nil || len(c.Keys)+len(change.Keys) > store.MaxKeys {
		c.Keys = nil
		return changes
	}
	for _, key := range change.Keys {
		values := make([]Value, len(key))
		for i, v := range key {
			values[i] = Value{v}
		}
		c.Keys = append(c.Keys, values)
	}
	return changes
}
