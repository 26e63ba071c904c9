package synql

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/synql-go/synql/internal/store"
	"github.com/synql-go/synql/p2p"
	"github.com/synql-go/synql/p2p/exchange"
	"github.com/synql-go/synql/p2p/folder"
	"github.com/synql-go/synql/p2p/member"
)

var errNoFolder = errors.New("it has no folder; add one with synql folder add")

// inviteByFolder syncs with each folder, which leaves there what the new member is made from.
func (r *Replica) inviteByFolder(ctx context.Context, node *p2p.Node, role member.Role, lifetime time.Duration) (string, error) {
	paths, err := r.file.Folders(ctx)
	if err != nil {
		return "", err
	}
	roster, err := node.Roster(ctx)
	if err == nil {
		err = roster.CheckAdmin(node.Key())
	}
	if err == nil && len(paths) == 0 {
		err = errNoFolder
	}
	if err != nil {
		return "", r.fault(err)
	}
	invitation, err := folder.Invite(node.Key(), r.file.DatabaseID(), role, lifetime)
	if err != nil {
		return "", r.fault(err)
	}
	var failed []error
	for _, path := range paths {
		if _, err := r.visitFolder(ctx, r.folder(path, node.Key()), exchange.Both, new(exchange.Result)); err != nil {
			failed = append(failed, err)
		}
	}
	if len(failed) == len(paths) {
		return "", errors.Join(append(failed, folder.Withdraw(node.Key(), invitation))...)
	}
	for _, err := range failed {
		r.config.logger.Warn("the invitation works through this folder only after a sync with it", "error", err)
	}
	return invitation.String(), nil
}

// cloneByFolder fills a draft from what an inviter has left, and asks that inviter to admit key.
func cloneByFolder(ctx context.Context, draft *store.Draft, invitation *member.Invitation, key *member.Key, path, shared string, name member.Name) error {
	if shared == "" {
		return errors.New("the invitation works through a shared folder; say where that is on this machine, with --folder")
	}
	welcome, err := folder.Accept(ctx, shared, invitation, key, func(snapshot io.Reader) error { return draft.Receive(ctx, snapshot) })
	if err != nil {
		return folderFault(shared, err)
	}
	if draft.File.DatabaseID() != invitation.Database {
		return fmt.Errorf("%w: the inviter left another database", ErrInvitation)
	}
	roster, err := member.ReadRoster(ctx, draft.File)
	if err != nil {
		return err
	}
	if _, err := roster.FreeName(name); err != nil {
		return err
	}
	if err = addFolder(ctx, draft.File, shared); err == nil {
		err = apply(ctx, draft.File, welcome, key, path, name)
	}
	if err == nil {
		err = draft.Finish(ctx)
	}
	if err != nil {
		return errors.Join(err, key.Remove())
	}
	return nil
}

// apply makes a file, which will be at path, the holder of a key that is not admitted yet.
func apply(ctx context.Context, file *store.File, welcome *folder.Welcome, key *member.Key, path string, name member.Name) error {
	if err := key.Save(member.Keyring(file.Home()), realPath(path)); err != nil {
		return fmt.Errorf("%s: keep its key: %w", path, err)
	}
	err := file.Update(ctx, func(tx *store.Tx) error {
		if tx.Local(memberKey).S == key.ID() && tx.IsReader() {
			return nil // a reader stays one until its new role has come
		}
		setMember(tx, key)
		return tx.SetReader(welcome.Role == member.Reader)
	})
	if err != nil {
		return err
	}
	return welcome.Apply(ctx, key, name.Text)
}

// joinByFolder is cloneByFolder for a replica that exists, and has the folder.
func (r *Replica) joinByFolder(ctx context.Context, invitation *member.Invitation, direction exchange.Direction) (moved exchange.Result, err error) {
	paths, err := r.file.Folders(ctx)
	if err != nil {
		return moved, err
	}
	roster, err := member.ReadRoster(ctx, r.file)
	if err != nil {
		return moved, r.fault(err)
	}
	applicant, err := member.Keyring(r.file.Home()).Apply(ctx, invitation)
	if err != nil {
		return moved, r.fault(fmt.Errorf("keep its key: %w", err))
	}
	defer func() { err = applicant.Finish(err) }()
	key, self := applicant.Key, member.Member{}
	if node, err := r.claimNode(ctx); err == nil {
		if m, _ := roster.Get(node.Key().ID()); !m.Revoked {
			key, self = node.Key(), m
		}
	}
	err = r.fault(errNoFolder)
	for _, path := range paths {
		var welcome *folder.Welcome
		if welcome, err = folder.Accept(ctx, path, invitation, key, nil); err != nil {
			err = folderFault(path, err)
			continue
		}
		if welcome.Role > self.Role {
			if err := apply(ctx, r.file, welcome, key, r.file.Path(), nameFor("", r.file.Path())); err != nil {
				return moved, err
			}
		}
		return r.exchangeWithFolder(ctx, path, direction)
	}
	return moved, err
}
