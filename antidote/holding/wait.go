package holding

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/synql-go/synql/antidote/reservation"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/store"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/p2p/member"
)

// Wait is a transaction's wait for all that it has lacked.
type Wait struct {
	broker    *Broker
	attempt   *reservation.Attempt
	deadline  time.Time
	allowance time.Duration     // for the most needs that have been missing at once
	labels    map[string]string // the guards' names for counters
	exhausted map[reservation.Need]bool
	failures  map[reservation.Member]error
	met       *Meeting
	furthest  int // the most operations after which it has waited
}

// MissingError is a statement's failure for want of locks or rights. Rights are named
// as guards name them, with the amount that was short.
type MissingError struct {
	Needs   []reservation.Need
	reserve bool // they are wanted for a RESERVE
	MeetDCs bool // the changes of every DC are wanted too
}

func (*MissingError) Error() string { return "locks or rights are missing" }

// NewWait starts a wait. Finish or Abandon must end it.
func (b *Broker) NewWait() *Wait {
	now := time.Now()
	return &Wait{
		broker: b, attempt: reservation.NewAttempt(reservation.Ticket{Time: now.UnixMicro(), ID: rand.Int64()}), deadline: now.Add(patience),
		labels: map[string]string{}, exhausted: map[reservation.Need]bool{}, failures: map[reservation.Member]error{},
	}
}

// Reached notes how many operations the transaction has run. One that has come
// further than before may wait for the full time again.
func (w *Wait) Reached(operations int) {
	if operations > w.furthest {
		w.furthest, w.deadline = operations, time.Now().Add(patience)
	}
}

// add notes what is missing, once its transaction has been rolled back.
func (w *Wait) add(h *Holdings, missing *MissingError) {
	w.allowance = max(w.allowance, reservation.Allowance(len(missing.Needs)))
	w.attempt.Reserve = w.attempt.Reserve || missing.reserve
	for _, need := range missing.Needs {
		if need.Mode != reservation.Rights {
			w.attempt.Add(need)
			continue
		}
		if _, ok := h.placesLimit(need.Name); ok { // which has no row until it has been used
			w.labels[need.Name], need.Amount = need.Name, need.Amount+h.Replica().Balances(need.Name)[h.Holder()]
			w.attempt.Add(need)
			continue
		}
		for row := range h.Conn.Rows("SELECT counter, amount FROM _synql_aql_rights WHERE name = ? AND counter IS NOT NULL", value.OfText(need.Name)) {
			w.labels[row.Text(0)] = need.Name
			w.attempt.Add(reservation.Need{Name: row.Text(0), Mode: reservation.Rights, Amount: row.Int(1) + need.Amount})
		}
	}
}

// Acquire returns when the transaction should be run again, with the refusal
// that stands if it then still lacks something.
func (w *Wait) Acquire(ctx context.Context, missing *MissingError) (refusal, err error) {
	if _, err := w.broker.node(ctx); err != nil && !errors.Is(err, member.ErrNoKey) { // it admits a copy, which changes the member
		return nil, err
	}
	if missing.MeetDCs {
		outdated, err := w.broker.MeetDCs(ctx)
		if err != nil {
			return nil, err
		}
		w.met = &Meeting{outdated}
	}
	for round, began := 0, time.Now(); ; round++ {
		var step reservation.Step
		var holder reservation.Member
		err := w.broker.act(ctx, func(h *Holdings, r *reservation.Replica) error {
			if r.Introduce(); round == 0 {
				w.add(h, missing)
			}
			step = r.Step(w.attempt)
			holder = r.MemberOf(step.Holder)
			return nil
		})
		late := w.Late()
		switch {
		case err != nil:
			return nil, err
		case step.Outcome == reservation.Held && late:
			return fmt.Errorf("what the transaction needs keeps being taken, or changes with each run, as a key from the clock or a random DEFAULT does; %w", ErrRetry), nil
		case step.Outcome == reservation.Held:
			return nil, nil
		case step.Outcome == reservation.Exhausted:
			return w.exhaust(step.Missing), nil
		case step.Outcome == reservation.Unreachable && !late && w.broker.again(ctx, began, w.failures[holder]):
			w.attempt.AskAgain() // only now, so that no time is spent on one holder while another would do
		case step.Outcome == reservation.Unreachable || late:
			return w.refuse(ctx, step, holder), nil
		}
		if err := w.round(ctx, step.Requests, round); err != nil {
			return nil, err
		}
	}
}

