package p2p

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"

	"github.com/synql-go/synql/replicated"
)

// Direction is which way changes go, as the side that starts a sync sees it.
type Direction uint8

// The directions of a sync.
const (
	Both Direction = iota
	Pull
	Push
)

// Result is what one side of a sync sent and received.
type Result struct {
	Sent, Received           int // rows
	BytesSent, BytesReceived int64
}

// SyncStores syncs two replicas in this process, and returns when both have
// committed. An error of remote is returned as remote gave it.
func SyncStores(ctx context.Context, local, remote Store, dir Direction) (Result, error) {
	near, far := net.Pipe()
	answered := make(chan error, 1)
	go func() {
		answered <- converse(ctx, far, defaultPatience, maxFrame, func(w *wire) error {
			h, err := expect(w, func(f frame) *hello { return f.Hello })
			if err != nil {
				return err
			}
			return (&exchange{wire: w, store: remote}).answer(h)
		})
	}()
	x := &exchange{store: local}
	err := converse(ctx, near, defaultPatience, maxFrame, func(w *wire) error {
		x.wire = w
		return x.start(dir)
	})
	remoteErr := <-answered
	if _, theirs := errors.AsType[*failure](err); theirs && remoteErr != nil {
		err = remoteErr
	}
	return x.outcome(), err
}

// exchange is one side of a sync:
//
//	start                          answer
//	hello: version, direction  ->
//	                           <-  turn: version, want
//	turn: want; delta          ->  commits
//	commits                    <-  delta; turn
//
// A delta goes only where it was asked for.
type exchange struct {
	*wire
	store    Store
	compress bool
	noTaking bool                            // whatever the direction: the peer is a reader
	met      func(theirs replicated.Version) // if set, hears the peer's version before any delta

	ours, theirs replicated.Version // at the start
	gave         bool
	result       Result
}

func (x *exchange) start(dir Direction) (err error) {
	if x.ours, err = x.store.Version(x.ctx); err != nil {
		return err
	}
	id := x.store.DatabaseID()
	if err := x.send(frame{Hello: &hello{Database: id[:], Version: x.ours, Direction: dir}}); err != nil {
		return err
	}
	their, err := x.receiveTurn()
	if err != nil {
		return err
	}
	if their.Asks && dir == Pull {
		return errOutOfTurn
	}
	x.theirs = their.Version
	our, err := x.ask(dir != Push)
	if err != nil {
		return err
	}
	if err := x.send(frame{Turn: our}); err != nil {
		return err
	}
	if err := x.give(their); err != nil {
		return err
	}
	if err := x.take(our); err != nil {
		return err
	}
	_, err = x.receiveTurn()
	return err
}

func (x *exchange) answer(h *hello) (err error) {
	if err := sameDatabase(x.store, h.Database); err != nil {
		return err
	}
	if h.Direction > Push {
		return fmt.Errorf("%w: direction %d", errMalformed, h.Direction)
	}
	if x.ours, err = x.store.Version(x.ctx); err != nil {
		return err
	}
	x.theirs = h.Version
	our, err := x.ask(h.Direction != Pull)
	if err != nil {
		return err
	}
	our.Version = x.ours
	if err := x.send(frame{Turn: our}); err != nil {
		return err
	}
	their, err := x.receiveTurn()
	if err != nil {
		return err
	}
	if err := x.take(our); err != nil {
		return err
	}
	if err := x.give(their); err != nil {
		return err
	}
	return x.send(frame{Turn: &turn{}})
}

func sameDatabase(store Store, theirs []byte) error {
	if id := store.DatabaseID(); !bytes.Equal(id[:], theirs) {
		return ErrOtherDatabase
	}
	return nil
}

func (x *exchange) receiveTurn() (*turn, error) {
	return expect(x.wire, func(f frame) *turn { return f.Turn })
}

func (x *exchange) meet() {
	if x.met != nil {
		x.met(x.theirs)
	}
}

// ask returns the turn that asks for what the peer has and we lack, if allowed.
func (x *exchange) ask(allowed bool) (*turn, error) {
	x.meet()
	if !allowed || x.noTaking || x.ours.Equal(x.theirs) {
		return &turn{}, nil
	}
	want, err := x.store.Want(x.ctx, x.theirs)
	if err != nil || want.Covers(x.theirs) {
		return &turn{}, err
	}
	return &turn{Asks: true, Want: want}, nil
}

// give sends the delta that the peer's turn asks for.
func (x *exchange) give(their *turn) error {
	if !their.Asks {
		return nil
	}
	x.gave = true
	return x.upload(func(w io.Writer) (err error) {
		x.result.Sent, err = x.store.Export(x.ctx, their.Want, x.compress, w)
		return err
	})
}

// take merges the delta that our turn asked for.
func (x *exchange) take(our *turn) error {
	if !our.Asks {
		return nil
	}
	return x.download(func(r io.Reader) (err error) {
		x.result.Received, err = x.store.Import(x.ctx, r)
		return err
	})
}

// reached returns the least that the peer has once the exchange has succeeded.
func (x *exchange) reached() replicated.Version {
	if x.gave {
		return union(x.theirs, x.ours)
	}
	return x.theirs
}

// union returns the version of a replica that has merged a and b.
func union(a, b replicated.Version) replicated.Version {
	both := make(replicated.Version, len(a))
	maps.Copy(both, a)
	for writer, heads := range b {
		if !a.Covers(replicated.Version{writer: heads}) {
			both[writer] = heads
		}
	}
	return both
}
