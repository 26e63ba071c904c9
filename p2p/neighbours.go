package p2p

import (
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/synql-go/synql/p2p/internal/rings"
	"github.com/synql-go/synql/p2p/member"
)

// neighbours is what a server knows of whom to keep links to. It is guarded by the server's mutex.
//
// In a small group that is everyone. In a large one it is those that the rings choose, and
// whoever is connected for a reason of their own.
type neighbours struct {
	roster   *member.Roster
	partners map[peer.ID]string // with their names
	rings    *rings.Rings[peer.ID]
	// failed has when each was last found to be away, and lost when a link to it that had worked first failed.
	failed, lost map[peer.ID]time.Time
	// visitor is a member picked at random, for one sync. It joins parts of a group that few members can reach both of.
	visitor peer.ID
}

const (
	// fullMesh is the most partners that a server links to all of.
	fullMesh = 11
	// A member that had a link is dialled again for mourning, if it is among the last few to have gone. It may be the only hub.
	mourning, mourned = 10 * time.Minute, 4
	// tidyEvery is how often connections that nothing needs are closed, and members that were away are tried again.
	tidyEvery = 3 * time.Second
	// awayPerRedial is how many members that are away are dialled in each lastRedial.
	awayPerRedial = 8
)

func (n *neighbours) follow(roster *member.Roster, partners func(*member.Roster) []member.Member) {
	if n.roster == roster {
		return
	}
	n.roster, n.partners, n.rings = roster, map[peer.ID]string{}, nil
	var relaying []peer.ID
	for _, m := range partners(roster) {
		if n.partners[m.PeerID()] = m.Name; m.Role != member.Reader {
			relaying = append(relaying, m.PeerID())
		}
	}
	if len(n.partners) > fullMesh {
		n.rings = rings.New(relaying)
	}
}

// chosen returns the members to dial. The server's mutex is held.
func (s *Server) chosen() map[peer.ID]bool {
	n := &s.neighbours
	if n.rings == nil {
		all := make(map[peer.ID]bool, len(n.partners))
		for id := range n.partners {
			all[id] = true
		}
		return all
	}
	patience := lastRedial * time.Duration(1+len(n.failed)/awayPerRedial)
	chosen := n.rings.Choose(s.node.key.PeerID(), func(id peer.ID) rings.Reach {
		switch l := s.links[id]; {
		case l != nil && l.up:
			return rings.Up
		case time.Since(n.failed[id]) < patience:
			return rings.Down
		}
		return rings.Untried
	})
	maps.DeleteFunc(n.lost, func(_ peer.ID, when time.Time) bool { return time.Since(when) > mourning })
	lost := slices.SortedFunc(maps.Keys(n.lost), func(a, b peer.ID) int { return n.lost[b].Compare(n.lost[a]) })
	for _, id := range slices.Concat(lost[:min(len(lost), mourned)], slices.Collect(maps.Keys(s.hints)), []peer.ID{n.visitor}) {
		chosen[id] = true
	}
	return chosen
}

// relink starts and ends links, so that there is one to each member that is chosen or connected. The server's mutex is held.
func (s *Server) relink() {
	if s.ctx.Err() != nil || s.neighbours.roster == nil {
		return
	}
	chosen, wanted := s.chosen(), map[peer.ID]bool{}
	for _, id := range slices.AppendSeq(s.endpoint.Network().Peers(), maps.Keys(chosen)) {
		name, partner := s.neighbours.partners[id]
		if wanted[id] = partner; partner && s.links[id] == nil {
			s.newLink(id, name)
		}
	}
	for id, l := range s.links {
		if l.chosen = chosen[id]; wanted[id] {
			continue
		}
		l.cancel()
		delete(s.links, id)
		if _, err := s.neighbours.roster.Active(id); err != nil {
			s.workers.Go(func() { _ = s.endpoint.Network().ClosePeer(id) })
		}
	}
}

// noteReach records how a link's last sync went.
func (s *Server) noteReach(l *link, up bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	n, was := &s.neighbours, l.up
	if l.up = up; up {
		delete(n.failed, l.id)
		delete(n.lost, l.id)
	} else if n.failed[l.id] = time.Now(); was && l.chosen {
		n.lost[l.id] = time.Now()
	}
	if l.id == n.visitor {
		n.visitor = ""
	} else if up && was {
		return
	}
	s.relink()
}

// turnedUp has a member tried again, since it has dialled us or has a new address. The server's mutex is held.
func (s *Server) turnedUp(id peer.ID) {
	delete(s.neighbours.failed, id)
	if l := s.links[id]; l != nil {
		l.found.raise()
	}
}

// keepTidying runs for as long as the server does.
func (s *Server) keepTidying() {
	for visit := time.Now().Add(jitter(2 * heartbeat)); s.ctx.Err() == nil; sleep(s.ctx, tidyEvery) {
		s.mu.Lock()
		n := &s.neighbours
		var idle []network.Conn
		if n.rings != nil {
			if time.Now().After(visit) {
				n.visitor, visit = slices.Collect(maps.Keys(n.partners))[rand.N(len(n.partners))], time.Now().Add(jitter(2*heartbeat))
			}
			s.relink()
			// The other end decides about a connection that it has dialled.
			idle = slices.DeleteFunc(s.endpoint.Network().Conns(), func(conn network.Conn) bool {
				l := s.links[conn.RemotePeer()]
				return l == nil || l.chosen || conn.Stat().Direction != network.DirOutbound || len(conn.GetStreams()) > 0 || time.Since(conn.Stat().Opened) < tidyEvery
			})
		}
		s.mu.Unlock()
		for _, conn := range idle {
			_ = conn.Close()
		}
	}
}
