package synql

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"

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
	last := r.lastEntry(ctx)
	before, _ := r.listedConflicts(ctx) // the exchange meets the same fault
	moved, err := with(ctx, peer, direction)
	if err == nil && direction != exchange.Pull && !r.file.Protected() && !member.IsInvitation(peer) {
		var gave bool
		if gave, err = r.aql.GiveBack(ctx); (gave || r.file.Revivals() != revivals) && err == nil {
			_, err = with(ctx, peer, exchange.Push)
		}
	}
	result.Sent, result.Received = moved.Sent, moved.Received
	if err == nil {
		result.MustUpgrade = r.mustUpgrade(ctx)
		result.Emptied = r.emptying(ctx, last)
		var listed map[string]bool
		listed, err = r.listedConflicts(ctx)
		result.Conflicts = len(listed)
		maps.DeleteFunc(listed, func(id string, _ bool) bool { return !before[id] })
		result.OldConflicts = len(listed)
	}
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
	ours, err := other.vet(ctx, r)
	if err != nil {
		return moved, err
	}
	theirs, err := r.vet(ctx, other)
	switch {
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
	last := other.lastEntry(ctx)
	defer func() { result.PeerEmptied = cmp.Or(result.PeerEmptied, other.emptying(ctx, last)) }()
	if moved, err = syncFiles(ctx, r.file, other.file, direction); err == nil && ours.member != theirs.member {
		r.saw(ctx, ours.member, theirs.member, other)
		other.saw(ctx, theirs.member, ours.member, r)
	}
	if result.PeerMustUpgrade = err == nil && other.mustUpgrade(ctx); result.PeerMustUpgrade {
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

// mustUpgrade only informs, so a file that cannot be read now fails nothing.
func (r *Replica) mustUpgrade(ctx context.Context) (must bool) {
	_ = r.file.Peek(ctx, func(tx *store.Tx) error {
		must = tx.MustUpgrade()
		return nil
	})
	return must
}

// plainPeer is ErrNotReplica for a file that was to be synced with, for which init would be the wrong advice.
type plainPeer struct{ replica, peer string }

func (p plainPeer) Error() string {
	return fmt.Sprintf("it is not a replica; to make it one of this database and keep the rows of both, run: synql join %s %s", p.replica, p.peer)
}

func (plainPeer) Unwrap() error { return ErrNotReplica }
