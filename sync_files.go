package synql

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/synql-go/synql/internal/store"
	"github.com/synql-go/synql/p2p/exchange"
	"github.com/synql-go/synql/p2p/member"
)

// exchangeWithFile syncs with another replica's file, and notes in result what that did there.
func (r *Replica) exchangeWithFile(ctx context.Context, path string, direction exchange.Direction, result *Result) (moved exchange.Result, err error) {
	other, err := open(ctx, path, r.config)
	if errors.Is(err, ErrNotReplica) && !errors.Is(err, ErrStateLost) {
		err = fmt.Errorf("%s: %w", path, plainPeer{r.path, path})
	}
	if err != nil {
		return moved, err
	}
	defer func() { err = errors.Join(err, other.Close()) }()
	if other.file.Path() == r.file.Path() {
		return moved, fmt.Errorf("%s: a replica cannot sync with itself; name another", path)
	}
	if other.file.DatabaseID() != r.file.DatabaseID() {
		source, joiner := r.path, path
		if countMembers(ctx, other.file) > countMembers(ctx, r.file) {
			source, joiner = joiner, source
		}
		return moved, fmt.Errorf("%s: %w; clone one in place of the other, or keep the rows of both with: synql join %s %s", path, ErrOtherDatabase, source, joiner)
	}
	if other.file.Protected() && direction != exchange.Pull {
		return moved, other.fault(fmt.Errorf("%w; pull from it instead", other.file.WhyProtected()))
	}
	var (
		ours, theirs identity
		last         int64
		theirErr     error
	)
	together(func() { theirs, theirErr = r.vet(ctx, other) }, func() {
		last = other.lastEntry(ctx)
		ours, err = other.vet(ctx, r)
	})
	switch err = cmp.Or(err, theirErr); {
	case err != nil:
		return moved, err
	case theirs.reader && (ours.reader || direction == exchange.Pull):
		return moved, other.fault(exchange.ErrReader)
	case ours.reader && direction == exchange.Push:
		return moved, r.fault(exchange.ErrReader)
	case theirs.reader:
		direction = exchange.Push
	case ours.reader:
		direction = exchange.Pull
	}
	if moved, err = syncFiles(ctx, r.file, other.file, direction); err == nil && ours.member != theirs.member {
		together(func() { r.saw(ctx, ours.member, theirs.member, other) }, func() { other.saw(ctx, theirs.member, ours.member, r) })
	}
	_ = other.file.Peek(ctx, func(tx *store.Tx) error { // this only informs, so a file that cannot be read now fails nothing
		result.PeerMustUpgrade, result.PeerEmptied = err == nil && tx.MustUpgrade(), cmp.Or(result.PeerEmptied, other.emptying(tx, last))
		return nil
	})
	if result.PeerMustUpgrade {
		if mine, err := r.file.SealedVersion(ctx); err == nil {
			if taken, _ := exchange.Holds(ctx, other.file, mine); !taken {
				moved.Sent = 0
			}
		}
	}
	return moved, err
}

// syncFiles goes round again if a merge has made news, as one does that brings a choice or revives a row.
func syncFiles(ctx context.Context, one, other *store.File, direction exchange.Direction) (moved exchange.Result, err error) {
	const rounds = 3
	news := func() int64 { return one.Remodelled() + other.Remodelled() + one.Revivals() + other.Revivals() }
	for range rounds {
		before := news()
		round, err := exchange.SyncStores(store.Nearby(ctx), one, other, direction)
		moved.Sent, moved.Received = moved.Sent+round.Sent, moved.Received+round.Received
		if err != nil || direction != exchange.Both || before == news() {
			return moved, err
		}
	}
	return moved, nil
}

// vet returns what another file is, by its own word and by r's roster.
func (r *Replica) vet(ctx context.Context, other *Replica) (identity, error) {
	id, err := readIdentity(ctx, other.file)
	if err != nil {
		return id, err
	}
	roster, err := member.ReadRoster(ctx, r.file)
	if err != nil {
		return id, r.fault(err)
	}
	member, _ := roster.Get(id.member)
	if member.Revoked {
		return id, other.fault(fmt.Errorf("its %w", ErrRevoked))
	}
	return id, nil
}

// saw notes for Peers what another file has. The note only informs, so failing to write it fails nothing.
func (r *Replica) saw(ctx context.Context, self, member string, other *Replica) {
	key, err := keyOf(ctx, r.file, self)
	if err != nil {
		return
	}
	if version, err := other.file.Version(ctx); err == nil {
		_ = key.Saw(member, version)
	}
}

// together runs the work of two files at once, since much of a small sync is a wait for one of them.
func together(one, other func()) {
	var group sync.WaitGroup
	defer group.Wait()
	group.Go(other)
	one()
}

// plainPeer is ErrNotReplica for a file that was to be synced with, for which init would be the wrong advice.
type plainPeer struct{ replica, peer string }

func (p plainPeer) Error() string {
	return fmt.Sprintf("it is not a replica; to make it one of this database and keep the rows of both, run: synql join %s %s", p.replica, p.peer)
}

func (plainPeer) Unwrap() error { return ErrNotReplica }
