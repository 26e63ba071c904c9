package p2p

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/synql-go/synql/replicated"
)

// Node is a replica with its key. It starts no libp2p host until it has to
// dial or serve. Its methods may be called concurrently.
type Node struct {
	store    Store
	key      *Key
	log      *slog.Logger
	contacts *contacts

	rosterMu sync.Mutex
	latest   *Roster // holds the store's records, and the proofs of newer members

	mu      sync.Mutex
	handler Handler
	server  *Server
	dialer  *endpoint // for as long as there is no server
	closed  bool
}

// NewNode returns a node for the replica that holds key.
func NewNode(store Store, key *Key, log *slog.Logger) *Node {
	return &Node{store: store, key: key, log: log, contacts: newContacts(key)}
}

// Key is the node's identity.
func (n *Node) Key() *Key { return n.key }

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
func (n *Node) Roster(ctx context.Context) (*Roster, error) {
	raw, err := n.store.Records(ctx)
	if err != nil {
		return nil, err
	}
	n.rosterMu.Lock()
	defer n.rosterMu.Unlock()
	if n.latest == nil {
		founder, err := peer.Decode(n.store.Founder())
		if err != nil {
			return nil, fmt.Errorf("read the founder's id: %w", err)
		}
		n.latest = &Roster{database: n.store.DatabaseID(), founder: founder}
	}
	n.latest = n.latest.with(raw)
	return n.latest, nil
}

// lastRoster is for where the store must not be waited for. Roster has been called.
func (n *Node) lastRoster() *Roster {
	n.rosterMu.Lock()
	defer n.rosterMu.Unlock()
	return n.latest
}

// Contact is Key.Contact, with what this node has not written down yet.
func (n *Node) Contact(member Member) Contact {
	noted, live := n.key.Contact(member.ID), n.contacts.get(must(peer.Decode(member.ID)))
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
	published, err := readAddresses(ctx, n.store)
	addresses := slices.Concat(hints, published[id], addressList{n.contacts.get(id).Address}.parse())
	if server := n.serving(); server != nil {
		addresses = append(addresses, server.nearby(id)...)
	}
	return peer.AddrInfo{ID: id, Addrs: ma.Unique(addresses)}, err
}

// talk has one conversation with a peer, and returns the connection it was on.
func (n *Node) talk(ctx context.Context, to peer.AddrInfo, talk func(*wire) error) (network.Conn, error) {
	e, err := n.endpoint()
	if err != nil {
		return nil, err
	}
	return talkThrough(ctx, func() (*peerStream, error) { return e.open(ctx, to) }, talk)
}

// talkThrough starts over, once, if the connection is cut before the peer has said anything.
// A peer that has just revoked us drops its connections without a word, and says why on a new one.
func talkThrough(ctx context.Context, open func() (*peerStream, error), talk func(*wire) error) (network.Conn, error) {
	var last *wire
	try := func() (network.Conn, error) {
		s, err := open()
		if err != nil {
			return nil, err
		}
		err = converse(ctx, s, defaultPatience, maxFrame, func(w *wire) error { last = w; return talk(w) })
		if errors.Is(err, errStalled) {
			_ = s.Conn().Close() // the next try dials afresh
		}
		return s.Conn(), unreachableIfLost(err)
	}
	conn, err := try()
	if errors.Is(err, errCut) && (last == nil || !last.once && last.received.Load() == 0) {
		return try()
	}
	return conn, err
}

