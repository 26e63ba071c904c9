package holding

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/synql-go/synql/antidote/reservation"
	"github.com/synql-go/synql/internal/store"
)

// Rebalance does a serving replica's background work until ctx ends: a DC evens out
// its rights, and any other member gives back locks that no transaction came to use.
func (b *Broker) Rebalance(ctx context.Context) {
	changes := b.file.Changes(ctx)
	for ctx.Err() == nil {
		var again <-chan time.Time
		busy, err := b.rebalanceOnce(ctx)
		if err != nil && ctx.Err() == nil {
			b.log.Debug("could not rebalance locks and rights", "error", err)
		}
		if busy || err != nil {
			again = time.After(time.Second)
		}
		select {
		case <-changes:
		case <-again:
		case <-ctx.Done():
		}
	}
}

// maxRebalance is how many counters one round evens out.
const maxRebalance = 1000

func (b *Broker) rebalanceOnce(ctx context.Context) (busy bool, err error) {
	questions, borrowed := map[reservation.Member]question{}, false
	err = b.file.Peek(ctx, func(tx *store.Tx) error {
		h := holdingsOf(tx)
		if !h.schema.Active() {
			return nil
		}
		borrowed = h.hasBorrowed()
		for row := range h.Conn.Rows(fmt.Sprint("SELECT donor, counter FROM _synql_aql_rights WHERE donor IS NOT NULL LIMIT ", maxRebalance)) {
			donor := reservation.Member(row.Text(0))
			needs := append(questions[donor].Needs, reservation.Need{Name: row.Text(1), Mode: reservation.Rights})
			questions[donor] = question{Request: reservation.Request{Holder: h.GuardsHolder(), Needs: needs}}
		}
		return nil
	})
	if err == nil && borrowed { // the server passes on what this commits
		_, err = b.GiveBack(ctx)
	}
	for _, a := range b.ask(ctx, questions) {
		err = errors.Join(err, a.err)
	}
	return borrowed || len(questions) > 0, err
}

// hasBorrowed reports whether a member that is no DC has locks that it has not reserved.
func (h *Holdings) hasBorrowed() bool {
	if !h.schema.Active() || h.IsReader() {
		return false
	}
	r, _ := h.withClaims()
	return !r.IsDC(r.Member) && slices.ContainsFunc(h.held(false), func(held reservation.Need) bool {
		_, reserved := r.Reservation(held.Name)
		return !reserved
	})
}

// GiveBack returns the borrowed locks that no transaction is waiting for, as after
// a crash or a lost answer. It does not use the network, and reports whether there were any.
func (b *Broker) GiveBack(ctx context.Context) (gave bool, err error) {
	borrowed := false
	err = b.file.Peek(ctx, func(tx *store.Tx) error {
		borrowed = holdingsOf(tx).hasBorrowed()
		return nil
	})
	if err != nil || !borrowed {
		return false, err
	}
	err = b.act(ctx, func(h *Holdings, r *reservation.Replica) error {
		gave = len(r.GiveBack(h.held(false))) > 0
		return nil
	})
	return gave, err
}
