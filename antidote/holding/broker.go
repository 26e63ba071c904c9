package holding

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/synql-go/synql/antidote/reservation"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/store"
	"github.com/synql-go/synql/p2p"
	"github.com/synql-go/synql/p2p/exchange"
	"github.com/synql-go/synql/p2p/member"
)

// Broker asks other members for locks and rights on behalf of one open replica,
// and answers them. Its methods may be called concurrently.
type Broker struct {
	life context.Context //nolint:containedctx // it ends when the replica is closed
	file *store.File
	node func(context.Context) (*p2p.Node, error)
	log  *slog.Logger
}

// ErrRetry is the cause of every refusal that may pass.
var ErrRetry = errors.New("try again later")

// ErrReader refuses a reader what only a writer may do.
var ErrReader = fmt.Errorf("%w: this replica is a reader", sqlite.ErrReadOnly)

const (
	// patience is how long a statement waits for busy holders.
	patience = 10 * time.Second
	// tellPatience bounds a message that only speeds up what any sync would do.
	tellPatience = 2 * time.Second
	// A request holds needs up to this many bytes. The rest go in the next round.
	maxRequest = exchange.MaxCall / 2
)

// NewBroker returns the broker of a file whose hooks embed Holdings.
func NewBroker(life context.Context, file *store.File, node func(context.Context) (*p2p.Node, error), log *slog.Logger) *Broker {
	return &Broker{life: life, file: file, node: node, log: log}
}

func (b *Broker) act(ctx context.Context, step func(*Holdings, *reservation.Replica) error) error {
	return b.file.Update(ctx, func(tx *store.Tx) error {
		h := holdingsOf(tx)
		return h.act(func(r *reservation.Replica) error { return step(h, r) })
	})
}

// question is what one member asks of another. With only a holder, it asks for changes alone.
type question struct {
	reservation.Request
	// Retire makes it the holder's bid to take over from this member.
	Retire reservation.Member `cbor:"8,keyasint,omitempty"`
}

type answer struct {
	Holder  reservation.Holder `cbor:"1,keyasint"`
	Claimed bool               `cbor:"2,keyasint,omitempty"`
	Agreed  bool               `cbor:"3,keyasint,omitempty"`
	// Outranked says that an older transaction waits for what the asker has borrowed.
	Outranked bool `cbor:"4,keyasint,omitempty"`
	// Strict says that the member knows the feature schema.StrictAQL.
	Strict bool `cbor:"5,keyasint,omitempty"`

	err error
}

// Answer is the handler of other members' calls.
func (b *Broker) Answer(ctx context.Context, from member.Member, request []byte) ([]byte, error) {
	var q question
	if err := cbor.Unmarshal(request, &q); err != nil {
		return nil, fmt.Errorf("read a request for locks or rights: %w", err)
	}
	a := answer{Strict: true}
	err := b.act(ctx, func(_ *Holdings, r *reservation.Replica) error {
		if a.Holder = r.Self; q.Retire != "" {
			a.Agreed = r.Agree(reservation.Member(from.ID), q.Holder, q.Retire)
		} else {
			a.Claimed = r.Grant(reservation.Member(from.ID), q.Request)
			a.Outranked = r.Outranked(q.Request)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return cbor.Marshal(a)
}

// ask calls members in parallel. Their changes are merged when it returns.
func (b *Broker) ask(ctx context.Context, questions map[reservation.Member]question) map[reservation.Member]answer {
	answers := map[reservation.Member]answer{}
	if len(questions) == 0 {
		return answers
	}
	node, nodeErr := b.node(ctx)
	var (
		mu    sync.Mutex
		calls sync.WaitGroup
	)
	for member, q := range questions {
		calls.Go(func() {
			a := answer{err: nodeErr}
			if nodeErr == nil {
				a.err = call(ctx, node, member, q, &a)
			}
			mu.Lock()
			defer mu.Unlock()
			answers[member] = a
		})
	}
	calls.Wait()
	return answers
}

// again reports whether to repeat a question that has failed, because the member's `serve` may be starting.
func (b *Broker) again(ctx context.Context, began time.Time, failure error) bool {
	node, err := b.node(ctx)
	return err == nil && node.Grace.Again(ctx, began, failure)
}

func call(ctx context.Context, node *p2p.Node, member reservation.Member, q question, a *answer) error {
	for i, size := 0, 0; i < len(q.Needs); i++ {
		if size += len(q.Needs[i].Name) + 24; size > maxRequest && i > 0 {
			q.Needs = q.Needs[:i]
		}
	}
	data, err := cbor.Marshal(q)
	if err == nil {
		data, err = node.Call(ctx, string(member), data)
	}
	if err != nil {
		return err
	}
	return cbor.Unmarshal(data, a)
}

func toEach(members []reservation.Member, q question) map[reservation.Member]question {
	questions := map[reservation.Member]question{}
	for _, member := range members {
		questions[member] = q
	}
	return questions
}

// tell hands members this replica's changes, and ends a ticket's claims there.
// It can fail, since claims expire and changes travel with any sync.
func (b *Broker) tell(members []reservation.Member, q question, allowance time.Duration) (all bool) {
	if len(members) == 0 {
		return true
	}
	ctx, cancel := context.WithTimeout(b.life, tellPatience+allowance)
	defer cancel()
	all = true
	for member, a := range b.ask(ctx, toEach(members, q)) {
		if a.err != nil {
			b.log.Debug("could not tell a member", "member", member, "error", a.err)
			all = false
		}
	}
	return all
}

// TellReleased tells members at once of what ReleaseAll has given back to them.
func (b *Broker) TellReleased(members []reservation.Member) { b.tellOrRelay(members, question{}, 0) }

// tellOrRelay turns to the other DCs if a member cannot be told. They pass on
// what was given back to it, when this replica may have gone offline.
func (b *Broker) tellOrRelay(members []reservation.Member, q question, allowance time.Duration) {
	if b.tell(members, q, allowance) {
		return
	}
	var relays []reservation.Member
	_ = b.file.Peek(b.life, func(tx *store.Tx) error { // a later sync does as well
		if r := holdingsOf(tx).Replica(); !r.IsDC(r.Member) {
			relays = slices.DeleteFunc(r.OtherDCs(), func(dc reservation.Member) bool { return slices.Contains(members, dc) })
		}
		return nil
	})
	b.tell(relays, q, allowance)
}
