package store

import (
	"context"
	"errors"
	"time"

	"github.com/synql-go/synql/internal/history"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

const (
	// An erasure is asked for by a new value of this register. keyErased has the last one that this file has carried out.
	erasureSpace, erasureKey = "compact", "erase"
	keyErased                = "erased"
	// keyHeldBack is set if a conflict kept a row from that erasure, which is then done again when the row goes.
	keyHeldBack = "held back"
	// keyLogDue has when to try again to empty a WAL that may still have erased values, in microseconds.
	keyLogDue = "log due"

	// logPatience is short, because the application cannot write while the WAL waits for its readers.
	logPatience = 200 * time.Millisecond
	logRetry    = time.Minute
)

func (tx *Tx) owesErasure() bool {
	return tx.State.Register(erasureSpace, erasureKey) != replicated.Local(tx.Conn, keyErased)
}

// erase carries out the erasure that `compact --now` has asked for, here or elsewhere. Each of
// its steps can be repeated, and the file owes it until the last, so a kill only puts it off.
func (f *File) erase(ctx context.Context) error {
	ctx = beginErrand(ctx, true)
	var asked value.Value
	err := f.Update(ctx, func(tx *Tx) error {
		asked = tx.State.Register(erasureSpace, erasureKey)
		return tx.dropRemains()
	})
	if err == nil {
		err = f.exclusively(ctx, func() error { return f.conn.Write(ctx, f.scrub) })
	}
	if err == nil {
		err = f.Update(ctx, func(tx *Tx) error {
			replicated.SetLocal(tx.Conn, keyErased, asked)
			replicated.SetLocal(tx.Conn, keyHeldBack, value.OfBool(tx.State.AnyCondemned()))
			tx.putOffLog()
			return nil
		})
	}
	if err != nil {
		return err
	}
	return f.emptyLog(ctx)
}

// dropRemains takes out of synql's own tables every value that is no longer in the state.
func (tx *Tx) dropRemains() error {
	e, err := tx.Engine()
	if err == nil {
		e.DropIdleKeys()
		history.Clear(tx.Conn)
		tx.State.Repack()
	}
	return err
}

func (f *File) scrub() error {
	err := f.sound() // in a damaged file, what looks unused may not be
	if err == nil {
		f.conn.Scrub()
	}
	return err
}

func (tx *Tx) putOffLog() {
	replicated.SetLocal(tx.Conn, keyLogDue, value.OfInt(time.Now().Add(logRetry).UnixMicro()))
}

func (f *File) emptyLog(ctx context.Context) error {
	err := f.exclusively(ctx, func() error {
		f.checkpoints.Wait()
		f.conn.Patience = min(f.conn.Patience, logPatience)
		return f.conn.EmptyLog()
	})
	if err != nil {
		return err
	}
	return f.Update(ctx, func(tx *Tx) error {
		replicated.SetLocal(tx.Conn, keyLogDue, value.Value{})
		return nil
	})
}

// unlessLocked keeps the application's readers from failing a sync. A later one tries again.
func unlessLocked(err error) error {
	if errors.Is(err, sqlite.ErrLocked) {
		return nil
	}
	return err
}
