package synql

import (
	"context"
	"errors"
	"fmt"

	"github.com/synql-go/synql/p2p"
)

// Result is what a sync did.
type Result struct {
	// Sent and Received count the rows whose changes travelled.
	Sent     int `json:"sent"`
	Received int `json:"received"`
	// Conflicts is how many [Replica.Conflicts] now lists.
	Conflicts int `json:"conflicts"`
}

// Sync exchanges changes with peer, a replica's file, and returns once both have committed.
func (r *Replica) Sync(ctx context.Context, peer string) (Result, error) {
	return r.exchange(ctx, peer, p2p.Both)
}

// Pull is Sync that only takes changes.
func (r *Replica) Pull(ctx context.Context, peer string) (Result, error) {
	return r.exchange(ctx, peer, p2p.Pull)
}

// Push is Sync that only gives changes.
func (r *Replica) Push(ctx context.Context, peer string) (Result, error) {
	return r.exchange(ctx, peer, p2p.Push)
}

func (r *Replica) exchange(ctx context.Context, peer string, direction p2p.Direction) (Result, error) {
	moved, err := r.exchangeWithFile(ctx, peer, direction)
	result := Result{Sent: moved.Sent, Received: moved.Received}
	if err == nil {
		result.Conflicts, err = r.countConflicts(ctx)
	}
	return result, err
}

func (r *Replica) exchangeWithFile(ctx context.Context, path string, direction p2p.Direction) (moved p2p.Result, err error) {
	other, err := open(ctx, path, r.config)
	if err != nil {
		return moved, err
	}
	defer func() { err = errors.Join(err, other.Close()) }()
	if other.file.Path() == r.file.Path() {
		return moved, fmt.Errorf("%s: a replica cannot sync with itself; name another", path)
	}
	if moved, err = p2p.SyncStores(ctx, r.file, other.file, direction); errors.Is(err, ErrOtherDatabase) {
		err = fmt.Errorf("%s: %w; to share one, clone it instead of running init twice", path, ErrOtherDatabase)
	}
	return moved, err
}
