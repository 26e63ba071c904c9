package p2p

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/synql-go/synql/p2p/exchange"
	"github.com/synql-go/synql/p2p/member"
	"github.com/synql-go/synql/replicated"
)

// link keeps one member in step.
//
// What was written here goes out at once. What came from another member has
// usually reached this one too, so it waits a little, longer in a larger group,
// and many changes then cost one exchange that finds nothing to do.
type link struct {
	server *Server
	id     peer.ID
	name   string
	cancel context.CancelFunc

	localChange signal // something was written here
	mayLag      signal // anything else that may have left the member behind
	found       signal // it has dialled us, or has a new address

	// Guarded by the server's mutex.
	peerVersion replicated.Version
	chosen      bool // so it dials; if not, it lasts as long as the connection
	up          bool // its last sync succeeded
	setBack     bool // our replica has lost changes since the last sync began, as when a backup is restored

	conn    network.Conn  // of the last sync; nil after a failure
	state   string        // as last logged
	punchIn time.Duration // the age at which a relayed connection is remade, to try hole punching again
}

const (
	firstRetry  = 100 * time.Millisecond
	lastRedial  = 10 * time.Second // the longest wait for a member that is away
	lastRetry   = time.Minute      // and for one that answers, but fails
	heartbeat   = time.Minute      // between syncs with nothing to say
	forwardStep = 20 * time.Millisecond
	firstPunch  = 3 * time.Second
)

// newLink is called with the server's mutex held, before the server closes.
func (s *Server) newLink(id peer.ID, name string) {
	ctx, cancel := context.WithCancel(s.ctx)
	l := &link{
		server: s, id: id, name: name, cancel: cancel,
		localChange: newSignal(), mayLag: newSignal(), found: newSignal(), punchIn: firstPunch,
	}
	s.links[id] = l
	s.workers.Go(func() { l.run(ctx) })
}

func (l *link) run(ctx context.Context) {
	for pause := firstRetry; ctx.Err() == nil; {
		err := l.sync(ctx)
		if ctx.Err() != nil {
			return
		}
		if !errors.Is(err, errFound) {
			l.server.noteReach(l, err == nil)
		}
		if err == nil || errors.Is(err, ErrUnreachable) || l.server.canRead(ctx) {
			l.report(err)
		}
		if err == nil {
			pause = firstRetry
			l.awaitReason(ctx)
			continue
		}
		l.conn = nil
		select {
		case <-time.After(jitter(pause)):
		case <-l.found:
			sleep(ctx, jitter(firstRetry))
		case <-ctx.Done():
		}
		if pause = min(2*pause, lastRetry); errors.Is(err, ErrUnreachable) {
			pause = min(pause, lastRedial)
		}
	}
}

// canRead reports whether the replica is there. If not, followCommits says so once, for all links.
func (s *Server) canRead(ctx context.Context) bool {
	_, err := s.node.store.Records(ctx)
	if err != nil {
		s.refresh.raise()
	}
	return err == nil
}

// jitter keeps members from acting in step.
func jitter(d time.Duration) time.Duration { return d/2 + rand.N(d/2+1) }

func (l *link) sync(ctx context.Context) error {
	s := l.server
	select {
	case <-l.found: // what it announced is about to be read
	default:
	}
	s.mu.Lock()
	l.setBack = false
	s.mu.Unlock()
	to, err := s.node.locate(ctx, l.id)
	if err != nil {
		return err
	}
	if l.conn == nil || l.conn.IsClosed() {
		if err := l.reach(ctx, to); err != nil {
			return err
		}
		// After time away every member has the same changes for us. Take them
		// from one, but let no slow one hold up the rest.
		select {
		case s.firstSync <- struct{}{}:
			defer func() { <-s.firstSync }()
		case <-time.After(jitter(2 * time.Second)):
		case <-ctx.Done():
		}
	}
	x, conn, err := s.node.sync(ctx, to, exchange.Both)
	if err != nil {
		return err
	}
	if moved := x.Result(); moved.Sent+moved.Received > 0 {
		s.node.log.Debug("synced", "member", l.name, "sent", moved.Sent, "received", moved.Received)
	}
	l.conn = conn
	s.mu.Lock()
	defer s.mu.Unlock()
	l.peerVersion = x.PeerVersion()
	return nil
}

var errFound = errors.New("the member has turned up elsewhere")

// reach gives up a dial that may hang for seconds, as soon as there is a better way.
func (l *link) reach(ctx context.Context, to peer.AddrInfo) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	reached := make(chan error, 1)
	go func() { reached <- l.server.node.reach(ctx, to) }()
	select {
	case err := <-reached:
		return err
	case <-l.found:
		cancel(errFound)
		l.found.raise()
		return <-reached
	}
}

// awaitReason returns when there is a reason to sync.
func (l *link) awaitReason(ctx context.Context) {
	beat := time.After(jitter(heartbeat))
	var waited, punch <-chan time.Time
	if member.Relayed(l.conn.RemoteMultiaddr()) {
		punch = time.After(time.Until(l.conn.Stat().Opened.Add(l.punchIn)))
	}
	for {
		select {
		case <-l.localChange:
			if l.needsSync() {
				return
			}
		case <-l.mayLag:
			if waited == nil && l.needsSync() {
				waited = time.After(jitter(l.server.forwardDelay()))
			}
		case <-waited:
			if waited = nil; l.needsSync() {
				return
			}
		case <-punch:
			// libp2p punches only when a relayed connection is new, which may be
			// before both ends have learned their public addresses.
			if l.punchIn *= 2; len(l.conn.GetStreams()) == 0 {
				_ = l.conn.Close()
			}
			return
		case <-beat:
			return
		case <-ctx.Done():
			return
		}
	}
}

func (l *link) needsSync() bool {
	reader := l.server.node.isReader()
	l.server.mu.Lock()
	defer l.server.mu.Unlock()
	return l.conn.IsClosed() || l.setBack || !reader && !l.peerVersion.Covers(l.server.version)
}

// forwardDelay is how long another member's changes wait before we pass them on.
func (s *Server) forwardDelay() time.Duration {
	return forwardStep * time.Duration(len(s.endpoint.Network().Peers()))
}

// report logs each change of state once.
func (l *link) report(err error) {
	log, state := l.server.node.log, "direct"
	switch {
	case errors.Is(err, errFound):
		return
	case errors.Is(err, ErrUnreachable):
		state = "away"
	case err != nil:
		state = err.Error()
	case member.Relayed(l.conn.RemoteMultiaddr()):
		state = "relayed"
	}
	switch {
	case state == l.state:
	case err == nil:
		log.Info("in step", "member", l.name, "connection", state)
	case state == "away":
		if l.state != "" || l.server.hasPublished(l.id) { // else it is a reader or a mere file, and was not expected to answer
			log.Info("out of reach", "member", l.name)
		}
	default:
		log.Warn("cannot sync", "member", l.name, "error", err)
	}
	l.state = state
}

func (s *Server) hasPublished(id peer.ID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.published[id]) > 0
}
