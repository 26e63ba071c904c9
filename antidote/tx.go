package antidote

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/synql-go/synql/antidote/holding"
	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// Tx is a transaction, for one goroutine at a time. It holds the file while it
// runs. To wait for anything it lets go, and afterwards replays its operations. Any
// error ends it, and leaves nothing.
type Tx struct {
	m        *Manager
	life     context.Context //nolint:containedctx // as in database/sql, it bounds the transaction
	readOnly bool
	seed     idSeed

	openTx *openTx
	log    []*operation
	// deferred is set while the open execution lacks something, since firstMissing.
	deferred             bool
	firstMissing, blamed *operation
	wait                 *holding.Wait // nil until something was lacking
	// again leaves the wait for the next try of a transaction whose reads changed.
	again bool
	err   error // why it ended
}

// Result is what a statement gave.
type Result = sqlite.Result

var (
	errChanged  = fmt.Errorf("another replica has changed what this transaction had read; %w", ErrRetry)
	errFinished = errors.New("the transaction has ended")
)

// Begin starts a transaction.
func (m *Manager) Begin(ctx context.Context, readOnly bool) (*Tx, error) {
	tx := &Tx{m: m, life: ctx, readOnly: readOnly, seed: newIDSeed()}
	if err := tx.open(); err != nil {
		return nil, tx.fail(err)
	}
	return tx, nil
}

func (tx *Tx) open() (err error) {
	tx.openTx, err = tx.m.begin(tx.life, tx.readOnly, &execution{
		m: tx.m, readOnly: tx.readOnly, ids: ids{idSeed: tx.seed}, met: tx.wait.MetDCs(), owed: map[string]bool{},
	})
	return err
}

// Transact runs work in a transaction and commits it. If what work has read
// changes while it waits, work runs again, and keeps its place among those who wait.
func (m *Manager) Transact(ctx context.Context, readOnly bool, work func(*Tx) error) (token string, err error) {
	var w *holding.Wait
	defer func() {
		if w != nil {
			w.Abandon()
		}
	}()
	for {
		tx, err := m.Begin(ctx, readOnly)
		if err != nil {
			return "", err
		}
		tx.wait, tx.again, w = w, true, nil
		func() {
			defer tx.Rollback()
			if err = work(tx); err == nil {
				token, err = tx.Commit(ctx)
			}
		}()
		if w = tx.wait; w == nil || w.Late() {
			return token, err
		}
	}
}

// Exec runs a script's statements, and returns the last one's result. Each
// statement takes as many of the arguments as it has parameters.
func (tx *Tx) Exec(ctx context.Context, script string, args []value.Value) (Result, error) {
	statements, err := language.Parse(script)
	if err != nil {
		return Result{}, tx.fail(err)
	}
	last, err := tx.exec(ctx, statements, args, source{})
	last.seen = allSeen
	return last.result, err
}

// source is where statements come from, if that is a script that goes on.
type source struct {
	place    func(error) error // moves an error to its line in the whole script
	canDefer func(Result) bool // of the last statement
}

func (tx *Tx) exec(ctx context.Context, statements []*language.Statement, args []value.Value, from source) (last *operation, err error) {
	last, parameters := &operation{}, 0
	for _, s := range statements {
		parameters += s.Parameters()
	}
	if parameters != len(args) {
		return last, tx.fail(fmt.Errorf("the SQL has %d parameters, and %d were bound", parameters, len(args)))
	}
	for i, s := range statements {
		own := args[:s.Parameters()]
		args = args[len(own):]
		last = &operation{canDefer: from.canDefer, locate: s.Locate, do: func(ctx context.Context, r *execution) (Result, error) { return r.statement(ctx, s, own) }}
		if i < len(statements)-1 {
			last.canDefer = func(Result) bool { return true }
		}
		if from.place != nil {
			last.locate = func(err error) error { return from.place(s.Locate(err)) }
		}
		if err := tx.perform(ctx, last); err != nil {
			return &operation{}, err
		}
	}
	return last, tx.err
}

// Exec runs a script as one transaction, and returns the last statement's result.
func (m *Manager) Exec(ctx context.Context, script string, args []value.Value) (result Result, token string, err error) {
	statements, err := language.Parse(script)
	if err != nil {
		return Result{}, "", err
	}
	return m.exec(ctx, statements, args)
}

func (m *Manager) exec(ctx context.Context, statements []*language.Statement, args []value.Value) (Result, string, error) {
	var last *operation
	token, err := m.Transact(ctx, !slices.ContainsFunc(statements, writes), func(tx *Tx) (err error) {
		last, err = tx.exec(ctx, statements, args, source{})
		return err
	})
	if err != nil {
		return Result{}, "", err
	}
	return last.result, token, nil
}

// fail ends the transaction.
func (tx *Tx) fail(err error) error {
	if tx.err != nil {
		return tx.err
	}
	if errors.Is(err, sqlite.ErrLocked) {
		err = retryable{err}
	}
	tx.err = err
	_ = tx.openTx.do(func(*execution) error { return errRollback }) // it gives that back, or why it had ended
	if tx.wait != nil && (!tx.again || !errors.Is(err, errChanged)) {
		tx.wait.Abandon()
		tx.wait = nil
	}
	return err
}

// retryable is an error that says so in its own words.
type retryable struct{ error }

func (r retryable) Unwrap() []error { return []error{r.error, ErrRetry} }

// Rollback ends the transaction, unless it has ended.
func (tx *Tx) Rollback() { _ = tx.fail(errRollback) }

// Commit runs the hooks and commits. It returns a token for all that the transaction saw and wrote.
func (tx *Tx) Commit(ctx context.Context) (token string, err error) {
	if err := tx.acquireDeferred(ctx); err != nil {
		return "", err
	}
	if err := tx.beforeCommit(ctx); err != nil {
		return "", tx.fail(err)
	}
	if err := tx.judgeDeferred(ctx); err != nil {
		return "", err
	}
	var (
		done  *execution
		after = func() {}
	)
	err = tx.openTx.do(func(r *execution) error {
		if done = r; !tx.readOnly {
			if err := r.seal(); err != nil {
				return err
			}
			r.publishSequences()
		}
		if w := tx.wait; w != nil {
			if after, err = w.Finish(r.Holdings); err != nil {
				return err
			}
		}
		if token, err = tx.m.token(r.State.Version()); err != nil {
			return err
		}
		return errCommit
	})
	if err != nil {
		return "", tx.fail(err)
	}
	tx.err, tx.wait = errFinished, nil
	after()
	tx.m.TellReleased(done.released)
	tx.m.afterCommit(token, done.sealed)
	return token, tx.m.confirmInvariants(ctx, done.newInvariants)
}