func unreachableIfLost(err error) error {
	if errors.Is(err, errStalled) || errors.Is(err, errCut) {
		return fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	return err
}

// visit has a conversation with a member, and notes how it went. If either of
// the two has not heard of the other yet, they first exchange proofs.
func (n *Node) visit(ctx context.Context, to peer.AddrInfo, talk func(*exchange) error) (x *exchange, conn network.Conn, err error) {
	roster, err := n.Roster(ctx)
	if err != nil {
		return nil, nil, err
	}
	if _, err := roster.active(n.key.id); errors.Is(err, ErrRevoked) {
		return nil, nil, fmt.Errorf("this replica's %w", err)
	}
	if to.ID == n.key.id {
		return nil, nil, errors.New("that is this replica")
	}
	try := func() error {
		member, err := n.lastRoster().active(to.ID)
		if err != nil {
			return fmt.Errorf("the peer: %w", err)
		}
		conn, err = n.talk(ctx, to, func(w *wire) error {
			x = n.newExchange(w, member)
			return talk(x)
		})
		return err
	}
	if err = try(); errors.Is(err, ErrNotMember) {
		if conn, err = n.introduce(ctx, to); err == nil {
			err = try()
		}
	}
	if _, known := n.lastRoster().members[to.ID]; known && ctx.Err() == nil && (err == nil || conn != nil || len(to.Addrs) > 0) {
		n.note(to.ID, x, conn, err)
	}
	return x, conn, err
}

func (n *Node) newExchange(w *wire, with Member) *exchange {
	w.stillMember = func() error {
		roster, err := n.Roster(w.ctx)
		if err == nil {
			_, err = roster.active(must(peer.Decode(with.ID)))
		}
		return err
	}
	x := &exchange{wire: w, store: n.store, compress: true, noTaking: with.Role == Reader}
	if server := n.serving(); server != nil && with.Role != Reader {
		x.met = server.heard
	}
	return x
}

// note records how an exchange with a member went.
func (n *Node) note(id peer.ID, x *exchange, conn network.Conn, err error) {
	n.contacts.update(id, func(c *Contact) {
		if err != nil {
			c.Error = printable(err.Error())
			return
		}
		c.succeeded(x.reached())
		if conn.Stat().Direction == network.DirOutbound && !relayed(conn.RemoteMultiaddr()) {
			c.Address = conn.RemoteMultiaddr().Bytes()
		}
	})
	if n.serving() == nil {
		n.flush()
	}
}

// flush fails no sync: the notes only inform.
func (n *Node) flush() {
	if err := n.contacts.flush(); err != nil {
		n.log.Warn("cannot note when members were seen", "error", err)
	}
}

// holds reports whether the store is known to have all of version.
func holds(ctx context.Context, store Store, version replicated.Version) (bool, error) {
	want, err := store.Want(ctx, version)
	return err == nil && want.Covers(version), err
}

// proof shows that its sender was admitted, to a peer that has not heard yet.
type proof struct {
	Database []byte   `cbor:"1,keyasint"`
	Chain    [][]byte `cbor:"2,keyasint,omitempty"`
}

func (n *Node) proof() *proof {
	id := n.store.DatabaseID()
	return &proof{Database: id[:], Chain: n.lastRoster().chain(n.key.id)}
}

func (n *Node) introduce(ctx context.Context, to peer.AddrInfo) (network.Conn, error) {
	return n.talk(ctx, to, func(w *wire) error {
		if err := w.send(frame{Proof: n.proof()}); err != nil {
			return err
		}
		theirs, err := expect(w, func(f frame) *proof { return f.Proof })
		if err != nil {
			return err
		}
		return n.believe(ctx, to.ID, theirs)
	})
}

// believe keeps the admissions that make a peer a member, and nothing else.
// They stay in memory until a sync brings them, which for a reader's none would.
func (n *Node) believe(ctx context.Context, id peer.ID, p *proof) error {
	if err := sameDatabase(n.store, p.Database); err != nil {
		return err
	}
	if len(p.Chain) > maxChain {
		return fmt.Errorf("%w: a chain of over %d admissions", errMalformed, maxChain)
	}
	trial := n.lastRoster().with(p.Chain)
	member, err := trial.active(id)
	if err != nil {
		return err
	}
	if member.Role == Reader && !n.isReader() {
		for _, admission := range trial.chain(id) {
			if err := n.store.AddRecord(ctx, admission); err != nil {
				return err
			}
		}
	}
	n.rosterMu.Lock()
	defer n.rosterMu.Unlock()
	n.latest = n.latest.with(trial.chain(id))
	return nil
}