func (w *Wait) round(ctx context.Context, requests map[reservation.Member]reservation.Request, round int) error {
	// The first two rounds go at once: the second follows a share that had moved on.
	if round > 1 || len(requests) == 0 {
		select {
		case <-time.After(time.Duration(min(2*round+1, 50)) * time.Millisecond):
		case <-ctx.Done():
		}
	}
	questions := map[reservation.Member]question{}
	for member, request := range requests {
		questions[member] = question{Request: request}
	}
	w.broker.log.Debug("asking for locks or rights", "members", len(requests))
	bounded, cancel := context.WithDeadline(ctx, w.deadline.Add(w.allowance))
	defer cancel()
	for member, a := range w.broker.ask(bounded, questions) {
		switch {
		case a.err == nil:
			w.attempt.Answered(member, a.Claimed)
			if w.attempt.Met(member, a.Holder); a.Outranked {
				w.attempt.Outranked()
			}
		case bounded.Err() == nil:
			w.attempt.Failed(member)
			w.failures[member] = a.err
		}
	}
	return ctx.Err()
}

// exhaust lets the transaction run again on what the holders have sent, where
// the constraint itself should fail or less be needed. The second time it refuses.
func (w *Wait) exhaust(need reservation.Need) error {
	w.attempt.Waive(need)
	if !w.exhausted[need] {
		w.exhausted[need] = true
		return nil
	}
	return fmt.Errorf("%w: all replicas together have fewer rights to %s than that", sqlite.ErrConstraint, w.labels[need.Name])
}

func (w *Wait) refuse(ctx context.Context, step reservation.Step, holder reservation.Member) error {
	what := fmt.Sprintf("the lock %.200s (%s) is", step.Missing.Name, step.Missing.Mode)
	if step.Missing.Mode == reservation.Rights {
		what = fmt.Sprintf("the rights to %.200s are", w.labels[step.Missing.Name])
	}
	name := w.broker.names(ctx)(holder)
	switch cause := w.failures[holder]; {
	case step.Outcome != reservation.Unreachable:
		return fmt.Errorf("%s with %s, which is busy or has reserved that; %w", what, name, ErrRetry)
	case errors.Is(cause, member.ErrRevoked), errors.Is(cause, member.ErrNoKey): // waiting will not help
		return fmt.Errorf("%s with %s, which this replica cannot ask: %w", what, name, cause)
	case cause != nil:
		return fmt.Errorf("%s with %s, which is out of reach (%w); %w", what, name, cause, ErrRetry)
	default:
		return fmt.Errorf("%s with an earlier life of %s, whose file has been copied or restored since; "+
			"`synql dc retire` takes over from a file that is gone, or %w", what, name, ErrRetry)
	}
}

// names returns what to call a member in a message.
func (b *Broker) names(ctx context.Context) func(reservation.Member) string {
	roster, err := member.ReadRoster(ctx, b.file)
	return func(id reservation.Member) string {
		var found member.Member
		if err == nil {
			found, _ = roster.Get(string(id))
		}
		return cmp.Or(found.Name, string(id), "a replica that is no member")
	}
}

// Finish ends the wait within a transaction, and returns what to do once that has committed.
func (w *Wait) Finish(h *Holdings) (after func(), err error) {
	err = h.act(func(r *reservation.Replica) error {
		members := append(r.Finish(w.attempt), r.GiveBack(h.held(false))...)
		q := question{Request: reservation.Request{Holder: r.Self, Ticket: w.attempt.Ticket}}
		after = func() { w.broker.tellOrRelay(members, q, w.allowance) }
		return nil
	})
	return after, err
}

// Abandon ends the wait of a transaction that has not committed.
func (w *Wait) Abandon() {
	ctx, cancel := context.WithTimeout(w.broker.life, tellPatience+w.allowance)
	defer cancel()
	var after func()
	err := w.broker.file.Update(ctx, func(tx *store.Tx) (err error) {
		after, err = w.Finish(holdingsOf(tx))
		return err
	})
	if err == nil { // else the claims expire, and the next wait gives back
		after()
	}
}

// Meeting is an exchange of changes with every DC.
type Meeting struct {
	// Outdated names those that run the first release.
	Outdated []string
}

// MetDCs returns the meeting that there has been since the wait began, or nil. The wait may be nil.
func (w *Wait) MetDCs() *Meeting {
	if w == nil {
		return nil
	}
	return w.met
}

// Late reports whether the wait has gone on for too long.
func (w *Wait) Late() bool { return time.Now().After(w.deadline.Add(w.allowance)) }
