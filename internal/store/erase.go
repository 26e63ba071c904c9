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

// erase carries out the erasure that `compact --now` has asked for, here or elsewhere. Each of
// its steps can be repeated, and the file owes it until the last, so a kill only puts it off.
func (f *File) erase(ctx context.Context) error {
	ctx = beginErrand(ctx, true)
	asked := replicated.Register{Space: erasureSpace, Key: erasureKey}
	err := f.Update(ctx, func(tx *Tx) error {
		asked.Value = tx.State.Register(asked.Space, asked.Key)
		return tx.dropRemains()
	})
	if err == nil && f.scrubbed.Load() != asked.Value.S {
		err = f.exclusively(ctx, func() error {
			return f.conn.Write(ctx, func() error {
				if err := f.sound(); err != nil { // in a damaged file, what looks unused may not be
					return err
				}
				f.conn.Scrub()
				return nil
			})
		})
	}
	if err != nil {
		return err
	}
	f.scrubbed.Store(asked.Value.S)
	err = f.exclusively(ctx, func() error {
		f.checkpoints.Wait()
		f.conn.Patience = min(f.conn.Patience, emptyingPatience)
		return f.conn.EmptyLog()
	})
	if err != nil {
		return err
	}
	f.scrubbed.Store("")
	return f.Update(ctx, func(tx *Tx) error {
		replicated.SetLocal(tx.Conn, keyErased, asked.Value)
		replicated.SetLocal(tx.Conn, keyHeldBack, value.OfBool(tx.State.AnyCondemned()))
		return nil
	})
}

// emptyingPatience is short, because the application cannot write while the log waits for its readers.
const emptyingPatience = 200 * time.Millisecond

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

// eraseIfFree is erase for a sync, which the application's readers must not fail. The next one tries again.
func (f *File) eraseIfFree(ctx context.Context) error {
	if err := f.erase(ctx); !errors.Is(err, sqlite.ErrLocked) {
		return err
	}
	return nil
}
