package p2p

import (
	"context"
	"fmt"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/synql-go/synql/p2p/exchange"
	"github.com/synql-go/synql/p2p/internal/codec"
	"github.com/synql-go/synql/p2p/member"
)

func (n *Node) proof() *exchange.Proof {
	id := n.store.DatabaseID()
	return &exchange.Proof{Database: id[:], Chain: n.lastRoster().Chain(n.key.PeerID())}
}

func (n *Node) exchangeProofs(ctx context.Context, to peer.AddrInfo) (network.Conn, error) {
	return n.talk(ctx, to, func(conv *exchange.Conversation) error {
		if err := conv.SendProof(n.proof()); err != nil {
			return err
		}
		theirs, err := conv.ReceiveProof()
		if err != nil {
			return err
		}
		return n.acceptProof(ctx, to.ID, theirs)
	})
}

// acceptProof keeps the admissions that make a peer a member, and nothing else.
// They stay in memory until a sync brings them, which for a reader's none would.
func (n *Node) acceptProof(ctx context.Context, id peer.ID, p *exchange.Proof) error {
	if err := exchange.SameDatabase(n.store, p.Database); err != nil {
		return err
	}
	if len(p.Chain) > member.MaxChain {
		return fmt.Errorf("%w: a chain of over %d admissions", codec.ErrMalformed, member.MaxChain)
	}
	trial := n.lastRoster().With(p.Chain)
	m, err := trial.Active(id)
	if err != nil {
		return err
	}
	if m.Role == member.Reader && !n.isReader() {
		for _, admission := range trial.Chain(id) {
			if err := n.store.AddRecord(ctx, admission); err != nil {
				return err
			}
		}
	}
	n.rosterMu.Lock()
	defer n.rosterMu.Unlock()
	n.latest = n.latest.With(trial.Chain(id))
	return nil
}
