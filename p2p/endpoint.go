package p2p

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p"
	coreconnmgr "github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/core/sec"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/libp2p/go-libp2p/x/rate"
	ma "github.com/multiformats/go-multiaddr"
	"github.com/multiformats/go-multistream"

	"github.com/synql-go/synql/p2p/exchange"
	"github.com/synql-go/synql/p2p/internal/codec"
	"github.com/synql-go/synql/p2p/member"
)

// endpoint is a libp2p host that opens streams to serving replicas.
//
// A command that runs beside `serve` has the same key, so one peer may have
// several connections, of which only some answer. The endpoint finds out which.
type endpoint struct {
	host.Host

	mu      sync.Mutex
	answers map[network.Conn]bool
}

// protocolID has no version: the first frame has, so that a mismatch can be named.
const protocolID protocol.ID = "/synql"

// newEndpoint returns one that listens nowhere yet.
func newEndpoint(key *member.Key, options ...libp2p.Option) (*endpoint, error) {
	resources, err := newResourceManager()
	if err != nil {
		return nil, err
	}
	h, err := libp2p.New(append(options,
		libp2p.Identity(key.Private()),
		libp2p.NoListenAddrs,
		libp2p.EnableRelay(),
		// With port reuse, a port that is taken would be shared and not refused.
		libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport()),
		libp2p.Transport(quic.NewTransport),
		libp2p.ResourceManager(resources),
		libp2p.ConnectionManager(coreconnmgr.NullConnMgr{}),
		// Members that are offline would pass for a network that drops UDP or IPv6.
		libp2p.UDPBlackHoleSuccessCounter(nil),
		libp2p.IPv6BlackHoleSuccessCounter(nil),
		libp2p.UserAgent("synql"),
		libp2p.Ping(false),
		libp2p.DisableMetrics(),
	)...)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("start the network: %w", err), resources.Close())
	}
	return &endpoint{Host: h, answers: map[network.Conn]bool{}}, nil
}

func newResourceManager() (network.ResourceManager, error) {
	const memory = 512 << 20
	all := rcmgr.ResourceLimits{
		Conns: maxConnections, ConnsInbound: maxConnections * 3 / 4, ConnsOutbound: maxConnections, FD: maxConnections,
		Streams: 4 * maxConnections, StreamsInbound: 2 * maxConnections, StreamsOutbound: 2 * maxConnections, Memory: memory,
	}
	unknown := all // connections and streams that have not finished their handshake
	unknown.ConnsInbound, unknown.StreamsInbound = maxPerAddress, maxConnections
	limits := rcmgr.PartialLimitConfig{
		System:       all,
		Transient:    unknown,
		PeerDefault:  rcmgr.ResourceLimits{Conns: 64, ConnsInbound: 32, ConnsOutbound: 32, FD: 64, StreamsInbound: 4 * maxStreams},
		ProtocolPeer: map[protocol.ID]rcmgr.ResourceLimits{protocolID: {StreamsInbound: maxStreams}},
	}.Build(rcmgr.DefaultLimits.Scale(memory, maxConnections))
	perAddress := rate.Limit{RPS: 50, Burst: maxPerAddress}
	return rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(limits),
		rcmgr.WithMetricsDisabled(),
		rcmgr.WithLimitPerSubnet(
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: 32, ConnCount: maxPerAddress}},
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: 56, ConnCount: maxPerAddress}}),
		rcmgr.WithConnRateLimiters(&rate.Limiter{SubnetRateLimiter: rate.SubnetLimiter{
			IPv4SubnetLimits: []rate.SubnetLimit{{PrefixLength: 32, Limit: perAddress}},
			IPv6SubnetLimits: []rate.SubnetLimit{{PrefixLength: 56, Limit: perAddress}},
			GracePeriod:      time.Minute,
		}}))
}

// open returns a stream to a peer, and dials if no connection to it answers.
func (e *endpoint) open(ctx context.Context, to peer.AddrInfo) (*peerStream, error) {
	dialing, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	s, err := e.reuse(dialing, to.ID)
	dialled := false
	if s == nil {
		err = e.dial(dialing, to)
		if dialled = err == nil; dialled {
			s, err = e.reuse(dialing, to.ID)
		}
	}
	switch {
	case s != nil:
		return s, nil
	case ctx.Err() != nil:
		return nil, context.Cause(ctx)
	case dialled && dialing.Err() == nil && !errors.Is(err, errNotServing):
		return nil, unreachableIfLost(exchange.Cut(err))
	}
	return nil, fmt.Errorf("%w: %s", ErrUnreachable, whyUnreachable(to, err))
}

