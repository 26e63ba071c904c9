package synql

import (
	"context"

	"github.com/synql-go/synql/p2p"
)

// ServeOptions are the choices of [Replica.Serve]. Addresses are multiaddrs,
// such as "/ip4/127.0.0.1/tcp/4001".
type ServeOptions struct {
	// Listen is where to listen. The default is TCP and QUIC on every interface.
	// Port 0 is any free one, and the same one next time if it is still free.
	Listen []string
	// Announce has addresses to publish that the machine cannot see for itself.
	Announce []string
	// Relays has the addresses of members to be reached through, from behind a NAT.
	Relays []string
	// NoLAN switches off mDNS.
	NoLAN bool
	// OfferRelay carries connections between other members.
	OfferRelay bool
}

// Server is a replica that is online.
type Server struct {
	server *p2p.Server
	stop   context.CancelFunc
}

// Serve listens for members, and returns. In the background it then keeps the
// replica in step with every member that it can reach, until ctx ends or the
// server or the replica is closed. One process at a time can serve a replica.
func (r *Replica) Serve(ctx context.Context, options ServeOptions) (*Server, error) {
	node, err := r.node(ctx)
	if err != nil {
		return nil, err
	}
	node.Handle(r.aql.Answer)
	server, err := node.Serve(ctx, p2p.Options(options))
	if err != nil {
		return nil, r.fault(err)
	}
	ctx, stop := context.WithCancel(ctx)
	r.background.Go(func() { r.aql.Rebalance(ctx) })
	r.background.Go(func() {
		defer stop()
		select {
		case <-ctx.Done():
		case <-r.life.Done():
		}
		_ = server.Close() // a later Close returns the same error
	})
	return &Server{server: server, stop: stop}, nil
}

// Addresses returns the multiaddrs at which other members can reach the server.
func (s *Server) Addresses() []string { return s.server.Addresses() }

// Close takes the replica offline. It stays open, and can be served again.
func (s *Server) Close() error {
	s.stop()
	return s.server.Close()
}
