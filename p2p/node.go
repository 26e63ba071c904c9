package p2p

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/synql-go/synql/p2p/exchange"
	"github.com/synql-go/synql/p2p/internal/codec"
	"github.com/synql-go/synql/p2p/member"
)

// Node is a replica with its key. It starts no libp2p host until it has to
// dial or serve. Its methods may be called concurrently.
type Node struct {
	// DialTimeout, if it is set before the first use, shortens SyncAll's wait for each member.
	DialTimeout time.Duration

	// Grace is what its requests allow a `serve` that is starting.
	Grace Grace

	store     exchange.Store
	key       *member.Key
	log       *slog.Logger
	contacts  *contacts
	addresses addressBook

	concealed atomic.Pointer[concealed]

	rosterMu sync.Mutex
	latest   *member.Roster // holds the store's records, and the proofs of newer members

	mu      sync.Mutex
	handler Handler
	server  *Server
	dialer  *endpoint // for as long as there is no server
	closed  bool
}

// NewNode returns a node for the replica that holds key.
func NewNode(store exchange.Store, key *member.Key, log *slog.Logger) *Node {
	return &Node{store: store, key: key, log: log, contacts: newContacts(key)}
}

// Key is the node's identity.
func (n *Node) Key() *member.Key { return n.key }

// Close stops serving and hangs up.
func (n *Node) Close() error {
	n.mu.Lock()
	server, dialer := n.server, n.dialer
	n.dialer, n.closed = nil, true
	n.mu.Unlock()
	var err error
	if server != nil {
		err = server.Close()
	}
	if dialer != nil {
		err = errors.Join(err, dialer.Close())
	}
	return err
}

// Roster reads membership afresh, and verifies only the records that are new.
func (n *Node) Roster(ctx context.Context) (*member.Roster, error) {
	raw, err := n.store.Records(ctx)
	if err != nil {
		return nil, err
	}
	n.rosterMu.Lock()
	defer n.rosterMu.Unlock()
	if n.latest == nil {
		n.latest, err = member.NewRoster(n.store, raw)
		return n.latest, err
	}
	n.latest = n.latest.With(raw)
	return n.latest, nil
}

// lastRoster is for where the store must not be waited for. Roster has been called.
func (n *Node) lastRoster() *member.Roster {
	n.rosterMu.Lock()
	defer n.rosterMu.Unlock()
	return n.latest
}

// Contact is Key.Contact, with what this node has not written down yet.
func (n *Node) Contact(m member.Member) member.Contact {
	noted, live := n.key.Contact(m.ID), n.contacts.get(m.PeerID())
	if noted.Seen > live.Seen {
		return noted
	}
	return live
}

func (n *Node) endpoint() (*endpoint, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	switch {
	case n.closed:
		return nil, net.ErrClosed
	case n.server != nil:
		return n.server.endpoint, nil
	case n.dialer != nil:
		return n.dialer, nil
	}
	var err error
	n.dialer, err = newEndpoint(n.key)
	return n.dialer, err
}

func (n *Node) serving() *Server {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.server
}

// locate adds every address that is known of a peer.
func (n *Node) locate(ctx context.Context, id peer.ID, hints ...ma.Multiaddr) (peer.AddrInfo, error) {
	all, err := n.addresses.read(ctx, n.store)
	published := all[id]
	if err == nil && !n.key.HasNeighbour(id) {
		published = withoutForeignLoopback(slices.Clone(published))
	}
	addresses := slices.Concat(hints, published, member.AddressList{n.contacts.get(id).Address}.Parse())
	if server := n.serving(); server != nil {
		addresses = append(addresses, server.nearby(id)...)
	}
	return peer.AddrInfo{ID: id, Addrs: ma.Unique(addresses)}, err
}

// find is locate for a request, which also looks on this machine if no address is known.
func (n *Node) find(ctx context.Context, m member.Member) (peer.AddrInfo, error) {
	to, err := n.locate(ctx, m.PeerID())
	if len(to.Addrs) == 0 {
		to.Addrs = n.servedHere(m)
	}
	return to, err
}

