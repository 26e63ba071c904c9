package antidote

import (
	"context"
	"errors"

	"github.com/synql-go/synql/internal/store"
)

// openTx is a transaction on the file that stays open between calls. The store
// runs a transaction only inside a callback, so a goroutine waits there for jobs.
type openTx struct {
	jobs  chan func(*execution) error
	ready chan struct{}
	ended chan struct{}
	err   error // once ended
}

var (
	errCommit   = errors.New("commit")
	errRollback = errors.New("the transaction has been rolled back")
)

// begin opens a transaction, which ends with ctx at the latest.
func (m *Manager) begin(ctx context.Context, readOnly bool, start *execution) (*openTx, error) {
	o := &openTx{jobs: make(chan func(*execution) error), ready: make(chan struct{}), ended: make(chan struct{})}
	transact := m.file.Update
	if readOnly {
		transact = m.file.View
	}
	go func() {
		defer close(o.ended)
		o.err = transact(ctx, func(tx *store.Tx) error {
			start.fileTx = fileTxOf(tx)
			for {
				o.ready <- struct{}{}
				select {
				case job := <-o.jobs:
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
	return o, o.await()
}

func (o *openTx) await() error {
	select {
	case <-o.ready:
		return nil
	case <-o.ended:
		return o.err
	}
}

// do runs a job in the transaction. Its failure rolls the transaction back, and errCommit commits it.
func (o *openTx) do(job func(*execution) error) error {
	select {
	case o.jobs <- job:
		return o.await()
	case <-o.ended:
		return o.err
	}
}
