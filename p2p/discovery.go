package p2p

import (
	"io"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/discovery/mdns"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/synql-go/synql/p2p/member"
)

// lanListener hears of the peers that mDNS finds.
type lanListener struct{ *Server }

const lanService = "_synql._udp"

// discover announces us on the LAN, and hears others. It names no database.
func (s *Server) discover() io.Closer {
	service := mdns.NewMdnsService(s.endpoint, lanService, lanListener{s})
	if err := service.Start(); err != nil {
		s.node.log.Warn("cannot look for members on the LAN", "error", err)
	}
	return service
}

// HandlePeerFound keeps strangers too, up to a limit: mDNS reports a peer once,
// and its admission may reach us later.
func (s lanListener) HandlePeerFound(found peer.AddrInfo) {
	s.mu.Lock()
	defer s.mu.Unlock()
	l := s.links[found.ID]
	if l != nil || len(s.lanPeers) < maxLANPeers {
		s.lanPeers[found.ID] = member.NewAddressList(found.Addrs).Parse()
	}
	if l != nil {
		l.found.raise()
	}
}

// nearby returns the addresses of a peer that the LAN and the options gave.
func (s *Server) nearby(id peer.ID) []ma.Multiaddr {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Concat(s.hints[id], s.lanPeers[id])
}
