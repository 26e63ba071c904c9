package store

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/history"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// A delete has no time of its own, and no other replica's clock is trusted. So each
// replica notes when it had which changes, and forgets by the notes that are old enough.
type reminder struct {
	// Opened and Time are those of the first and the last transaction that it is for, in microseconds.
	Opened, Time int64
	Seals        map[replicated.WriterID]uint64
}

const (
	keyReminders = "reminders"
	// remindersPerKeep bounds their number, and so how late a row is forgotten.
	remindersPerKeep = 16
)

// Keep returns how long a deleted row is kept, which may be schema.Forever.
func (tx *Tx) Keep() time.Duration {
	return schema.KeepOf(tx.State.Register(schema.Space, schema.Keep.Key()).S)
}

func (tx *Tx) reminders() (list []reminder) {
	_ = json.Unmarshal([]byte(replicated.Local(tx.Conn, keyReminders).S), &list) // without them, the next delete starts the count
	return list
}

func (tx *Tx) setReminders(list []reminder) {
	data, err := json.Marshal(list)
	tx.Conn.Fail(err)
	replicated.SetLocal(tx.Conn, keyReminders, value.Borrow(data))
}

// remind notes that something which is here now may have to be forgotten.
func (tx *Tx) remind() {
	keep := tx.Keep()
	if keep == schema.Forever || tx.IsReader() {
		return
	}
	now, list := time.Now().UnixMicro(), tx.reminders()
	next := reminder{now, now, map[replicated.WriterID]uint64{}}
	for writer, heads := range tx.State.Version() {
		next.Seals[writer] = heads[len(heads)-1].Seal
	}
	list = slices.DeleteFunc(list, func(r reminder) bool { return r.Time > now }) // the clock was wrong
	if n := len(list); n > 0 && (now-list[n-1].Opened < keep.Microseconds()/remindersPerKeep || n > 2*remindersPerKeep) {
		next.Opened, list = list[n-1].Opened, list[:n-1]
	}
	tx.setReminders(append(list, next))
}

// forgetsAt returns when there will be something for forgetWhenDue to do, in microseconds.
func (tx *Tx) forgetsAt() int64 {
	if tx.file.Protected() {
		return math.MaxInt64
	}
	if tx.State.AnyUnheard() || tx.owesErasure() {
		return 0
	}
	return min(tx.sweepsAt(), cmp.Or(replicated.Local(tx.Conn, keyLogDue).N, math.MaxInt64))
}

func (tx *Tx) sweepsAt() int64 {
	if list := tx.reminders(); len(list) > 0 && !tx.IsReader() && tx.Keep() != schema.Forever {
		return list[0].Time + tx.Keep().Microseconds()
	}
	return math.MaxInt64
}

// forget buries what has been deleted for long enough or, with all, for any time.
// Every ordinary sync comes here when it is due, and so does Compact.
func (tx *Tx) forget(all bool) (swept compute.Swept, err error) {
	if err := tx.hearUnheard(); err != nil || tx.IsReader() {
		return swept, err
	}
	list, keep, now := tx.reminders(), tx.Keep().Microseconds(), time.Now().UnixMicro()
	var ripe reminder
	for len(list) > 0 && (all || now-list[0].Time >= keep) {
		ripe, list = list[0], list[1:]
	}
	e, err := tx.Engine()
	if err != nil {
		return swept, err
	}
	sealedGone := e.AnyGone
	swept = e.Sweep(func(d replicated.Dot) bool { return all || d.Seal <= ripe.Seals[d.Writer] }, tx.Hooks.Spares)
	history.Trim(tx.Conn, tx.Keep())
	tx.setReminders(list)
	// What is held needs no reminder: it is computed again when it is let go.
	tx.swept, e.AnyGone = all || ripe.Time != 0, swept.Recent > 0 && (sealedGone || len(list) == 0)
	return swept, nil
}

// hearUnheard takes in the burials that reached the file before it was upgraded.
func (tx *Tx) hearUnheard() error {
	if !tx.State.AnyUnheard() {
		return nil
	}
	e, err := tx.Engine()
	if err == nil {
		tx.State.HearUnheard(e.Touch)
		e.Compute()
		e.Apply()
	}
	return err
}