func (e *endpoint) dial(ctx context.Context, to peer.AddrInfo) error {
	// Callers keep their own back-off, which is quicker to forgive.
	backoff := e.Network().(*swarm.Swarm).Backoff()
	backoff.Clear(to.ID)
	for _, address := range to.Addrs {
		if relay, ok := relayOf(address); ok {
			backoff.Clear(relay.ID)
		}
	}
	e.Peerstore().AddAddrs(to.ID, to.Addrs, peerstore.TempAddrTTL)
	_, err := e.Network().DialPeer(ctx, to.ID)
	return err
}

// reuse tries direct connections before relayed ones, and new before old.
func (e *endpoint) reuse(ctx context.Context, id peer.ID) (*peerStream, error) {
	conns := e.Network().ConnsToPeer(id)
	detour := func(c network.Conn) int {
		if member.Relayed(c.RemoteMultiaddr()) {
			return 1
		}
		return 0
	}
	slices.SortFunc(conns, func(a, b network.Conn) int {
		return cmp.Or(detour(a)-detour(b), b.Stat().Opened.Compare(a.Stat().Opened))
	})
	err := network.ErrNoConn
	for _, conn := range conns {
		var s *peerStream
		if s, err = e.newStream(ctx, conn); err == nil {
			return s, nil
		}
	}
	return nil, err
}

var errNotServing = errors.New("it is not serving")

func (e *endpoint) newStream(ctx context.Context, conn network.Conn) (*peerStream, error) {
	e.mu.Lock()
	answers, known := e.answers[conn]
	e.mu.Unlock()
	if known && !answers {
		return nil, errNotServing
	}
	s, err := conn.NewStream(ctx)
	if err != nil {
		return nil, err
	}
	if err = s.SetProtocol(protocolID); err == nil && known {
		return &peerStream{Stream: s, through: multistream.NewMSSelect(s, protocolID)}, nil
	}
	if err == nil {
		stop := context.AfterFunc(ctx, func() { _ = s.Reset() })
		if err = multistream.SelectProtoOrFail(protocolID, s); !stop() {
			err = ctx.Err()
		}
	}
	if err != nil {
		_ = s.Reset()
		if errors.Is(ctx.Err(), context.DeadlineExceeded) {
			_ = conn.Close() // it is dead, and would stand in the way of a new dial
		}
		if !errors.Is(err, multistream.ErrNotSupported[protocol.ID]{}) {
			return nil, err
		}
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	maps.DeleteFunc(e.answers, func(c network.Conn, _ bool) bool { return c.IsClosed() })
	if e.answers[conn] = err == nil; err != nil {
		return nil, errNotServing
	}
	return &peerStream{Stream: s, through: s}, nil
}

// peerStream may still have its protocol to name, which then goes out with the
// first frame and saves a round trip.
type peerStream struct {
	network.Stream
	through io.ReadWriter
}

func (s *peerStream) Read(p []byte) (int, error)  { return s.through.Read(p) }
func (s *peerStream) Write(p []byte) (int, error) { return s.through.Write(p) }

// identify returns who listens at an address, from a handshake that expects someone else.
func (e *endpoint) identify(ctx context.Context, address ma.Multiaddr) (peer.ID, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	to := peer.AddrInfo{ID: member.NewKey().PeerID(), Addrs: []ma.Multiaddr{address}}
	err := e.dial(ctx, to)
	if mismatch, ok := errors.AsType[sec.ErrPeerIDMismatch](err); ok {
		return mismatch.Actual, nil
	}
	return "", fmt.Errorf("%w: %s", ErrUnreachable, whyUnreachable(to, err))
}

// whyUnreachable puts libp2p's report of each address on one line.
func whyUnreachable(to peer.AddrInfo, err error) string {
	if len(to.Addrs) == 0 {
		return "no address is known; run synql serve there, then sync from there"
	}
	if _, ok := errors.AsType[sec.ErrPeerIDMismatch](err); ok && len(to.Addrs) == 1 {
		return "another peer answers at " + codec.Printable(to.Addrs[0].String())
	}
	var tried []string
	for _, address := range to.Addrs[:min(len(to.Addrs), 3)] {
		tried = append(tried, address.String())
	}
	if more := len(to.Addrs) - len(tried); more > 0 {
		tried = append(tried, fmt.Sprintf("%d more", more))
	}
	return codec.Printable("no answer at " + strings.Join(tried, ", ") + "; is synql serve running there?")
}
