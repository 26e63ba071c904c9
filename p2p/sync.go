package p2p

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/synql-go/synql/p2p/exchange"
	"github.com/synql-go/synql/p2p/member"
)

// Outcome is how a sync with one member went.
type Outcome struct {
	Member member.Member
	exchange.Result
	Err error
	// Nowhere is set if no address of it is known, as for a reader or a replica that was never served.
	Nowhere bool
}

// Sync syncs with the member that has this name, id or multiaddr, and returns
// when both have committed. Changes only ever go to a reader.
func (n *Node) Sync(ctx context.Context, with string, dir exchange.Direction) (exchange.Result, error) {
	// Seal first: a peer that has not heard of us will not wait for it.
	if _, err := n.store.Version(ctx); err != nil {
		return exchange.Result{}, err
	}
	return retry(ctx, &n.Grace, func() (exchange.Result, error) {
		to, err := n.resolve(ctx, with)
		if err != nil {
			return exchange.Result{}, err
		}
		x, _, err := n.sync(ctx, to, dir)
		return x.Result(), err
	})
}

func (n *Node) resolve(ctx context.Context, text string) (peer.AddrInfo, error) {
	if !IsAddress(text) {
		roster, err := n.Roster(ctx)
		if err != nil {
			return peer.AddrInfo{}, err
		}
		m, err := roster.Find(text)
		if err != nil {
			return peer.AddrInfo{}, err
		}
		return n.find(ctx, m)
	}
	address, id, err := parseAddress(text)
	if err == nil && id == "" {
		var e *endpoint
		if e, err = n.endpoint(); err == nil {
			id, err = e.identify(ctx, address)
		}
	}
	return peer.AddrInfo{ID: id, Addrs: member.AddressList{address.Bytes()}.Parse()}, err
}

func (n *Node) sync(ctx context.Context, to peer.AddrInfo, dir exchange.Direction) (*exchange.Exchange, network.Conn, error) {
	return n.talkToMember(ctx, to, func(x *exchange.Exchange) error {
		if dir == exchange.Pull && x.PeerIsReader || dir == exchange.Push && n.isReader() {
			return exchange.ErrReader
		}
		return x.Start(dir)
	})
}

func (n *Node) isReader() bool {
	self, _ := n.lastRoster().Active(n.key.PeerID()) // a revoked member keeps its role
	return self.Role == member.Reader
}

// partners returns the members that this one has anything to exchange with.
func (n *Node) partners(roster *member.Roster) []member.Member {
	var partners []member.Member
	self, _ := roster.Active(n.key.PeerID())
	for _, m := range roster.Members() {
		if m.ID != n.key.ID() && !m.Revoked && (m.Role != member.Reader || self.Role != member.Reader) {
			partners = append(partners, m)
		}
	}
	return partners
}

// SyncAll syncs once with every member, and fails only if it succeeds with
// none. It dials all at once but syncs with one at a time, so that what several
// have comes once.
func (n *Node) SyncAll(ctx context.Context, dir exchange.Direction) ([]Outcome, error) {
	return retry(ctx, &n.Grace, func() ([]Outcome, error) { return n.SyncEach(ctx, dir) })
}

// SyncEach is SyncAll with no wait for a server that may be starting.
func (n *Node) SyncEach(ctx context.Context, dir exchange.Direction) ([]Outcome, error) {
	roster, err := n.Roster(ctx)
	if err != nil {
		return nil, err
	}
	if _, err := n.store.Version(ctx); err != nil { // seals, as in Sync
		return nil, err
	}
	partners := n.partners(roster)
	if len(partners) == 0 {
		return nil, errors.New("there is no other member; add one with synql invite, or name a file to sync with")
	}
	outcomes := make([]Outcome, len(partners))
	var all sync.WaitGroup
	var turn sync.Mutex
	for i, m := range partners {
		all.Go(func() {
			var x *exchange.Exchange
			to, err := n.find(ctx, m)
			if err == nil {
				err = n.reach(ctx, to)
			}
			if err == nil {
				turn.Lock()
				defer turn.Unlock()
				x, _, err = n.sync(ctx, to, dir)
			}
			outcomes[i] = Outcome{Member: m, Result: x.Result(), Err: err, Nowhere: len(to.Addrs) == 0}
		})
	}
	all.Wait()
	var failures []error
	for _, o := range outcomes {
		if o.Err == nil {
			return outcomes, nil
		}
		failures = append(failures, fmt.Errorf("%s: %w", o.Member.Name, o.Err))
	}
	// Reaching the others would not help one that has been revoked.
	if at := slices.IndexFunc(failures, func(err error) bool { return errors.Is(err, member.ErrRevoked) }); at >= 0 {
		return outcomes, failures[at]
	}
	return outcomes, errors.Join(failures...)
}

// reach connects to a member, and notes a failure.
func (n *Node) reach(ctx context.Context, to peer.AddrInfo) error {
	e, err := n.endpoint()
	if err != nil {
		return err
	}
	dialing, cancel := context.WithTimeout(ctx, cmp.Or(n.DialTimeout, dialTimeout))
	defer cancel()
	if err = e.dial(dialing, to); err == nil || ctx.Err() != nil {
		return context.Cause(ctx)
	}
	err = fmt.Errorf("%w: %s", ErrUnreachable, whyUnreachable(to, err))
	if len(to.Addrs) > 0 {
		n.noteContact(to.ID, nil, nil, err)
	}
	return err
}
