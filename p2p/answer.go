package p2p

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
)

// accept serves a stream that a peer has opened.
func (s *Server) accept(stream network.Stream) {
	if !s.enter() {
		_ = stream.Reset()
		return
	}
	defer s.workers.Done()
	id, limit := stream.Conn().RemotePeer(), uint32(maxFrame)
	wasMember := s.isMember(id)
	if !wasMember {
		select {
		case s.strangers <- struct{}{}:
			defer func() { <-s.strangers }()
			limit = maxStrangerFrame
		default:
			_ = stream.Reset()
			return
		}
	}
	err := converse(s.ctx, stream, defaultPatience, limit, func(w *wire) error { return s.answer(w, stream.Conn(), wasMember) })
	if err != nil && s.ctx.Err() == nil {
		s.node.log.Debug("a peer's request failed", "peer", id, "error", err)
	}
}

// isMember does not wait for the store, so libp2p may ask at any time.
func (s *Server) isMember(id peer.ID) bool {
	_, err := s.node.lastRoster().active(id)
	return err == nil
}

func (s *Server) answer(w *wire, conn network.Conn, wasMember bool) error {
	n, id := s.node, conn.RemotePeer()
	// A member may have to seal before it can say hello. A stranger's pulses earn it no time.
	greeting := time.AfterFunc(greetingTimeout, func() {
		if !wasMember {
			w.abort(fmt.Errorf("%w: no greeting in %s", errStalled, greetingTimeout))
		}
	})
	first, err := w.receive()
	greeting.Stop()
	if !wasMember && errors.Is(err, errOversized) {
		// A new member's hello can be long. This answer makes it bring its proof.
		_, err = n.lastRoster().active(id)
		return cmp.Or(err, ErrNotMember)
	}
	if err != nil {
		return err
	}
	roster, err := n.Roster(w.ctx)
	if err != nil {
		return n.private(err)
	}
	member, refusal := roster.active(id)
	if errors.Is(refusal, ErrRevoked) {
		return fmt.Errorf("this replica's %w", refusal)
	}

	var database []byte
	switch {
	case first.Join != nil:
		return s.answerJoin(w, id, first.Join)
	case first.Pass != nil:
		return s.answerPass(w, id, first.Pass)
	case first.Proof != nil:
		if err := n.believe(w.ctx, id, first.Proof); err != nil {
			return stranger(err)
		}
		s.refresh.raise()
		return w.send(frame{Proof: n.proof()})
	case first.Hello != nil:
		database = first.Hello.Database
	case first.Call != nil:
		database = first.Call.Database
	default:
		return errOutOfTurn
	}
	if err := cmp.Or(sameDatabase(n.store, database), refusal); err != nil {
		return stranger(err)
	}
	if !wasMember {
		return ErrNotMember // this stream has a stranger's limits; its next one will not
	}

	x := n.newExchange(w, member)
	if first.Hello != nil {
		err = x.answer(first.Hello)
	} else {
		err = s.answerCall(x, member, first.Call)
	}
	if s.ctx.Err() == nil {
		n.note(id, x, conn, w.blame(err))
	}
	if err == nil {
		s.reached(id, x.reached())
	}
	return err
}

func stranger(err error) error {
	if errors.Is(err, ErrNotMember) {
		return fmt.Errorf("this replica is %w; ask an admin for an invitation", err)
	}
	return err
}

func (s *Server) answerCall(x *exchange, from Member, c *call) error {
	s.node.mu.Lock()
	handler := s.node.handler
	s.node.mu.Unlock()
	switch {
	case from.Role == Reader:
		return ErrReader
	case handler == nil:
		return errors.New("it takes no calls")
	}
	return x.answerCall(c, func() ([]byte, error) { return handler(x.ctx, from, c.Request) })
}
