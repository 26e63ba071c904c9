package antidote

import (
	"context"
	"errors"

	"github.com/synql-go/synql/internal/store"
)

// lease is a transaction on the file that stays open between calls. The file
// lends itself only to a callback, so a goroutine waits in one.
type lease struct {
	jobs  chan func(*run) error
	ready chan struct{}
	ended chan struct{}
	err   error // once ended
}

var (
	errCommit   = errors.New("commit")
	errRollback = errors.New("the transaction has been rolled back")
)

// begin opens a transaction, which ends with ctx at the latest.
func (m *Manager) begin(ctx context.Context, readOnly bool, start *run) (*lease, error) {
	l := &lease{jobs: make(chan func(*run) error), ready: make(chan struct{}), ended: make(chan struct{})}
	transact := m.file.Update
	if readOnly {
		transact = m.file.View
	}
	go func() {
		defer close(l.ended)
		l.err = transact(ctx, func(tx *store.Tx) error {
			start.keeper = keeperOf(tx)
			for {
				l.ready <- struct{}{}
				select {
				case job := <-l.jobs:
					if err := job(start); errors.Is(err, errCommit) {
						return nil
					} else if err != nil || tx.Conn.Err() != nil {
						return err
					}
				case <-ctx.Done():
					return ctx.Err()
				case <-m.life.Done():
					return store.ErrClosed
				}
			}
		})
	}()
	return l, l.await()
}

func (l *lease) await() error {
	select {
	case <-l.ready:
		return nil
	case <-l.ended:
		return l.err
	}
}

// do runs a job in the transaction. Its failure rolls the transaction back, and errCommit commits it.
func (l *lease) do(job func(*run) error) error {
	select {
	case l.jobs <- job:
		return l.await()
	case <-l.ended:
		return l.err
	}
}
