package synql

import (
	"context"
	"slices"

	"github.com/synql-go/synql/internal/store"
	"github.com/synql-go/synql/internal/value"
)

// Change is the rows of one table that merges have inserted, updated or deleted.
type Change struct {
	Table string
	// Keys has each row's rowid or, in a WITHOUT ROWID table, its primary key.
	// It is nil if over 1,000 rows changed, or if it is not known which did: read the table again.
	Keys [][]Value
}

// Subscribe reports what merges change, by any process, once they have committed, so that a
// window can redraw. A row that comes into conflict without changing its table, such as one that
// arrives hidden, is reported as its table with empty Keys. A slow receiver holds nothing up: it
// gets several merges as one. The channel closes with ctx or the replica. [Replica.Events] tells more.
func (r *Replica) Subscribe(ctx context.Context) <-chan []Change {
	ctx = r.whileOpen(ctx)
	f := r.newFollower(ctx, func(f *follower, tx *store.Tx) (err error) {
		f.conflicts, err = listedIn(tx)
		return err
	})
	out := make(chan []Change)
	r.background.Go(func() {
		r.follow(ctx, f, func(*store.Tx) error { return nil }, func(context.Context) error { return nil })
	})
	r.background.Go(func() {
		defer close(out)
		for {
			select {
			case <-f.wake:
			case <-ctx.Done():
				return
			}
			n := f.take()
			for _, c := range n.conflicts {
				if c.Kind != Lost { // what a value lost to has been reported
					n.changes = addChange(n.changes, store.Change{Table: c.Table, Keys: [][]value.Value{}})
				}
			}
			if len(n.changes) == 0 {
				continue
			}
			select {
			case out <- n.changes:
			case <-ctx.Done():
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
