package antidote

import (
	"context"
	"errors"
	"slices"

	"github.com/synql-go/synql/antidote/holding"
)

// operation is one thing that a transaction did, usually a statement. A transaction
// rolls back to wait for locks or rights, and then replays its operations.
type operation struct {
	do     func(context.Context, *execution) (Result, error)
	result Result
	seen   visibility
	// canDefer says whether, with this result, the wait for what is lacking can be put off.
	canDefer func(Result) bool
	locate   func(error) error // nil if it is no statement
}

// visibility is how much of a result the caller has, and a replay must repeat.
type visibility uint8

const (
	unseen visibility = iota
	rowsSeen
	allSeen
)

// perform runs an operation. While the caller sees nothing, the transaction runs on
// without what it lacks, so that one round can ask for all of it.
func (tx *Tx) perform(ctx context.Context, op *operation) error {
	if tx.err != nil {
		return tx.err
	}
	tx.log, tx.blamed = append(tx.log, op), op
	err := tx.execute(ctx, tx.log[len(tx.log)-1:], op.canDefer)
	var refusal error
	for {
		lacking, lacks := errors.AsType[*holding.MissingError](err)
		switch {
		case err == nil:
			return nil
		case !lacks:
			return tx.blame(err)
		case refusal != nil:
			return tx.blame(refusal)
		case tx.wait == nil:
			tx.wait = tx.m.NewWait()
		}
		tx.wait.Reached(len(tx.log))
		// A replay comes even before a refusal: the answers may have settled the matter.
		if refusal, err = tx.wait.Acquire(ctx, lacking); err == nil {
			err = tx.open()
		}
		if err == nil {
			err = tx.execute(ctx, tx.log, nil)
		}
	}
}

// blame ends the transaction, with an error that points at the statement at fault.
func (tx *Tx) blame(err error) error {
	if err = tx.fail(err); tx.blamed.locate != nil {
		return tx.blamed.locate(err)
	}
	return err
}

// execute runs operations. Once a lock or right is missing, any later error may be
// due to that, so what is missing is reported first.
func (tx *Tx) execute(ctx context.Context, ops []*operation, canDefer func(Result) bool) error {
	return tx.openTx.do(func(r *execution) (err error) {
		var result Result
		for _, op := range ops {
			if len(r.lacking) == 0 {
				tx.firstMissing = op
			}
			if result, err = op.do(ctx, r); err == nil && op.differs(result) {
				err = errChanged
			}
			if tx.blamed = op; err != nil {
				break
			}
			op.result = result
		}
		if tx.deferred = len(r.lacking) > 0; tx.deferred && (err != nil || canDefer == nil || !canDefer(result)) {
			tx.blamed = tx.firstMissing
			return &holding.MissingError{Needs: r.lacking}
		}
		return err
	})
}

func (op *operation) differs(result Result) bool {
	return op.seen >= rowsSeen && !slices.EqualFunc(result.Rows, op.result.Rows, slices.Equal) || op.seen == allSeen && result.Changed != op.result.Changed
}

// acquireDeferred acquires what the operations so far have put off.
func (tx *Tx) acquireDeferred(ctx context.Context) error {
	if !tx.deferred {
		return tx.err
	}
	return tx.perform(ctx, &operation{do: func(context.Context, *execution) (Result, error) { return Result{}, nil }})
}

// judgeDeferred checks the deferred invariants, and acquires the rights that they still lack.
func (tx *Tx) judgeDeferred(ctx context.Context) error {
	if tx.readOnly {
		return tx.err
	}
	return tx.perform(ctx, &operation{do: func(_ context.Context, r *execution) (Result, error) { return Result{}, r.judgeDeferred() }})
}
