package exchange

import (
	"fmt"
	"io"

	"github.com/synql-go/synql/replicated"
)

// Call opens a conversation of one round trip. The caller guesses what the
// member has from their last exchange:
//
//	call: request, version, base; delta  ->  commits, runs the handler
//	commits                              <-  reply: data, version; delta
type Call struct {
	Database []byte             `cbor:"1,keyasint"`
	Request  []byte             `cbor:"2,keyasint,omitempty"`
	Version  replicated.Version `cbor:"3,keyasint,omitempty"`
	Base     replicated.Version `cbor:"4,keyasint,omitempty"` // the guess; a delta follows unless it covers Version
}

// Reply answers a Call.
type Reply struct {
	Data    []byte             `cbor:"1,keyasint,omitempty"`
	Version replicated.Version `cbor:"2,keyasint,omitempty"` // a delta follows unless the call's covers it
	// Stale says that the guess was wrong, and the handler did not run.
	Stale bool `cbor:"3,keyasint,omitempty"`
}

// Call sends a request, with the changes that base does not cover, and merges those that come back.
func (x *Exchange) Call(request []byte, base replicated.Version) (r *Reply, err error) {
	if x.PeerIsReader {
		return nil, ErrReader
	}
	if x.ours, err = x.Store.Version(x.ctx); err != nil {
		return nil, err
	}
	id := x.Store.DatabaseID()
	if x.noRepeat = true; base == nil {
		base = x.ours // with nothing known of the peer, send nothing rather than everything
	}
	if err := x.send(frame{Call: &Call{Database: id[:], Request: request, Version: x.ours, Base: base}}); err != nil {
		return nil, err
	}
	if err := x.give(&turn{Asks: !base.Covers(x.ours), Want: base}); err != nil {
		return nil, err
	}
	if r, err = expect(x.Conversation, func(f frame) *Reply { return f.Reply }); err != nil {
		return nil, err
	}
	x.theirs, x.gave = r.Version, false // the reply's version is exact
	x.reportPeerVersion()
	return r, x.take(&turn{Asks: !r.Stale && !x.ours.Covers(x.theirs)})
}

// AnswerCall merges the caller's changes, runs handle, and sends its reply with our changes.
func (x *Exchange) AnswerCall(c *Call, handle func() ([]byte, error)) error {
	x.theirs = c.Version
	x.reportPeerVersion()
	fresh, err := x.takeCallDelta(c)
	if err != nil {
		return err
	}
	r := &Reply{Stale: !fresh}
	if fresh {
		if r.Data, err = handle(); err != nil {
			return err
		}
		if len(r.Data) > MaxCall {
			return fmt.Errorf("a reply of %d bytes is over the limit of %d", len(r.Data), MaxCall)
		}
	}
	if x.ours, err = x.Store.Version(x.ctx); err != nil {
		return err
	}
	r.Version = x.ours
	if err := x.send(frame{Reply: r}); err != nil {
		return err
	}
	err = x.give(&turn{Asks: fresh && !c.Version.Covers(x.ours), Want: c.Version})
	x.gave = false // the caller does not say whether it committed
	return err
}

// takeCallDelta merges a call's delta if it fits, and reports whether the store
// then has all that the caller has.
func (x *Exchange) takeCallDelta(c *Call) (bool, error) {
	if !c.Base.Covers(c.Version) {
		fits, err := Holds(x.ctx, x.Store, c.Base)
		if err != nil {
			return false, err
		}
		if !fits {
			return false, x.download(func(io.Reader) error { return nil })
		}
		if err := x.take(&turn{Asks: true}); err != nil {
			return false, err
		}
	}
	return Holds(x.ctx, x.Store, c.Version)
}
