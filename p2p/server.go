package p2p

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/gofrs/flock"
	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/synql-go/synql/p2p/exchange"
	"github.com/synql-go/synql/p2p/member"
	"github.com/synql-go/synql/replicated"
)

// Server keeps a replica in step with every member that it can reach.
type Server struct {
	node     *Node
	endpoint *endpoint
	lock     *flock.Flock
	relay    *relay.Relay
	extra    []ma.Multiaddr // announced and circuit addresses

	appliedFor member.Role
	path       string

	ctx     context.Context //nolint:containedctx // the server's life, which libp2p's callbacks need
	cancel  context.CancelFunc
	workers sync.WaitGroup
	close   func() error

	refresh   signal
	strangers chan struct{} // a place for each stream of theirs
	firstSync chan struct{} // held for a link's first sync
	admitting sync.Mutex

	mu            sync.Mutex
	links         map[peer.ID]*link
	neighbours    neighbours
	published     map[peer.ID][]ma.Multiaddr
	version       replicated.Version // ours
	seenElsewhere replicated.Version // what members have been seen to have
	hints         map[peer.ID][]ma.Multiaddr
	lanPeers      map[peer.ID][]ma.Multiaddr
	guests        map[string]guest
}

// Options say where a server listens and how it is found. Addresses are multiaddrs.
type Options struct {
	Listen     []string // by default TCP and QUIC on every interface
	Announce   []string // published beside those that it finds itself
	Relays     []string // members to be reached through
	NoLAN      bool
	OfferRelay bool
	// AppliedFor is set for a replica that may be served before its admission arrives, to the role that it expects.
	AppliedFor member.Role
	// Path is the replica's file, for the other processes to know.
	Path string
}

// Serve listens, commits the replica's addresses, and syncs in the background
// until the server is closed. One process at a time can serve a replica.
func (n *Node) Serve(ctx context.Context, o Options) (_ *Server, err error) {
	s := &Server{
		node: n, lock: n.key.ServeLock(), appliedFor: o.AppliedFor, path: o.Path,
		refresh: newSignal(), strangers: make(chan struct{}, maxStrangerStreams), firstSync: make(chan struct{}, 1),
		links: map[peer.ID]*link{}, guests: map[string]guest{},
		neighbours: neighbours{failed: map[peer.ID]time.Time{}, lost: map[peer.ID]time.Time{}},
		hints:      map[peer.ID][]ma.Multiaddr{}, lanPeers: map[peer.ID][]ma.Multiaddr{},
	}
	s.ctx, s.cancel = context.WithCancel(context.WithoutCancel(ctx))
	s.close = sync.OnceValue(s.shutDown)
	defer func() {
		if err != nil {
			err = errors.Join(err, s.Close())
		}
	}()
	roster, err := n.Roster(ctx)
	if err != nil {
		return nil, err
	}
	if _, err := roster.Active(n.key.PeerID()); err != nil && (o.AppliedFor == 0 || errors.Is(err, member.ErrRevoked)) {
		return nil, fmt.Errorf("this replica: %w", err)
	}
	if err := s.configure(o); err != nil {
		return nil, err
	}
	starting, err := n.key.LockStart(ctx)
	if err != nil {
		return nil, err
	}
	defer starting.Release()
	// Served may hold the lock for a moment.
	locking, cancel := context.WithTimeout(ctx, 300*time.Millisecond)
	defer cancel()
	if _, err := s.lock.TryLockContext(locking, 20*time.Millisecond); errors.Is(err, context.DeadlineExceeded) {
		if other, _ := n.key.Presence(); other.Elsewhere(o.Path) {
			return nil, fmt.Errorf("it has been moved, and a serve is still waiting for it at %s; stop that first", other.Path)
		}
		return nil, errors.New("it is being served already; stop that first")
	} else if err != nil {
		return nil, err
	}
	_ = n.key.NotePresence(member.Presence{Path: o.Path}) // the last server's note is stale; keepNotingPresence reports a failure
	if err := s.listen(o); err != nil {
		return nil, err
	}
	if err := s.publish(ctx); err != nil {
		return nil, err
	}
	return s, s.start(o)
}

func (s *Server) configure(o Options) error {
	for _, text := range o.Announce {
		address, _, err := parseAddress(text)
		if err != nil {
			return err
		}
		s.extra = append(s.extra, address)
	}
	for _, text := range o.Relays {
		address, id, err := parseAddress(text)
		if err != nil {
			return err
		}
		if id == "" || id == s.node.key.PeerID() || member.Relayed(address) {
			return fmt.Errorf("%q is no relay's address: give one that another member's serve prints, with its /p2p/ID", text)
		}
		s.hints[id] = append(s.hints[id], address)
		s.extra = append(s.extra, address.Encapsulate(ma.StringCast("/p2p/"+id.String()+"/p2p-circuit")))
	}
	return nil
}

func (s *Server) listen(o Options) (err error) {
	if s.endpoint, err = newEndpoint(s.node.key, libp2p.EnableHolePunching()); err != nil {
		return err
	}
	if o.OfferRelay {
		if s.relay, err = s.offerRelay(); err != nil {
			return err
		}
	}
	return s.endpoint.listen(s.node.key, o.Listen)
}