// settleBurials ends every transaction that writes. It is where tuples and locks leave the file.
func (tx *Tx) settleBurials() error {
	news := tx.swept || tx.State.AnyBurial()
	remind := !news && len(tx.State.ChangedRegisters()) > 0 || tx.engine != nil && tx.engine.AnyGone
	if tx.State.AnyCondemned() && tx.engine != nil {
		e, err := tx.Engine()
		if err != nil {
			return err
		}
		tx.State.Passive = tx.IsReader()
		e.Reprieve()
		if (news || e.AnyGone || tx.State.AnyDismissal()) && e.DropCondemned() > 0 && !news && replicated.Local(tx.Conn, keyHeldBack).N != 0 {
			replicated.SetLocal(tx.Conn, keyErased, value.Value{})
		}
	}
	if err := tx.noteRevival(); err != nil {
		return err
	}
	if news && !tx.IsReader() {
		if err := tx.Hooks.Forgetting(); err != nil {
			return err
		}
	}
	if remind {
		tx.remind()
	}
	if news {
		return tx.Hooks.Settle()
	}
	return nil
}

// barrier is for a delta that the first release must not take.
func (tx *Tx) barrier() (space string, values map[string]string) {
	model, err := tx.Model()
	if tx.Conn.Fail(err); err != nil {
		return schema.Space, nil
	}
	return schema.Space, model.Barriers()
}

// noteRevival bars the first release once a forgotten row is wanted again, since it would not send one that it has.
func (tx *Tx) noteRevival() error {
	key, e := schema.Needs.Key(schema.Revival), tx.engine
	if e == nil || !tx.State.EverBuried() || tx.IsReader() || !tx.State.Register(schema.Space, key).IsNull() {
		return nil
	}
	if tx.State.AnyUndeleted() || e.AnyGone && slices.ContainsFunc(e.Conflicts(), e.AwaitsRevival) {
		tx.State.SetRegister(schema.Space, key, value.OfText(schema.Yes))
	}
	return tx.followSettings()
}

// Compaction is what Compact did.
type Compaction struct {
	compute.Swept
	// Before and After are the bytes of the file's pages that are in use.
	Before, After int64
}

// Compact forgets what has been deleted for long enough. With now it forgets all that
// is deleted, and erases it from this file and from that of every replica that hears of it.
func (f *File) Compact(ctx context.Context, now bool) (c Compaction, err error) {
	used := func(tx *Tx) int64 {
		return (tx.Conn.Int("PRAGMA page_count") - tx.Conn.Int("PRAGMA freelist_count")) * tx.Conn.Int("PRAGMA page_size")
	}
	err = f.Update(ctx, func(tx *Tx) (err error) {
		if now && tx.IsReader() {
			return errReaderErases
		}
		c.Before = used(tx)
		if c.Swept, err = tx.forget(now); now {
			tx.State.SetRegister(erasureSpace, erasureKey, freshID().Value())
			tx.outdateDeltas()
		}
		tx.State.Repack()
		return err
	})
	if err == nil && now {
		err = f.erase(ctx)
	}
	if err != nil {
		return c, err
	}
	return c, f.Peek(ctx, func(tx *Tx) error {
		c.After = used(tx)
		for range tx.State.Condemned() {
			c.Held++
		}
		return nil
	})
}

var errReaderErases = errors.New("a reader cannot have deleted rows forgotten early; do that on a writer, and sync")

// forgetWhenDue is what an ordinary sync does of Compact.
func (f *File) forgetWhenDue(ctx context.Context) error {
	erase, empty := false, false
	err := f.Update(ctx, func(tx *Tx) (err error) {
		now, logDue := time.Now().UnixMicro(), replicated.Local(tx.Conn, keyLogDue).N
		if erase, empty = tx.owesErasure(), logDue != 0 && logDue <= now; empty {
			tx.putOffLog()
		}
		if tx.State.AnyUnheard() || tx.sweepsAt() <= now {
			_, err = tx.forget(false)
		}
		return err
	})
	switch {
	case err == nil && erase:
		return unlessLocked(f.erase(ctx))
	case err == nil && empty:
		return unlessLocked(f.emptyLog(ctx))
	}
	return err
}

// Revivals counts the transactions in which this File has had to send a forgotten row again.
func (f *File) Revivals() int64 { return f.revivals.Load() }
