package p2p

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/synql-go/synql/p2p/exchange"
	"github.com/synql-go/synql/p2p/member"
)

// Clone has key admitted by an invitation, and gives the inviter's snapshot to receive.
func Clone(ctx context.Context, i *member.Invitation, key *member.Key, name member.Name, grace time.Duration, receive func(snapshot io.Reader) error) (err error) {
	e, err := newEndpoint(key)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, e.Close()) }()
	return e.join(ctx, i, name, &Grace{Period: grace}, receive)
}

// Join has a replica that exists admitted by an invitation, and syncs with the inviter.
func (n *Node) Join(ctx context.Context, i *member.Invitation, name member.Name, dir exchange.Direction) (exchange.Result, error) {
	e, err := n.endpoint()
	if err != nil {
		return exchange.Result{}, err
	}
	if err := e.join(ctx, i, name, &n.Grace, nil); err != nil {
		return exchange.Result{}, err
	}
	if dir == exchange.Push { // the admission has to come
		dir = exchange.Both
	}
	x, _, err := n.sync(ctx, inviterOf(i), dir)
	return x.Result(), err
}

func (e *endpoint) join(ctx context.Context, i *member.Invitation, name member.Name, grace *Grace, receive func(io.Reader) error) error {
	if err := member.CheckName(name.Text); err != nil {
		return err
	}
	open := func() (*peerStream, error) {
		return retry(ctx, grace, func() (*peerStream, error) { return e.openAsGuest(ctx, i) })
	}
	_, err := talkThrough(ctx, open, func(conv *exchange.Conversation) error {
		return conv.Join(&exchange.Join{Database: i.Database[:], Secret: i.Secret, Name: exchange.Name(name), Snapshot: receive != nil}, receive)
	})
	return err
}

func (s *Server) answerJoin(conv *exchange.Conversation, id peer.ID, j *exchange.Join) error {
	if err := exchange.SameDatabase(s.node.store, j.Database); err != nil {
		return err
	}
	s.admitting.Lock()
	err := s.node.redeem(conv.Context(), id, j)
	s.admitting.Unlock()
	if err != nil {
		return err
	}
	if err := conv.Accept(); err != nil || !j.Snapshot {
		return err
	}
	version, err := s.node.store.Version(conv.Context())
	if err != nil {
		return err
	}
	if err := conv.Upload(func(out io.Writer) error { return s.node.store.Snapshot(conv.Context(), out) }); err != nil {
		return err
	}
	if conv.AwaitReceipt() {
		s.node.contacts.update(id, func(c *member.Contact) { c.Succeeded(version) })
	}
	return nil
}

// Invite returns an invitation that this replica will honour while it serves.
func (n *Node) Invite(ctx context.Context, role member.Role, lifetime time.Duration) (*member.Invitation, error) {
	roster, err := n.Roster(ctx)
	if err != nil {
		return nil, err
	}
	if err := roster.CheckAdmin(n.key); err != nil {
		return nil, err
	}
	if err := n.awaitServe(ctx); err != nil {
		return nil, err
	}
	published, err := readAddresses(ctx, n.store)
	if err != nil {
		return nil, err
	}
	addresses := published[n.key.PeerID()]
	if len(addresses) == 0 {
		return nil, errors.New("this replica has no address yet; start synql serve, then invite")
	}
	return n.key.Invite(n.store.DatabaseID(), addresses, role, lifetime)
}

// redeem admits the bearer of a secret. The caller lets one run at a time.
func (n *Node) redeem(ctx context.Context, id peer.ID, j *exchange.Join) error {
	admitted, err := n.key.Redeem(ctx, n.store, n.lastRoster(), id, j.Secret, member.Name(j.Name), n.conceal)
	if !admitted {
		return err
	}
	roster, err := n.Roster(ctx)
	if err != nil {
		return err
	}
	m, err := roster.Active(id)
	n.log.Info("admitted", "member", m.Name)
	return err
}