// talk has one conversation with a peer, and returns the connection it was on.
func (n *Node) talk(ctx context.Context, to peer.AddrInfo, talk func(*exchange.Conversation) error) (network.Conn, error) {
	e, err := n.endpoint()
	if err != nil {
		return nil, err
	}
	return talkThrough(ctx, func() (*peerStream, error) { return e.open(ctx, to) }, talk)
}

// talkThrough starts over, once, if the connection is cut before the peer has said anything.
// A peer that has just revoked us drops its connections without a word, and says why on a new one.
func talkThrough(ctx context.Context, open func() (*peerStream, error), talk func(*exchange.Conversation) error) (network.Conn, error) {
	var last *exchange.Conversation
	try := func() (network.Conn, error) {
		s, err := open()
		if err != nil {
			return nil, err
		}
		err = exchange.Converse(ctx, s, exchange.MaxFrame, func(conv *exchange.Conversation) error { last = conv; return talk(conv) })
		if errors.Is(err, exchange.ErrStalled) {
			_ = s.Conn().Close() // the next try dials afresh
		}
		return s.Conn(), unreachableIfLost(err)
	}
	conn, err := try()
	if errors.Is(err, exchange.ErrCut) && (last == nil || last.MayRepeat()) {
		return try()
	}
	return conn, err
}

// talkToMember has a conversation with a member, and notes how it went. If either of
// the two has not heard of the other yet, they first exchange proofs.
func (n *Node) talkToMember(ctx context.Context, to peer.AddrInfo, talk func(*exchange.Exchange) error) (x *exchange.Exchange, conn network.Conn, err error) {
	roster, err := n.Roster(ctx)
	if err != nil {
		return nil, nil, err
	}
	if _, err := roster.Active(n.key.PeerID()); errors.Is(err, member.ErrRevoked) {
		return nil, nil, fmt.Errorf("this replica's %w", err)
	}
	if to.ID == n.key.PeerID() {
		return nil, nil, errors.New("that is this replica")
	}
	try := func() error {
		m, err := n.lastRoster().Active(to.ID)
		if err != nil {
			return fmt.Errorf("the peer: %w", err)
		}
		conn, err = n.talk(ctx, to, func(conv *exchange.Conversation) error {
			x = n.newExchange(conv, m)
			return talk(x)
		})
		return err
	}
	if err = try(); errors.Is(err, member.ErrNotMember) {
		if conn, err = n.exchangeProofs(ctx, to); err == nil {
			err = try()
		}
	}
	if _, known := n.lastRoster().Get(to.ID.String()); known && ctx.Err() == nil && (err == nil || conn != nil || len(to.Addrs) > 0) {
		n.noteContact(to.ID, x, conn, err)
	}
	return x, conn, err
}

func (n *Node) newExchange(conv *exchange.Conversation, with member.Member) *exchange.Exchange {
	conv.StillMember = func() error {
		roster, err := n.Roster(conv.Context())
		if err == nil {
			_, err = roster.Active(with.PeerID())
		}
		return err
	}
	x := &exchange.Exchange{Conversation: conv, Store: n.store, Compress: true, PeerIsReader: with.Role == member.Reader}
	if server := n.serving(); server != nil && with.Role != member.Reader {
		x.OnPeerVersion = server.noteSeenElsewhere
	}
	return x
}

// noteContact records how an exchange with a member went.
func (n *Node) noteContact(id peer.ID, x *exchange.Exchange, conn network.Conn, err error) {
	n.contacts.update(id, func(c *member.Contact) {
		if err != nil {
			if text := codec.Printable(err.Error()); text != c.Error {
				c.Error, c.Failed = text, time.Now().UnixMilli()
			}
			return
		}
		c.Succeeded(x.PeerVersion())
		if conn.Stat().Direction == network.DirOutbound && !member.Relayed(conn.RemoteMultiaddr()) {
			c.Address = conn.RemoteMultiaddr().Bytes()
		}
	})
	if n.serving() == nil {
		n.saveContacts()
	}
}

// saveContacts fails no sync: the notes only inform.
func (n *Node) saveContacts() {
	if err := n.contacts.flush(); err != nil {
		n.log.Warn("cannot note when members were seen", "error", err)
	}
}
