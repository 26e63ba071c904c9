package holding

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/synql-go/synql/antidote/reservation"
	"github.com/synql-go/synql/internal/store"
	"github.com/synql-go/synql/p2p"
	"github.com/synql-go/synql/p2p/member"
)

// DCs returns the ids of the members that are DCs, oldest first.
func (b *Broker) DCs(ctx context.Context) (ids []string, err error) {
	err = b.file.Peek(ctx, func(tx *store.Tx) error {
		for _, dc := range holdingsOf(tx).Replica().DCs() {
			if !dc.Retired && !slices.Contains(ids, string(dc.Member)) {
				ids = append(ids, string(dc.Member))
			}
		}
		return nil
	})
	return ids, err
}

func (b *Broker) find(ctx context.Context, name string) (*p2p.Node, *member.Roster, member.Member, error) {
	node, err := b.node(ctx)
	if err != nil {
		return nil, nil, member.Member{}, err
	}
	roster, err := node.Roster(ctx)
	if err != nil {
		return nil, nil, member.Member{}, err
	}
	member, err := roster.Find(name)
	return node, roster, member, err
}

// AddDC makes a member a DC, without the network.
func (b *Broker) AddDC(ctx context.Context, name string) error {
	_, _, dc, err := b.find(ctx, name)
	switch {
	case err != nil:
		return err
	case dc.Revoked || dc.Role == member.Reader:
		return fmt.Errorf("%q cannot be a DC: it is a reader, or was revoked", name)
	}
	return onADC(b.act(ctx, func(_ *Holdings, r *reservation.Replica) error { return r.AddDC(reservation.Member(dc.ID)) }))
}

func onADC(err error) error {
	if errors.Is(err, reservation.ErrNotDC) {
		return fmt.Errorf("%w; do that on one that `synql dc list` names", err)
	}
	return err
}

// meet exchanges changes with members, and fails unless all of them answer.
func (b *Broker) meet(ctx context.Context, members []reservation.Member, q question) (map[reservation.Member]answer, error) {
	bounded, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	began := time.Now()
	answers := b.ask(bounded, toEach(members, q))
	for _, member := range members {
		for b.again(bounded, began, answers[member].err) {
			answers[member] = b.ask(bounded, map[reservation.Member]question{member: q})[member]
		}
		if err := answers[member].err; err != nil {
			return nil, fmt.Errorf("the DC %s must take part, and is out of reach (%w); %w", b.names(ctx)(member), err, ErrRetry)
		}
	}
	return answers, nil
}

// Retire revokes a member and takes over all that it held. A DC that names
// itself takes over from the file that it is a restored backup of. Revoked DCs have no vote.
func (b *Broker) Retire(ctx context.Context, name string) (err error) {
	node, roster, member, err := b.find(ctx, name)
	if err != nil {
		return err
	}
	var revocation []byte
	if member.ID != node.Key().ID() && !member.Revoked {
		if revocation, err = roster.Revocation(node.Key(), member); err != nil {
			return err
		}
	}
	gone := reservation.Member(member.ID)
	var lost []reservation.Member
	for _, m := range roster.Members() {
		if m.Revoked {
			lost = append(lost, reservation.Member(m.ID))
		}
	}
	var (
		voters []reservation.Member
		q      question
	)
	err = b.act(ctx, func(_ *Holdings, r *reservation.Replica) (err error) {
		q.Holder, r.Lost = r.Self, lost
		if !r.IsDC(r.Member) {
			if err := roster.CheckAdmin(node.Key()); err != nil {
				return err
			}
		}
		voters, err = r.Propose(gone)
		return err
	})
	if errors.Is(err, reservation.ErrNotDC) {
		return fmt.Errorf("%w, or first revoke those that are gone for good too", onADC(err))
	} else if err != nil {
		return err
	}
	// Revoking cannot be taken back, so first see that all are up. It comes before
	// the vote, so that no DC hears more from the member after agreeing.
	if _, err = b.meet(ctx, voters, q); err != nil {
		err = fmt.Errorf("%w, or revoke it first if it is gone for good too", err)
	} else if revocation != nil {
		err = b.file.AddRecord(ctx, revocation)
	}
	if err == nil {
		err = b.vote(ctx, voters, lost, question{q.Request, gone})
	}
	if err != nil {
		return errors.Join(err, b.act(context.WithoutCancel(ctx), func(_ *Holdings, r *reservation.Replica) error {
			r.Withdraw(gone)
			return nil
		}))
	}
	b.tell(voters, q, 0)
	return nil
}

func (b *Broker) vote(ctx context.Context, voters, lost []reservation.Member, bid question) error {
	answers, err := b.meet(ctx, voters, bid)
	if err != nil {
		return err
	}
	agreed := slices.DeleteFunc(slices.Clone(voters), func(voter reservation.Member) bool { return !answers[voter].Agreed })
	return b.act(ctx, func(_ *Holdings, r *reservation.Replica) error {
		r.Lost = lost
		if err := r.Inherit(bid.Retire, agreed); err != nil {
			return fmt.Errorf("%w; %w", err, ErrRetry)
		}
		return nil
	})
}

// MeetDCs exchanges changes with all other DCs. It returns the names of those that run the first release.
func (b *Broker) MeetDCs(ctx context.Context) (outdated []string, err error) {
	var others []reservation.Member
	err = b.file.Peek(ctx, func(tx *store.Tx) error {
		others = holdingsOf(tx).Replica().OtherDCs()
		return nil
	})
	if err != nil {
		return nil, err
	}
	answers, err := b.meet(ctx, others, question{})
	for _, dc := range others {
		if err == nil && !answers[dc].Strict {
			outdated = append(outdated, b.names(ctx)(dc))
		}
	}
	return outdated, err
}
