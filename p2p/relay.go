package p2p

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/synql-go/synql/p2p/exchange"
	"github.com/synql-go/synql/p2p/internal/codec"
	"github.com/synql-go/synql/p2p/member"
)

// offerRelay carries members' connections, with no limit on their time or size.
func (s *Server) offerRelay() (*relay.Relay, error) {
	resources := relay.DefaultResources()
	resources.MaxReservations, resources.MaxReservationsPerIP, resources.MaxReservationsPerASN = maxConnections, maxPerAddress, maxConnections
	resources.MaxCircuits, resources.BufferSize = maxPerAddress, 16<<10
	return relay.New(s.endpoint, relay.WithResources(resources), relay.WithInfiniteLimits(), relay.WithACL(membersOnly{s}))
}

type membersOnly struct{ *Server }

func (s membersOnly) AllowReserve(id peer.ID, _ ma.Multiaddr) bool { return s.isMember(id) }

func (s membersOnly) AllowConnect(from peer.ID, _ ma.Multiaddr, to peer.ID) bool {
	return s.isMember(to) && (s.isMember(from) || s.isGuest(from, to))
}

// keepReservation stays reachable through a relay.
func (s *Server) keepReservation(id peer.ID) {
	const renewal = 5 * time.Minute
	for pause, failing := firstRetry, false; s.ctx.Err() == nil; {
		conn, err := s.reserve(id)
		if err == nil {
			pause, failing = firstRetry, false
			for end := time.Now().Add(renewal); !conn.IsClosed() && time.Now().Before(end) && s.ctx.Err() == nil; {
				sleep(s.ctx, time.Second)
			}
			continue
		}
		if !failing && s.ctx.Err() == nil {
			s.node.log.Warn("cannot use the relay; is it a member that serves with --offer-relay?", "relay", id, "error", codec.Printable(err.Error()))
		}
		sleep(s.ctx, jitter(pause))
		pause, failing = min(2*pause, lastRedial), true
	}
}

func (s *Server) reserve(id peer.ID) (network.Conn, error) {
	ctx, cancel := context.WithTimeout(s.ctx, 2*dialTimeout)
	defer cancel()
	to, err := s.node.locate(ctx, id)
	if err != nil {
		return nil, err
	}
	// The relay may not have heard of us yet.
	conn, err := s.node.exchangeProofs(ctx, to)
	if err != nil {
		return nil, err
	}
	// Reserve ignores its context once it has a stream.
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	_, err = client.Reserve(ctx, s.endpoint, to)
	return conn, err
}

// guest is whoever last showed a pass.
type guest struct {
	id, host peer.ID
	expires  time.Time
}

func (s *Server) answerPass(conv *exchange.Conversation, id peer.ID, p *exchange.Pass) error {
	passage, err := s.node.lastRoster().CheckPass(member.Pass(*p))
	if err != nil {
		return err
	}
	s.mu.Lock()
	maps.DeleteFunc(s.guests, func(_ string, g guest) bool { return time.Now().After(g.expires) })
	s.guests[passage.Invitation] = guest{id: id, host: passage.Inviter, expires: passage.Expires}
	s.mu.Unlock()
	return conv.Accept()
}

// isGuest reports whether id has a pass to host, or to anyone if host is empty.
func (s *Server) isGuest(id, host peer.ID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, g := range s.guests {
		if g.id == id && (host == "" || g.host == host) && time.Now().Before(g.expires) {
			return true
		}
	}
	return false
}

// openAsGuest opens a stream to an inviter, after showing its relays the pass.
func (e *endpoint) openAsGuest(ctx context.Context, i *member.Invitation) (*peerStream, error) {
	var all sync.WaitGroup
	refusals := make(chan error, len(i.Addresses))
	for _, address := range i.AddrInfo().Addrs {
		if relay, ok := relayOf(address); ok && i.Pass != nil {
			all.Go(func() { refusals <- e.showPass(ctx, relay, i.Pass) })
		}
	}
	all.Wait()
	close(refusals)
	s, err := e.open(ctx, inviterOf(i))
	if err == nil {
		return s, nil
	}
	for refusal := range refusals {
		if errors.Is(refusal, member.ErrInvitation) {
			return nil, refusal
		}
	}
	return nil, fmt.Errorf("the inviter %w", err)
}

func (e *endpoint) showPass(ctx context.Context, relay peer.AddrInfo, p *member.Pass) error {
	s, err := e.open(ctx, relay)
	if err != nil {
		return err
	}
	return exchange.Converse(ctx, s, exchange.MaxStrangerFrame, func(conv *exchange.Conversation) error {
		return conv.ShowPass((*exchange.Pass)(p))
	})
}
