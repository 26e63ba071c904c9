package exchange

import (
	"fmt"
	"io"
	"time"
)

// Opening is the first message of a conversation. At most one field is set.
type Opening struct {
	Hello *Hello
	Call  *Call
	Proof *Proof
	Join  *Join
	Pass  *Pass
}

// ReceiveOpening waits for the peer to say what it has come for. It returns an
// empty Opening for any other message, which the caller refuses with ErrOutOfTurn.
func (w *Wire) ReceiveOpening(fromMember bool) (Opening, error) {
	// A member may have to seal before it can say hello. A stranger's pulses earn it no time.
	greeting := time.AfterFunc(greetingTimeout, func() {
		if !fromMember {
			w.abort(fmt.Errorf("%w: no greeting in %s", ErrStalled, greetingTimeout))
		}
	})
	defer greeting.Stop()
	f, err := w.receive()
	return Opening{Hello: f.Hello, Call: f.Call, Proof: f.Proof, Join: f.Join, Pass: f.Pass}, err
}

// Proof shows that its sender was admitted, to a peer that has not heard yet.
type Proof struct {
	Database []byte   `cbor:"1,keyasint"`
	Chain    [][]byte `cbor:"2,keyasint,omitempty"`
}

// SendProof opens a conversation with a proof, or answers one.
func (w *Wire) SendProof(p *Proof) error { return w.send(frame{Proof: p}) }

// ReceiveProof waits for the answer to SendProof.
func (w *Wire) ReceiveProof() (*Proof, error) {
	return expect(w, func(f frame) *Proof { return f.Proof })
}

// Join opens the conversation that uses an invitation:
//
//	join: secret, name  ->  commits the admission
//	                    <-  turn; snapshot, if asked for
type Join struct {
	Database []byte `cbor:"1,keyasint"`
	Secret   []byte `cbor:"2,keyasint"`
	Name     Name   `cbor:"3,keyasint"`
	Snapshot bool   `cbor:"4,keyasint,omitempty"`
}

// Name is the wire form of a member.Name.
type Name struct {
	Text  string `cbor:"1,keyasint"`
	Exact bool   `cbor:"2,keyasint,omitempty"`
}

// Join asks to be admitted, and gives the snapshot to receive if j asks for one.
func (w *Wire) Join(j *Join, receive func(snapshot io.Reader) error) error {
	if err := w.send(frame{Join: j}); err != nil {
		return err
	}
	if _, err := expect(w, func(f frame) *turn { return f.Turn }); err != nil || !j.Snapshot {
		return err
	}
	return w.download(receive)
}

// Pass is the wire form of a member.Pass, which asks a relay for a way to an inviter.
type Pass struct {
	Signer    []byte `cbor:"1,keyasint"`
	Body      []byte `cbor:"2,keyasint"`
	Signature []byte `cbor:"3,keyasint"`
}

// ShowPass returns once the relay has accepted p.
func (w *Wire) ShowPass(p *Pass) error {
	if err := w.send(frame{Pass: p}); err != nil {
		return err
	}
	_, err := expect(w, func(f frame) *turn { return f.Turn })
	return err
}

// Accept says yes to a Join or a Pass.
func (w *Wire) Accept() error { return w.send(frame{Turn: &turn{}}) }
