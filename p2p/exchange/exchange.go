package exchange

import (
	"fmt"
	"io"

	"github.com/synql-go/synql/p2p/internal/codec"
	"github.com/synql-go/synql/replicated"
)

// Exchange is one side of a sync:
//
//	Start                          Answer
//	hello: version, direction  ->
//	                           <-  turn: version, want
//	turn: want; delta          ->  commits
//	commits                    <-  delta; turn
//	end                        ->
//
// A delta goes only where it was asked for. The end is a receipt for the second one.
type Exchange struct {
	*Conversation
	Store         Store
	Compress      bool
	PeerIsReader  bool                            // so nothing is taken from it, whatever the direction
	OnPeerVersion func(theirs replicated.Version) // if set, hears the peer's version before any delta

	ours, theirs replicated.Version // at the start
	gave         bool
	result       Result
}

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

// Start is the side of a sync that says hello.
func (x *Exchange) Start(dir Direction) (err error) {
	if x.ours, err = x.Store.Version(x.ctx); err != nil {
		return err
	}
	id := x.Store.DatabaseID()
	if err := x.send(frame{Hello: &Hello{Database: id[:], Version: x.ours, Direction: dir}}); err != nil {
		return err
	}
	their, err := x.receiveTurn()
	if err != nil {
		return err
	}
	if their.Asks && dir == Pull {
		return ErrOutOfTurn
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
	last, err := x.receiveTurn()
	if err != nil {
		return err
	}
	if last.Version != nil { // it has put our changes off
		x.theirs, x.gave = last.Version, false
	}
	if our.Asks && !x.putOff() {
		x.sendReceipt()
	}
	return nil
}

// putOff reports whether the delta that was taken has been left for later, as one from a newer program is.
func (x *Exchange) putOff() bool {
	if x.result.Received > 0 {
		return false
	}
	holds, _ := Holds(x.ctx, x.Store, x.theirs) // in doubt, the peer had better not count on us
	return !holds
}

// Answer is the side of a sync that was sent h.
func (x *Exchange) Answer(h *Hello) (err error) {
	if err := SameDatabase(x.Store, h.Database); err != nil {
		return err
	}
	if h.Direction > Push {
		return fmt.Errorf("%w: direction %d", codec.ErrMalformed, h.Direction)
	}
	if x.ours, err = x.Store.Version(x.ctx); err != nil {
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
	last := &turn{}
	if our.Asks && x.putOff() {
		last.Version = x.ours
	}
	if err := x.give(their); err != nil {
		return err
	}
	return x.send(frame{Turn: last})
}

// Confirm waits for the peer to commit any delta that Answer gave it. Unless it says
// that it has, PeerVersion no longer counts that delta.
func (x *Exchange) Confirm() { x.gave = x.gave && x.AwaitReceipt() }

func (x *Exchange) receiveTurn() (*turn, error) {
	return expect(x.Conversation, func(f frame) *turn { return f.Turn })
}

func (x *Exchange) reportPeerVersion() {
	if x.OnPeerVersion != nil {
		x.OnPeerVersion(x.theirs)
	}
}

// ask returns the turn that asks for what the peer has and we lack, if allowed.
func (x *Exchange) ask(allowed bool) (*turn, error) {
	x.reportPeerVersion()
	if !allowed || x.PeerIsReader || x.ours.Equal(x.theirs) {
		return &turn{}, nil
	}
	if store, ok := x.Store.(Decliner); ok && store.Declines(x.ctx) {
		return &turn{}, nil
	}
	want, err := x.Store.Want(x.ctx, x.theirs)
	if err != nil || want.Covers(x.theirs) {
		return &turn{}, err
	}
	return &turn{Asks: true, Want: want}, nil
}

// give sends the delta that the peer's turn asks for.
func (x *Exchange) give(their *turn) error {
	if !their.Asks {
		return nil
	}
	x.gave = true
	return x.Upload(func(w io.Writer) (err error) {
		x.result.Sent, err = x.Store.Export(x.ctx, their.Want, x.Compress, w)
		return err
	})
}

// take merges the delta that our turn asked for.
func (x *Exchange) take(our *turn) error {
	if !our.Asks {
		return nil
	}
	return x.download(func(r io.Reader) (err error) {
		x.result.Received, err = x.Store.Import(x.ctx, r)
		return err
	})
}

// PeerVersion returns the least that the peer has once the exchange has succeeded. After Answer, see Confirm.
func (x *Exchange) PeerVersion() replicated.Version {
	if x.gave {
		return Union(x.theirs, x.ours)
	}
	return x.theirs
}

// Result returns what has moved so far, which for a nil exchange is nothing.
func (x *Exchange) Result() Result {
	if x == nil {
		return Result{}
	}
	x.result.BytesSent, x.result.BytesReceived = x.sent.Load(), x.received.Load()
	return x.result
}
