package p2p

import (
	"context"
	"errors"
	"io"

	"github.com/libp2p/go-libp2p/core/peer"
)

// join opens the conversation that uses an invitation:
//
//	join: secret, name  ->  commits the admission
//	                    <-  turn; snapshot, if asked for
type join struct {
	Database []byte `cbor:"1,keyasint"`
	Secret   []byte `cbor:"2,keyasint"`
	Name     Name   `cbor:"3,keyasint"`
	Snapshot bool   `cbor:"4,keyasint,omitempty"`
}

// Clone has key admitted by an invitation, and gives the inviter's snapshot to receive.
func Clone(ctx context.Context, i *Invitation, key *Key, name Name, receive func(snapshot io.Reader) error) (err error) {
	e, err := newEndpoint(key)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, e.Close()) }()
	return e.join(ctx, i, name, receive)
}

// Join has a replica that exists admitted by an invitation, and syncs with the inviter.
func (n *Node) Join(ctx context.Context, i *Invitation, name Name, dir Direction) (Result, error) {
	e, err := n.endpoint()
	if err != nil {
		return Result{}, err
	}
	if err := e.join(ctx, i, name, nil); err != nil {
		return Result{}, err
	}
	if dir == Push { // the admission has to come
		dir = Both
	}
	x, _, err := n.sync(ctx, i.inviter(), dir)
	return x.outcome(), err
}

func (e *endpoint) join(ctx context.Context, i *Invitation, name Name, receive func(io.Reader) error) error {
	if err := CheckName(name.Text); err != nil {
		return err
	}
	_, err := talkThrough(ctx, func() (*peerStream, error) { return e.openAsGuest(ctx, i) }, func(w *wire) error {
		if err := w.send(frame{Join: &join{Database: i.Database[:], Secret: i.Secret, Name: name, Snapshot: receive != nil}}); err != nil {
			return err
		}
		if _, err := expect(w, func(f frame) *turn { return f.Turn }); err != nil || receive == nil {
			return err
		}
		return w.download(receive)
	})
	return err
}

func (s *Server) answerJoin(w *wire, id peer.ID, j *join) error {
	if err := sameDatabase(s.node.store, j.Database); err != nil {
		return err
	}
	s.admitting.Lock()
	_, err := s.node.redeem(w.ctx, id, j)
	s.admitting.Unlock()
	if err != nil {
		return err
	}
	if err := w.send(frame{Turn: &turn{}}); err != nil || !j.Snapshot {
		return err
	}
	version, err := s.node.store.Version(w.ctx)
	if err != nil {
		return err
	}
	if err := w.upload(func(out io.Writer) error { return s.node.store.Snapshot(w.ctx, out) }); err != nil {
		return err
	}
	s.node.contacts.update(id, func(c *Contact) { c.succeeded(version) })
	return nil
}
