package p2p

import (
	"context"
	"fmt"
	"io"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/synql-go/synql/replicated"
)

// Handler answers a call, on a replica that by then has all that the caller
// had when it called. What it commits goes back with the reply. Of its error,
// the caller gets only the text.
type Handler func(ctx context.Context, from Member, request []byte) (reply []byte, err error)

// Handle sets the handler of the calls that come while the node serves.
func (n *Node) Handle(handler Handler) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.handler = handler
}

// call opens a conversation of one round trip. The caller guesses what the
// member has from their last exchange:
//
//	call: request, version, base; delta  ->  commits, runs the handler
//	commits                              <-  reply: data, version; delta
type call struct {
	Database []byte             `cbor:"1,keyasint"`
	Request  []byte             `cbor:"2,keyasint,omitempty"`
	Version  replicated.Version `cbor:"3,keyasint,omitempty"`
	Base     replicated.Version `cbor:"4,keyasint,omitempty"` // the guess; a delta follows unless it covers Version
}

type reply struct {
	Data    []byte             `cbor:"1,keyasint,omitempty"`
	Version replicated.Version `cbor:"2,keyasint,omitempty"` // a delta follows unless the call's covers it
	// Stale says that the guess was wrong, and the handler did not run.
	Stale bool `cbor:"3,keyasint,omitempty"`
}

// Call sends a request to the handler of the member with this name or id. It
// returns once this replica has all that the member had after answering.
// After an error the handler may have run, but never twice. Readers cannot call or be called.
func (n *Node) Call(ctx context.Context, member string, request []byte) ([]byte, error) {
	if len(request) > MaxCall {
		return nil, fmt.Errorf("a request of %d bytes is over the limit of %d", len(request), MaxCall)
	}
	to, err := n.resolve(ctx, member)
	if err != nil {
		return nil, err
	}
	const tries = 3
	for try := range tries {
		if try > 0 || n.contacts.get(to.ID).Version == nil {
			if _, _, err := n.sync(ctx, to, Both); err != nil {
				return nil, err
			}
		}
		var r *reply
		_, _, err := n.visit(ctx, to, func(x *exchange) (err error) {
			r, err = x.call(request, n.contacts.get(to.ID).Version)
			return err
		})
		if err != nil {
			return nil, err
		}
		if !r.Stale {
			return r.Data, n.catchUp(ctx, to, r.Version)
		}
	}
	return nil, fmt.Errorf("%w: it lacks changes even after a sync", ErrUnreachable)
}

// catchUp syncs if a reply's delta fell short, as it does once a copy of a file has forked a writer.
func (n *Node) catchUp(ctx context.Context, to peer.AddrInfo, theirs replicated.Version) error {
	ok, err := holds(ctx, n.store, theirs)
	if err == nil && !ok {
		_, _, err = n.sync(ctx, to, Both)
	}
	return err
}

func (x *exchange) call(request []byte, base replicated.Version) (r *reply, err error) {
	if x.noTaking {
		return nil, ErrReader
	}
	if x.ours, err = x.store.Version(x.ctx); err != nil {
		return nil, err
	}
	id := x.store.DatabaseID()
	x.once = true
	if err := x.send(frame{Call: &call{Database: id[:], Request: request, Version: x.ours, Base: base}}); err != nil {
		return nil, err
	}
	if err := x.give(&turn{Asks: !base.Covers(x.ours), Want: base}); err != nil {
		return nil, err
	}
	if r, err = expect(x.wire, func(f frame) *reply { return f.Reply }); err != nil {
		return nil, err
	}
	x.theirs, x.gave = r.Version, false // the reply's version is exact
	x.meet()
	return r, x.take(&turn{Asks: !r.Stale && !x.ours.Covers(x.theirs)})
}

func (x *exchange) answerCall(c *call, handle func() ([]byte, error)) error {
	x.theirs = c.Version
	x.meet()
	fresh, err := x.takeGuessed(c)
	if err != nil {
		return err
	}
	r := &reply{Stale: !fresh}
	if fresh {
		if r.Data, err = handle(); err != nil {
			return err
		}
		if len(r.Data) > MaxCall {
			return fmt.Errorf("a reply of %d bytes is over the limit of %d", len(r.Data), MaxCall)
		}
	}
	if x.ours, err = x.store.Version(x.ctx); err != nil {
		return err
	}
	r.Version = x.ours
	if err := x.send(frame{Reply: r}); err != nil {
		return err
	}
	err = x.give(&turn{Asks: fresh && !c.Version.Covers(x.ours), Want: c.Version})
	x.gave = false // the caller does not say whether it committed
	return err
}

// takeGuessed merges a call's delta if it fits, and reports whether the store
// then has all that the caller has.
func (x *exchange) takeGuessed(c *call) (bool, error) {
	if !c.Base.Covers(c.Version) {
		fits, err := holds(x.ctx, x.store, c.Base)
		if err != nil {
			return false, err
		}
		if !fits {
			return false, x.download(func(io.Reader) error { return nil })
		}
		if err := x.take(&turn{Asks: true}); err != nil {
			return false, err
		}
	}
	return holds(x.ctx, x.store, c.Version)
}
