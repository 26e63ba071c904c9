package store

import (
	"context"
	"os"
	"slices"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/value"
)

// Change is the rows of one table that a transaction's computing wrote or deleted.
type Change struct {
	Table string
	// Keys has each row's rowid or, in a WITHOUT ROWID table, its primary key. It is nil if they are too many, or not known.
	Keys [][]value.Value
}

// MaxKeys is how many keys of one table a Change lists.
const MaxKeys = 1000

// touched is a Change as the file numbers it.
type touched struct {
	table   int64
	handles []int64 // nil for any
}

type changeLog struct {
	list []touched
	seen map[int64]*tableLog
}

type tableLog struct {
	index   int
	handles map[int64]bool
}

func (c *changeLog) add(t *compute.Table, handle int64) {
	if c.seen == nil {
		c.seen = map[int64]*tableLog{}
	}
	log := c.seen[t.Num]
	if log == nil {
		log = &tableLog{len(c.list), map[int64]bool{}}
		c.seen[t.Num], c.list = log, append(c.list, touched{table: t.Num})
	}
	switch change := &c.list[log.index]; {
	case len(log.handles) == MaxKeys && change.handles == nil:
	case log.handles[handle]:
	case len(log.handles) == MaxKeys:
		change.handles = nil
	default:
		log.handles[handle], change.handles = true, append(change.handles, handle)
	}
}

// heard is how far a File's subscribers have been told. It belongs to whoever has the turn.
type heard struct {
	token uint64 // of the last bulletin
	file  os.FileInfo
}

// unheard returns what computing has changed, in any process, since the subscribers were last told.
func (tx *Tx) unheard(board bulletins, own []touched) (changes []Change, _ heard) {
	f := tx.file
	list, complete := board.since(f.heard.token)
	complete = complete && (f.heard.file == nil || os.SameFile(f.heard.file, f.opened))
	now := heard{board.last(), f.opened}
	if list = append(list, own...); complete && len(list) == 0 || !f.subscribed() {
		return nil, now
	}
	e, err := tx.Engine()
	if err != nil {
		return nil, f.heard // the transaction's own work reports it, and the next one tries again
	}
	for _, t := range e.Tables {
		if !complete {
			changes = append(changes, Change{Table: t.Name})
		}
	}
	for _, rows := range list {
		if t := e.Table(rows.table); t != nil && complete {
			changes = append(changes, Change{t.Name, keysOf(t, rows.handles)})
		}
	}
	return changes, now
}

func keysOf(t *compute.Table, handles []int64) (keys [][]value.Value) {
	for _, handle := range handles {
		key := t.Key(handle)
		if slices.ContainsFunc(key, value.Value.IsNull) {
			return nil // that of a deleted row has been forgotten
		}
		keys = append(keys, key)
	}
	return keys
}

// announce leaves word in the file of what this transaction has changed, and returns what to tell the subscribers once it has committed.
func (tx *Tx) announce() ([]Change, heard) {
	if len(tx.changes.list) == 0 {
		return nil, tx.file.heard
	}
	board := tx.bulletins()
	changes, now := tx.unheard(board, tx.changes.list)
	now.token = tx.post(board, tx.changes.list)
	return changes, now
}

// Subscribe calls notify after each commit through this File in which computing
// changed rows. Those of other processes are told by the next such commit, or by Listen.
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

// Listen is Peek that also tells the subscribers what other processes have merged.
// It returns a function that reports whether the file may have changed since.
func (f *File) Listen(ctx context.Context, work func(*Tx) error) (stale func() bool, err error) {
	var (
		changes []Change
		before  sighting
	)
	err = f.Peek(ctx, func(tx *Tx) error {
		found, now := tx.unheard(tx.bulletins(), nil)
		if before = f.before; tx.Conn.Err() == nil {
			changes, f.heard = append(changes, found...), now
		}
		return work(tx)
	})
	f.publish(changes)
	e, background := errandOf(ctx)
	certain := err == nil && before.settled && background && !e.Eager // as for a summary
	return func() bool { return !certain || !before.equal(f.activity.look().footprint) }, err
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
