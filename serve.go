package synql

import (
	"context"
	"sync/atomic"

	"github.com/synql-go/synql/internal/store"
	"github.com/synql-go/synql/p2p"
	"github.com/synql-go/synql/p2p/folder"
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
	// Eager syncs each commit at once, and does not wait for the application to pause. It is for
	// programs that have a busy timeout and begin their writes IMMEDIATE, as [Replica.DB] does.
	Eager bool
}

// Server is a replica that is online.
type Server struct {
	server *p2p.Server
	stop   context.CancelFunc
	// foldersLeft closes when nothing more is written to a folder.
	foldersLeft <-chan struct{}
}

// Serve listens for members, and returns. In the background it then keeps the
// replica in step with every member that it can reach and with its folders, until ctx ends or the
// server or the replica is closed. One process at a time can serve a replica.
//
// It uses the file only when other connections have left it alone for a moment,
// and follows the path if the file is replaced by another replica of the database.
func (r *Replica) Serve(ctx context.Context, options ServeOptions) (*Server, error) {
	if r.file.Protected() {
		return nil, r.fault(r.file.WhyProtected())
	}
	node, err := r.node(ctx)
	if err != nil {
		return nil, err
	}
	node.Handle(r.aql.Answer)
	var started atomic.Pointer[p2p.Server]
	noteWaiting := func(waiting bool) { _ = node.Key().NoteWaiting(waiting) } // the note only informs
	if !node.Key().Served() {
		noteWaiting(false) // left by a server that was killed
	}
	var hasFolder atomic.Bool // one that is there waits for changes, like a member that is connected
	pace := store.Pace{
		Eager: options.Eager, Waiting: noteWaiting,
		Alone: func() bool { return started.Load() != nil && started.Load().Alone() && !hasFolder.Load() },
	}
	ctx = store.InBackground(ctx, pace)
	server, err := node.Serve(ctx, p2p.Options{
		Listen: options.Listen, Announce: options.Announce, Relays: options.Relays, NoLAN: options.NoLAN, OfferRelay: options.OfferRelay,
		AppliedFor: folder.AppliedFor(node.Key()), Path: r.file.Path(),
	})
	if err != nil {
		return nil, r.fault(err)
	}
	started.Store(server)
	r.servedPace.Store(&pace)
	ctx, stop := context.WithCancel(ctx)
	r.background.Go(func() { r.aql.Rebalance(ctx) })
	foldersLeft := make(chan struct{})
	r.background.Go(func() {
		defer close(foldersLeft)
		r.serveFolders(ctx, node.Key(), &hasFolder)
	})
	r.background.Go(func() {
		defer stop()
		defer r.servedPace.CompareAndSwap(&pace, nil)
		select {
		case <-ctx.Done():
		case <-r.life.Done():
		}
		_ = server.Close() // a later Close returns the same error
	})
	return &Server{server: server, stop: stop, foldersLeft: foldersLeft}, nil
}

// InPauses returns a context under which the replica's methods use the file only in the application's
// pauses, as [Replica.Serve] does. The calls under it share one wait, so get a new one for each round of reading.
func (r *Replica) InPauses(ctx context.Context) context.Context {
	served := r.servedPace.Load()
	return store.OneErrand(ctx, store.Pace{
		Eager: served != nil && served.Eager,
		Alone: func() bool { return false }, // somebody is waiting for the answer
		Waiting: func(waiting bool) { // the file tells only the first and the last of all that wait
			if served := r.servedPace.Load(); served != nil {
				served.Waiting(waiting)
			}
		},
	})
}

// Addresses returns the multiaddrs at which other members can reach the server.
func (s *Server) Addresses() []string { return s.server.Addresses() }

// Close takes the replica offline. It stays open, and can be served again.
func (s *Server) Close() error {
	s.stop()
	<-s.foldersLeft
	return s.server.Close()
}
