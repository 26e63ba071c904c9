package antidote

import (
	"context"
	"errors"
	"slices"

	"github.com/synql-go/synql/antidote/holding"
)

// step is something that a transaction did.
type step struct {
	do     func(context.Context, *run) (Result, error)
	result Result
	seen   visibility
	// patient says whether, with this result, the wait for what is lacking can be put off.
	patient func(Result) bool
	locate  func(error) error // nil if it is no statement
}

// visibility is how much of a result the caller has, and a replay must repeat.
type visibility uint8

const (
	unseen visibility = iota
	rowsSeen
	allSeen
)

// take runs a step. While the caller sees nothing, the transaction runs on
// without what it lacks, so that one round can ask for all of it.
func (tx *Tx) take(ctx context.Context, s *step) error {
	if tx.err != nil {
		return tx.err
	}
	tx.log, tx.blamed = append(tx.log, s), s
	err := tx.play(ctx, tx.log[len(tx.log)-1:], s.patient)
	var refusal error
	for {
		lacking, lacks := errors.AsType[*holding.Lack](err)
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
			err = tx.play(ctx, tx.log, nil)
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

// play runs steps. Whatever goes wrong after a lack may be due to it, so the lack speaks first.
func (tx *Tx) play(ctx context.Context, steps []*step, patient func(Result) bool) error {
	return tx.lease.do(func(r *run) (err error) {
		var result Result
		for _, s := range steps {
			if len(r.lacking) == 0 {
				tx.firstLack = s
			}
			if result, err = s.do(ctx, r); err == nil && s.differs(result) {
				err = errChanged
			}
			if tx.blamed = s; err != nil {
				break
			}
			s.result = result
		}
		if tx.owing = len(r.lacking) > 0; tx.owing && (err != nil || patient == nil || !patient(result)) {
			tx.blamed = tx.firstLack
			return &holding.Lack{Needs: r.lacking}
		}
		return err
	})
}

func (s *step) differs(result Result) bool {
	return s.seen >= rowsSeen && !slices.EqualFunc(result.Rows, s.result.Rows, slices.Equal) || s.seen == allSeen && result.Changed != s.result.Changed
}

// settle acquires what the steps so far have put off.
func (tx *Tx) settle(ctx context.Context) error {
	if !tx.owing {
		return tx.err
	}
	return tx.take(ctx, &step{do: func(context.Context, *run) (Result, error) { return Result{}, nil }})
}
