package p2p

import (
	"context"
	"fmt"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/synql-go/synql/p2p/exchange"
	"github.com/synql-go/synql/p2p/member"
	"github.com/synql-go/synql/replicated"
)

// Handler answers a call, on a replica that by then has all that the caller
// had when it called. What it commits goes back with the reply. Of its error,
// the caller gets only the text.
type Handler func(ctx context.Context, from member.Member, request []byte) (reply []byte, err error)

// Handle sets the handler of the calls that come while the node serves.
func (n *Node) Handle(handler Handler) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.handler = handler
}

// Call sends a request to the handler of the member with this name or id. It
// returns once this replica has all that the member had after answering.
// After an error the handler may have run, but never twice. Readers cannot call or be called.
func (n *Node) Call(ctx context.Context, with string, request []byte) ([]byte, error) {
	if len(request) > exchange.MaxCall {
		return nil, fmt.Errorf("a request of %d bytes is over the limit of %d", len(request), exchange.MaxCall)
	}
	to, err := n.resolve(ctx, with)
	if err != nil {
		return nil, err
	}
	// A wrong guess of what the member has is corrected by its reply. Only a fork needs a sync, which may have to wait there.
	const guesses, tries = 2, 4
	for try := range tries {
		if try >= guesses {
			if _, _, err := n.sync(ctx, to, exchange.Both); err != nil {
				return nil, err
			}
		}
		var r *exchange.Reply
		_, _, err := n.talkToMember(ctx, to, func(x *exchange.Exchange) (err error) {
			r, err = x.Call(request, n.contacts.get(to.ID).Version)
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
	ok, err := exchange.Holds(ctx, n.store, theirs)
	if err == nil && !ok {
		_, _, err = n.sync(ctx, to, exchange.Both)
	}
	return err
}