func (s *Server) start(o Options) error {
	n := s.node
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.closed {
		return net.ErrClosed
	}
	if n.dialer != nil { // its connections would be taken for ours
		_, n.dialer = n.dialer.Close(), nil
	}
	n.server = s
	s.endpoint.SetStreamHandler(protocolID, s.accept)
	s.endpoint.Network().Notify(&network.NotifyBundle{ConnectedF: s.connected, DisconnectedF: s.disconnected})
	// A member that dialled before there was a handler has taken us for a command.
	for _, conn := range s.endpoint.Network().Conns() {
		_ = conn.Close()
	}
	s.workers.Go(s.followCommits)
	s.workers.Go(s.keepSavingContacts)
	s.workers.Go(s.keepTidying)
	s.workers.Go(s.keepNotingPresence)
	s.workers.Go(func() { s.watchAddresses(!o.NoLAN) })
	for id := range s.hints {
		s.workers.Go(func() { s.keepReservation(id) })
	}
	return nil
}

// Addresses returns the multiaddrs at which the server can be dialled.
func (s *Server) Addresses() []string { return formatAddresses(s.node.key.PeerID(), s.addresses()) }

// Alone reports whether no peer is connected.
func (s *Server) Alone() bool { return len(s.endpoint.Network().Peers()) == 0 }

// Close ends every exchange, and returns when nothing of the server runs.
func (s *Server) Close() error { return s.close() }

func (s *Server) shutDown() error {
	s.mu.Lock()
	s.cancel()
	s.mu.Unlock()
	s.workers.Wait()
	var err error
	if s.relay != nil {
		err = s.relay.Close()
	}
	s.node.mu.Lock()
	if s.node.server == s {
		s.node.server = nil
	}
	s.node.mu.Unlock()
	if s.endpoint != nil {
		err = errors.Join(err, s.endpoint.Close())
	}
	s.node.saveContacts()
	return errors.Join(err, s.lock.Close())
}

// addWorker counts a goroutine of libp2p's among the workers, unless the server is closing.
func (s *Server) addWorker() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() == nil {
		s.workers.Add(1)
	}
	return s.ctx.Err() == nil
}

// followCommits tells the links of each commit.
func (s *Server) followCommits() {
	changes := s.node.store.Changes(s.ctx)
	defer func() {
		for range changes { // it closes once the store has stopped watching
		}
	}()
	s.startLinks()
	var complaint string
	for {
		var retry <-chan time.Time
		if err := s.updateLinks(); err != nil && s.ctx.Err() == nil {
			if err.Error() != complaint {
				complaint = err.Error()
				s.node.log.Warn("cannot read the replica; trying again", "error", err)
			}
			retry = time.After(time.Second)
		} else if complaint != "" && err == nil {
			complaint = ""
			s.node.log.Info("the replica can be read again")
		}
		select {
		case <-changes:
		case <-s.refresh:
		case <-retry:
		case <-s.ctx.Done():
		}
		if s.ctx.Err() != nil {
			return
		}
	}
}

// startLinks dials the members by what Serve has read. The next read waits for a pause of the application,
// and for as long as no peer is connected that wait has no end.
func (s *Server) startLinks() {
	published, _ := s.node.addresses.read(s.ctx, s.node.store) // updateLinks reports a failure
	roster := s.node.lastRoster()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.published = published
	s.neighbours.follow(roster, s.node.partners)
	s.relink()
}

// updateLinks reads the replica, keeps a link to each neighbour, and wakes them all.
func (s *Server) updateLinks() error {
	version, err := s.node.store.Version(s.ctx)
	if err != nil {
		return err
	}
	roster, err := s.node.Roster(s.ctx)
	if err != nil {
		return err
	}
	published, err := s.node.addresses.read(s.ctx, s.node.store)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	setBack := !version.Covers(s.version)
	s.version = version
	// What no member is known to have was written here, and is ours to spread.
	localChange := !s.seenElsewhere.Covers(version)
	s.seenElsewhere = exchange.Union(s.seenElsewhere, version)
	s.neighbours.follow(roster, s.node.partners)
	for id, addresses := range published {
		if !slices.EqualFunc(s.published[id], addresses, ma.Multiaddr.Equal) {
			s.turnedUp(id)
		}
	}
	s.published = published
	s.relink()
	for _, l := range s.links {
		if l.setBack = l.setBack || setBack; localChange || setBack {
			l.localChange.raise()
		} else {
			l.mayLag.raise()
		}
	}
	return nil
}

// noteSeenElsewhere notes a version that a member has.
func (s *Server) noteSeenElsewhere(theirs replicated.Version) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.seenElsewhere = exchange.Union(s.seenElsewhere, theirs)
}

// notePeerVersion notes what a member has after an exchange that it started.
func (s *Server) notePeerVersion(id peer.ID, version replicated.Version) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if l := s.links[id]; l != nil {
		l.peerVersion = version
		l.mayLag.raise()
	}
}

func (s *Server) connected(_ network.Network, conn network.Conn) {
	if conn.Stat().Direction != network.DirInbound {
		return
	}
	id := conn.RemotePeer()
	if s.isMember(id) {
		s.mu.Lock()
		s.turnedUp(id)
		s.relink()
		s.mu.Unlock()
	}
	// A timer, not a goroutine: a stranger should cost little.
	time.AfterFunc(strangerTimeout, func() {
		if s.ctx.Err() == nil && !s.isMember(id) && !s.isGuest(id, "") {
			_ = conn.Close()
		}
	})
}

func (s *Server) disconnected(_ network.Network, conn network.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.relink()
	if l := s.links[conn.RemotePeer()]; l != nil {
		l.mayLag.raise()
	}
}

func (s *Server) keepSavingContacts() {
	for {
		select {
		case <-s.node.contacts.dirty:
			s.node.saveContacts()
			sleep(s.ctx, 500*time.Millisecond)
		case <-s.ctx.Done():
			return
		}
	}
}
