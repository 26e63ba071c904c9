package p2p

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/synql-go/synql/p2p/exchange"
	"github.com/synql-go/synql/p2p/member"
)

// accept serves a stream that a peer has opened.
func (s *Server) accept(stream network.Stream) {
	if !s.addWorker() {
		_ = stream.Reset()
		return
	}
	defer s.workers.Done()
	id, limit := stream.Conn().RemotePeer(), uint32(exchange.MaxFrame)
	wasMember := s.isMember(id)
	if !wasMember {
		select {
		case s.strangers <- struct{}{}:
			defer func() { <-s.strangers }()
			limit = exchange.MaxStrangerFrame
		default:
			_ = stream.Reset()
			return
		}
	}
	ctx, hurry := s.node.store.Hurryable(s.ctx)
	err := exchange.Converse(ctx, stream, limit, func(conv *exchange.Conversation) error { return s.answer(conv, stream.Conn(), wasMember, hurry) })
	if err != nil && s.ctx.Err() == nil {
		s.node.log.Debug("a peer's request failed", "peer", id, "error", err)
	}
}

// isMember does not wait for the store, so libp2p may ask at any time.
func (s *Server) isMember(id peer.ID) bool {
	_, err := s.node.lastRoster().Active(id)
	return err == nil
}

func (s *Server) answer(conv *exchange.Conversation, conn network.Conn, wasMember bool, hurry func()) error {
	n, id := s.node, conn.RemotePeer()
	first, err := conv.ReceiveOpening(wasMember)
	if !wasMember && errors.Is(err, exchange.ErrOversized) {
		// A new member's hello can be long. This answer makes it bring its proof.
		_, err = n.lastRoster().Active(id)
		return cmp.Or(err, member.ErrNotMember)
	}
	if err != nil {
		return err
	}
	if first.Call != nil && wasMember {
		hurry() // a transaction is waiting for the answer
	}
	roster, err := n.Roster(conv.Context())
	if err != nil {
		return n.conceal(err)
	}
	m, refusal := roster.Active(id)
	if errors.Is(refusal, member.ErrRevoked) {
		return fmt.Errorf("this replica's %w", refusal)
	}

	var database []byte
	switch {
	case first.Join != nil:
		return s.answerJoin(conv, id, first.Join)
	case first.Pass != nil:
		return s.answerPass(conv, id, first.Pass)
	case first.Proof != nil:
		if err := n.acceptProof(conv.Context(), id, first.Proof); err != nil {
			return explainToStranger(err)
		}
		s.refresh.raise()
		return conv.SendProof(n.proof())
	case first.Hello != nil:
		database = first.Hello.Database
	case first.Call != nil:
		database = first.Call.Database
	default:
		return exchange.ErrOutOfTurn
	}
	if err := cmp.Or(exchange.SameDatabase(n.store, database), refusal); err != nil {
		return explainToStranger(err)
	}
	if !wasMember {
		return member.ErrNotMember // this stream has a stranger's limits; its next one will not
	}

	x := n.newExchange(conv, m)
	if first.Hello != nil {
		err = x.Answer(first.Hello)
	} else {
		err = s.answerCall(x, m, first.Call)
	}
	if err == nil {
		s.notePeerVersion(id, x.PeerVersion()) // so that the delta is not sent again while the member merges it
		x.Confirm()
	}
	if s.ctx.Err() == nil {
		n.noteContact(id, x, conn, conv.Cause(err))
	}
	if err == nil {
		s.notePeerVersion(id, x.PeerVersion()) // if the note now falls short, the link syncs and corrects it
	}
	return err
}

func explainToStranger(err error) error {
	if errors.Is(err, member.ErrNotMember) {
		return fmt.Errorf("this replica is %w; ask an admin for an invitation", err)
	}
	return err
}

func (s *Server) answerCall(x *exchange.Exchange, from member.Member, c *exchange.Call) error {
	s.node.mu.Lock()
	handler := s.node.handler
	s.node.mu.Unlock()
	switch {
	case from.Role == member.Reader:
		return exchange.ErrReader
	case handler == nil:
		return errors.New("it takes no calls")
	}
	return x.AnswerCall(c, func() ([]byte, error) { return handler(x.Context(), from, c.Request) })
}
