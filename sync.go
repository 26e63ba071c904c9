package synql

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"

	"github.com/synql-go/synql/internal/history"
	"github.com/synql-go/synql/internal/store"
	"github.com/synql-go/synql/p2p"
	"github.com/synql-go/synql/p2p/exchange"
	"github.com/synql-go/synql/p2p/member"
)

// Result is what a sync did.
type Result struct {
	// Sent and Received count the rows whose changes travelled.
	Sent     int `json:"sent"`
	Received int `json:"received"`
	// Conflicts is how many [Replica.Conflicts] now lists.
	Conflicts int `json:"conflicts"`
	// OldConflicts is how many of those were listed before the sync too.
	OldConflicts int `json:"old_conflicts"`
	// Emptied is set if the sync deleted all or most rows of a table here, and PeerEmptied if it did in a peer that is a file.
	Emptied     Emptying `json:"emptied,omitzero"`
	PeerEmptied Emptying `json:"peer_emptied,omitzero"`
	// MustUpgrade is set if this replica takes no changes from some other until its program has upgraded,
	// as [InitOptions.UpgradeTogether] has it. PeerMustUpgrade says the same of a peer that is a file.
	MustUpgrade     bool `json:"must_upgrade,omitempty"`
	PeerMustUpgrade bool `json:"peer_must_upgrade,omitempty"`
}

// Sync exchanges changes with peer, and returns once both have committed.
// Nothing is taken from a reader. The peer is one of:
//
//   - a replica's file;
//   - the name, id or multiaddr of a member that is serving;
//   - one of the replica's folders;
//   - an invitation, which first admits this replica, or raises its role;
//   - "", for each folder and each member that answers. It is an error only if none does.
func (r *Replica) Sync(ctx context.Context, peer string) (Result, error) {
	return r.exchange(ctx, peer, exchange.Both)
}

// Pull is Sync that only takes changes.
func (r *Replica) Pull(ctx context.Context, peer string) (Result, error) {
	return r.exchange(ctx, peer, exchange.Pull)
}

// Push is Sync that only gives changes.
func (r *Replica) Push(ctx context.Context, peer string) (Result, error) {
	return r.exchange(ctx, peer, exchange.Push)
}

func (r *Replica) exchange(ctx context.Context, peer string, direction exchange.Direction) (Result, error) {
	if r.file.Protected() && direction != exchange.Push {
		return Result{}, r.fault(fmt.Errorf("%w; it can give changes, but not take them", r.file.WhyProtected()))
	}
	var result Result
	with := func(ctx context.Context, path string, direction exchange.Direction) (exchange.Result, error) {
		return r.exchangeWithFile(ctx, path, direction, &result)
	}
	switch info, err := os.Stat(peer); {
	case err == nil && !info.IsDir():
	case peer == "":
		with = r.exchangeWithAll
	case member.IsInvitation(peer):
		with = r.exchangeWithInviter
	case r.isFolder(ctx, peer):
		with = r.exchangeWithFolder
	case p2p.IsAddress(peer) || r.isMemberName(ctx, peer):
		with = r.exchangeWithMember
	case errors.Is(err, fs.ErrNotExist):
		return Result{}, fmt.Errorf("%s: %w", peer, store.MissingError("no such file, member or multiaddr"))
	}
	revivals := r.file.Revivals()
	var (
		last   int64
		before map[string]bool
	)
	_ = r.file.Peek(ctx, func(tx *store.Tx) (err error) { // the exchange meets the same fault
		last = history.Last(tx.Conn)
		before, err = listedIn(tx)
		return err
	})
	moved, err := with(ctx, peer, direction)
	if err == nil && direction != exchange.Pull && !r.file.Protected() && !member.IsInvitation(peer) {
		var gave bool
		if gave, err = r.aql.GiveBack(ctx); (gave || r.file.Revivals() != revivals) && err == nil {
			_, err = with(ctx, peer, exchange.Push)
		}
	}
	result.Sent, result.Received = moved.Sent, moved.Received
	if err != nil {
		return result, err
	}
	err = r.file.Peek(ctx, func(tx *store.Tx) error {
		result.MustUpgrade, result.Emptied = tx.MustUpgrade(), r.emptying(tx, last)
		listed, err := listedIn(tx)
		result.Conflicts = len(listed)
		maps.DeleteFunc(listed, func(id string, _ bool) bool { return !before[id] })
		result.OldConflicts = len(listed)
		return err
	})
	return result, err
}

// isMemberName leaves a roster that cannot be read for the exchange to report.
func (r *Replica) isMemberName(ctx context.Context, name string) bool {
	roster, err := member.ReadRoster(ctx, r.file)
	if err == nil {
		_, err = roster.Find(name)
	}
	return !errors.Is(err, ErrNotMember)
}

func (r *Replica) exchangeWithMember(ctx context.Context, member string, direction exchange.Direction) (exchange.Result, error) {
	node, err := r.node(ctx)
	if err != nil {
		return exchange.Result{}, err
	}
	moved, err := node.Sync(ctx, member, direction)
	if err != nil {
		err = fmt.Errorf("%s: %w", member, err)
	}
	return moved, err
}

func (r *Replica) exchangeWithAll(ctx context.Context, _ string, direction exchange.Direction) (moved exchange.Result, err error) {
	node, err := r.node(ctx)
	if err != nil {
		return moved, err
	}
	if paths, err := r.file.Folders(ctx); err != nil {
		return moved, err
	} else if len(paths) > 0 {
		return r.exchangeWithFoldersAndMembers(ctx, node, paths, direction)
	}
	outcomes, err := node.SyncAll(ctx, direction)
	if err != nil {
		return moved, r.fault(err)
	}
	for _, o := range outcomes {
		moved.Sent, moved.Received = moved.Sent+o.Sent, moved.Received+o.Received
		if o.Err != nil && ctx.Err() == nil && o.Member.Role != member.Reader && !o.Nowhere { // neither a reader nor a mere file is expected to answer
			r.config.logger.Warn("not synced", "member", o.Member.Name, "error", o.Err)
		}
	}
	return moved, nil
}

func (r *Replica) exchangeWithInviter(ctx context.Context, text string, direction exchange.Direction) (moved exchange.Result, err error) {
	invitation, err := member.ParseInvitation(text)
	switch {
	case err != nil:
		return moved, err
	case invitation.Database != r.file.DatabaseID():
		return moved, r.fault(fmt.Errorf("%w; to keep its rows, give the invitation to `synql join`", ErrOtherDatabase))
	case r.file.Home() == "":
		return moved, r.fault(errNoConfigDir)
	case invitation.ByFolder():
		return r.joinByFolder(ctx, invitation, direction)
	}
	join := func(node *p2p.Node) (err error) {
		if moved, err = node.Join(ctx, invitation, nameFor("", r.file.Path()), direction); err != nil {
			return err
		}
		return become(ctx, r.file, node.Key(), r.file.Path())
	}
	node, err := r.claimNode(ctx)
	if err == nil {
		err = join(node)
	}
	if !errors.Is(err, member.ErrNoKey) && !errors.Is(err, ErrRevoked) {
		return moved, err
	}
	applicant, err := member.Keyring(r.file.Home()).Apply(ctx, invitation)
	if err != nil {
		return moved, r.fault(fmt.Errorf("keep its key: %w", err))
	}
	node = r.newNode(applicant.Key)
	err = applicant.Finish(errors.Join(join(node), node.Close()))
	return moved, err
}
