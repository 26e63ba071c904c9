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
func (conv *Conversation) ReceiveOpening(fromMember bool) (Opening, error) {
	// A member may have to seal before it can say hello. A stranger's pulses earn it no time.
	greeting := time.AfterFunc(greetingTimeout, func() {
		if !fromMember {
			conv.abort(fmt.Errorf("%w: no greeting in %s", ErrStalled, greetingTimeout))
		}
	})
	defer greeting.Stop()
	f, err := conv.receive()
	return Opening{Hello: f.Hello, Call: f.Call, Proof: f.Proof, Join: f.Join, Pass: f.Pass}, err
}

// Proof shows that its sender was admitted, to a peer that has not heard yet.
type Proof struct {
	Database []byte   `cbor:"1,keyasint"`
	Chain    [][]byte `cbor:"2,keyasint,omitempty"`
}

// SendProof opens a conversation with a proof, or answers one.
func (conv *Conversation) SendProof(p *Proof) error { return conv.send(frame{Proof: p}) }

// ReceiveProof waits for the answer to SendProof.
func (conv *Conversation) ReceiveProof() (*Proof, error) {
	return expect(conv, func(f frame) *Proof { return f.Proof })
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
func (conv *Conversation) Join(j *Join, receive func(snapshot io.Reader) error) error {
	if err := conv.send(frame{Join: j}); err != nil {
		return err
	}
	if _, err := expect(conv, func(f frame) *turn { return f.Turn }); err != nil || !j.Snapshot {
		return err
	}
	err := conv.download(receive)
	if err == nil {
		conv.sendReceipt()
	}
	return err
}

// Pass is the wire form of a member.Pass, which asks a relay for a way to an inviter.
type Pass struct {
	Signer    []byte `cbor:"1,keyasint"`
	Body      []byte `cbor:"2,keyasint"`
	Signature []byte `cbor:"3,keyasint"`
}

// ShowPass returns once the relay has accepted p.
func (conv *Conversation) ShowPass(p *Pass) error {
	if err := conv.send(frame{Pass: p}); err != nil {
		return err
	}
	_, err := expect(conv, func(f frame) *turn { return f.Turn })
	return err
}

// Accept says yes to a Join or a Pass.
func (conv *Conversation) Accept() error { return conv.send(frame{Turn: &turn{}}) }
