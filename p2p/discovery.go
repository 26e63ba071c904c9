package p2p

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/zeroconf/v2"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/synql-go/synql/p2p/member"
)

// discovery announces us on the LAN by mDNS, and hears others. It names no database.
//
// Its records are those of libp2p's mDNS service. That service is not used, since
// where either IPv4 or IPv6 has no multicast it hears nobody, and its Close never returns.
type discovery struct {
	announcer *zeroconf.Server // nil if announcing failed
	stop      context.CancelFunc
	browsers  sync.WaitGroup
}

const (
	lanService    = "_synql._udp"
	lanDomain     = "local"
	addressRecord = "dnsaddr="
)

func (s *Server) discover() io.Closer {
	ctx, stop := context.WithCancel(s.ctx)
	d := &discovery{stop: stop}
	var err error
	if d.announcer, err = s.announce(); err != nil {
		s.node.log.Warn("cannot look for members on the LAN", "error", err)
		return d
	}
	for _, family := range []zeroconf.IPType{zeroconf.IPv4, zeroconf.IPv6} {
		d.browsers.Go(func() { s.browse(ctx, family) })
	}
	return d
}

func (d *discovery) Close() error {
	if d.stop(); d.announcer != nil {
		d.announcer.Shutdown()
	}
	d.browsers.Wait()
	return nil
}

func (s *Server) announce() (*zeroconf.Server, error) {
	addresses, err := s.endpoint.Network().InterfaceListenAddresses()
	if err != nil {
		return nil, err
	}
	var records []string
	ips := map[int]string{} // mDNS wants one of each family, though peers read only the records
	for _, address := range addresses {
		if ip, err := manet.ToIP(address); err == nil && !member.Relayed(address) {
			records = append(records, addressRecord+address.String()+"/p2p/"+s.endpoint.ID().String())
			ips[len(ip.To4())] = ip.String()
		}
	}
	if len(records) == 0 {
		return nil, errors.New("this machine has no address")
	}
	const unusedPort = 4001
	name := strings.ToLower(rand.Text())
	return zeroconf.RegisterProxy(name, lanService, lanDomain, unusedPort, name, slices.Collect(maps.Values(ips)), records, nil)
}

// browse listens in one family of addresses until ctx ends, or not at all if that family has no multicast.
func (s *Server) browse(ctx context.Context, family zeroconf.IPType) {
	entries, ended := make(chan *zeroconf.ServiceEntry), make(chan error)
	go func() {
		ended <- zeroconf.Browse(ctx, lanService, lanDomain, entries, zeroconf.SelectIPTraffic(family))
	}()
	for open := entries; ; {
		select {
		case entry, ok := <-open:
			if ok {
				s.heard(entry.Text)
			} else {
				open = nil
			}
		case err := <-ended: // Browse leaves entries open if it fails to start
			s.node.log.Debug("stopped listening on the LAN", "error", err)
			return
		}
	}
}

func (s *Server) heard(records []string) {
	found := map[peer.ID][]ma.Multiaddr{}
	for _, record := range records {
		if text, ok := strings.CutPrefix(record, addressRecord); ok {
			if address, id, err := parseAddress(text); err == nil && id != "" && id != s.endpoint.ID() {
				found[id] = append(found[id], address)
			}
		}
	}
	for id, addresses := range found {
		s.foundOnLAN(peer.AddrInfo{ID: id, Addrs: withoutForeignLoopback(addresses)})
	}
}

// foundOnLAN keeps strangers too, up to a limit: mDNS reports a peer once,
// and its admission may reach us later.
func (s *Server) foundOnLAN(found peer.AddrInfo) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, partner := s.neighbours.partners[found.ID]; partner || len(s.lanPeers) < maxLANPeers {
		s.lanPeers[found.ID] = member.NewAddressList(found.Addrs).Parse()
	}
	s.turnedUp(found.ID)
}

// nearby returns the addresses of a peer that the LAN and the options gave.
func (s *Server) nearby(id peer.ID) []ma.Multiaddr {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Concat(s.hints[id], s.lanPeers[id])
}
