package p2p

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/synql-go/synql/p2p/member"
)

const (
	// presenceRest is the least time between two notes, so that peers who come and go cost few writes.
	presenceRest = 50 * time.Millisecond
	// strangerRecheck is how soon a connected peer is seen to have become a member.
	strangerRecheck = 500 * time.Millisecond
)

// keepNotingPresence tells the other processes where the server listens, and which members are connected.
func (s *Server) keepNotingPresence() {
	moved := newSignal()
	tell := func(network.Network, network.Conn) { moved.raise() }
	s.endpoint.Network().Notify(&network.NotifyBundle{ConnectedF: tell, DisconnectedF: tell})
	for noted := (member.Presence{}); ; {
		var recheck <-chan time.Time
		now := member.Presence{Addresses: s.Addresses(), Path: s.path}
		for _, id := range s.endpoint.Network().Peers() {
			if m, err := s.node.lastRoster().Active(id); err == nil {
				now.Connected = append(now.Connected, m.ID)
			} else {
				recheck = time.After(strangerRecheck)
			}
		}
		slices.Sort(now.Connected)
		if !slices.Equal(now.Connected, noted.Connected) || !slices.Equal(now.Addresses, noted.Addresses) {
			if err := s.node.key.NotePresence(now); err != nil {
				s.node.log.Warn("cannot note who is connected, so status may be wrong about it", "error", err)
			} else {
				noted = now
			}
		}
		select {
		case <-moved:
		case <-recheck:
		case <-s.ctx.Done():
		}
		if !sleep(s.ctx, presenceRest) {
			return
		}
	}
}
