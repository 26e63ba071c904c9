package store

import (
	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/value"
)

// Change is the rows of one table that a transaction's computing wrote or deleted.
type Change struct {
	Table string
	// Keys has each row's rowid or, in a WITHOUT ROWID table, its primary key. It is nil if there were over MaxKeys.
	Keys [][]value.Value
}

// MaxKeys is how many keys of one table a Change lists.
const MaxKeys = 1000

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
