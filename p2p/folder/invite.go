package folder

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/synql-go/synql/p2p/internal/codec"
	"github.com/synql-go/synql/p2p/member"
	"github.com/synql-go/synql/replicated"
)

// A member is admitted in three steps, each of which may come days after the last:
//
//	inviter: welcome, for the invitation's guest key   a snapshot, and a secret
//	bearer:  request, signed by a new key of its own   the secret, and a name
//	inviter: changes, now for that key too             the admission
//
// The inviter admits only the first request with a secret, as it does on the network.
// The secret is in the welcome and not in the invitation, so the invitation is worth
// nothing once the welcome is gone, while a request that was made in time may arrive late.

// offer is what an inviter keeps of an invitation, until that is used or expires.
type offer struct {
	Guest   string      `cbor:"1,keyasint"`
	Secret  []byte      `cbor:"2,keyasint"`
	Role    member.Role `cbor:"3,keyasint"`
	Expires int64       `cbor:"4,keyasint"` // Unix milliseconds
}

const offerPrefix = "offer-"

// Invite returns an invitation. From now on, each Sync of the key's replica sees to it that its welcome is in the folder.
func Invite(key *member.Key, database replicated.DatabaseID, role member.Role, lifetime time.Duration) (*member.Invitation, error) {
	terms, err := key.Invite(database, nil, role, max(lifetime, lifetime+longAgo))
	if err != nil {
		return nil, err
	}
	i := key.FolderInvitation(database, time.Now().Add(lifetime))
	o := offer{Guest: i.Guest().ID(), Secret: terms.Secret, Role: role, Expires: i.FolderUntil}
	if err := key.Keep(offerPrefix+o.Guest, codec.Encode(o), true); err != nil {
		return nil, fmt.Errorf("keep the invitation: %w", err)
	}
	return i, nil
}

// Withdraw ends an invitation that was given to nobody.
func Withdraw(key *member.Key, i *member.Invitation) error {
	return key.Keep(offerPrefix+i.Guest().ID(), nil, false)
}

// offers returns those that are open, and forgets those that have expired or whose secret is spent.
func (v *visit) offers(spent []byte) (open []offer) {
	for _, name := range v.Key.KeptNames() {
		if !strings.HasPrefix(name, offerPrefix) {
			continue
		}
		switch o, err := codec.Decode[offer](v.Key.Kept(name)); {
		case err != nil:
		case time.Now().UnixMilli() >= o.Expires || bytes.Equal(o.Secret, spent):
			_ = v.Key.Keep(name, nil, false) // its welcome goes all the same
		default:
			open = append(open, o)
		}
	}
	return open
}

// welcomeGuests keeps one sound welcome in the folder for each open offer.
func (v *visit) welcomeGuests(ctx context.Context) error {
	var wanted []*file
	for _, o := range v.offers(nil) {
		f, err := v.welcome(ctx, o)
		if err != nil {
			return err
		}
		wanted = append(wanted, f)
	}
	v.removeIf(ctx, func(f *file) bool {
		// Another process may have invited since the listing, but then its welcome is not in that.
		return f.kind == welcome && f.tag == v.tag && !f.draft && !slices.Contains(wanted, f)
	})
	return nil
}

func (v *visit) welcome(ctx context.Context, o offer) (*file, error) {
	for _, f := range v.ofKind(welcome) {
		if f.Writer != v.Key.ID() || f.Header.For != o.Guest || f.Header.Epoch != v.outline.Epoch {
			continue
		}
		if !f.Sound && f.problem() == nil {
			f.fail(v.shelf.read(ctx, f.entry, v.Key, (*envelope).drain))
		}
		if f.Sound = f.problem() == nil; f.Sound {
			return f, nil
		}
	}
	h := header{For: o.Guest, Secret: o.Secret, Role: o.Role, To: v.version, Epoch: v.outline.Epoch}
	return v.write(ctx, welcome, []string{o.Guest}, h, func(w io.Writer) error { return v.Store.Snapshot(ctx, w) })
}

// answerRequests admits those who have used this replica's invitations, the earliest first, and refuses the rest.
func (v *visit) answerRequests(ctx context.Context) error {
	requests := slices.DeleteFunc(v.ofKind(request), func(f *file) bool { return f.Header.For != v.Key.ID() })
	slices.SortStableFunc(requests, func(a, b *file) int { return time.UnixMilli(a.Header.Time).Compare(time.UnixMilli(b.Header.Time)) })
	for _, f := range requests {
		if err := v.answer(ctx, f); err != nil {
			return err
		}
		v.removeIf(ctx, func(other *file) bool { return other == f })
	}
	if len(v.admitted) == 0 {
		return nil
	}
	return v.survey(ctx) // for what they have written meanwhile
}

func (v *visit) answer(ctx context.Context, f *file) error {
	id, err := peer.Decode(f.Writer)
	if err != nil {
		return err
	}
	name := member.Name{Text: f.Header.Name} // it is too late to refuse one that is taken
	if member.CheckName(name.Text) != nil {
		name = member.NameLike("")
	}
	admitted, err := v.Key.Redeem(ctx, v.Store, v.roster, id, f.Header.Secret, name, func(err error) error { return err })
	switch {
	case errors.Is(err, member.ErrRevoked):
		return nil
	case err != nil && !errors.Is(err, member.ErrInvitation):
		return err
	case admitted:
		v.offers(f.Header.Secret)
		err := v.refresh(ctx, true)
		m, _ := v.roster.Get(f.Writer)
		v.admitted = append(v.admitted, m.Name)
		return err
	}
	if m, _ := v.roster.Get(f.Writer); m.Role >= max(member.Reader, f.Header.Role) {
		return nil // it has asked again before hearing of its admission
	}
	return v.refuse(ctx, f)
}

// refuse answers a request that has admitted nobody.
func (v *visit) refuse(ctx context.Context, f *file) error {
	refusals := slices.DeleteFunc(v.ofKind(notice), func(n *file) bool { return n.Writer != v.Key.ID() || n.Header.Secret == nil })
	repeated := slices.ContainsFunc(refusals, func(n *file) bool { return n.Header.For == f.Writer && bytes.Equal(n.Header.Secret, f.Header.Secret) })
	if _, err := recipient(f.Writer); err != nil || repeated || len(refusals) >= maxRefusal || len(f.Header.Secret) == 0 {
		return nil //nolint:nilerr // no file can be written for it
	}
	_, err := v.write(ctx, notice, []string{f.Writer}, header{For: f.Writer, Secret: f.Header.Secret}, nil)
	return err
}
