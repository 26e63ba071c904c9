package p2p

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/synql-go/synql/p2p/internal/codec"
	"github.com/synql-go/synql/p2p/member"
)

// listen needs every address that is named, or any of the defaults. Port 0
// means the port of the last run if that is free, since members remember it.
func (e *endpoint) listen(key *member.Key, named []string) error {
	last := key.Ports()
	texts := named
	if len(named) == 0 {
		texts = defaultListen
	}
	var failures []error
	for _, text := range texts {
		address, _, err := parseAddress(text)
		if err != nil {
			return err
		}
		before := slices.DeleteFunc(last.Parse(), func(a ma.Multiaddr) bool { return !anyPort(a).Equal(address) })
		for _, candidate := range append(before, address) {
			if err = e.Network().Listen(candidate); err == nil {
				break
			}
		}
		if err != nil {
			failures = append(failures, fmt.Errorf("listen on %s: %w", text, err))
		}
	}
	if len(failures) == len(texts) || len(failures) > 0 && len(named) > 0 {
		return errors.Join(failures...)
	}
	return key.SavePorts(member.NewAddressList(e.Network().ListenAddresses()))
}

var defaultListen = []string{"/ip4/0.0.0.0/tcp/0", "/ip4/0.0.0.0/udp/0/quic-v1", "/ip6/::/tcp/0", "/ip6/::/udp/0/quic-v1"}

func anyPort(address ma.Multiaddr) ma.Multiaddr {
	address = slices.Clone(address)
	for i, c := range address {
		if c.Code() == ma.P_TCP || c.Code() == ma.P_UDP {
			address[i] = *codec.Must(ma.NewComponent(c.Protocol().Name, "0"))
		}
	}
	return address
}

// addresses returns where members can dial us: what the user named first, loopback last.
func (s *Server) addresses() []ma.Multiaddr {
	own, _ := s.endpoint.Network().InterfaceListenAddresses() // with no interface, there are none
	own = ma.Unique(slices.DeleteFunc(own, func(a ma.Multiaddr) bool { return member.Relayed(a) || manet.IsIP6LinkLocal(a) }))
	loopback := slices.DeleteFunc(slices.Clone(own), func(a ma.Multiaddr) bool { return !manet.IsIPLoopback(a) })
	return slices.Concat(s.extra, slices.DeleteFunc(own, manet.IsIPLoopback), loopback)
}

// publish commits our addresses, unless we are a reader, from whom nobody would take them.
func (s *Server) publish(ctx context.Context) error {
	if s.node.isReader() || s.appliedFor == member.Reader && !s.isMember(s.node.key.PeerID()) {
		return nil
	}
	return s.node.store.SetAddresses(ctx, s.node.key.ID(), codec.Encode(member.NewAddressList(s.addresses())))
}

// watchAddresses follows the machine from network to network.
func (s *Server) watchAddresses(lan bool) {
	const addressCheck = 5 * time.Second
	var discovery io.Closer = io.NopCloser(nil)
	defer func() { _ = discovery.Close() }()
	for last := s.addresses(); ; {
		if lan {
			_ = discovery.Close()
			discovery = s.discover()
		}
		for moved := false; !moved; {
			if !sleep(s.ctx, addressCheck) {
				return
			}
			if now := s.addresses(); !slices.EqualFunc(now, last, ma.Multiaddr.Equal) && s.publish(s.ctx) == nil {
				last, moved = now, true
			}
		}
	}
}
