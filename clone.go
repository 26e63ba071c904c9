package synql

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"

	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/store"
	"github.com/synql-go/synql/p2p"
	"github.com/synql-go/synql/p2p/exchange"
	"github.com/synql-go/synql/p2p/member"
	"github.com/synql-go/synql/replicated"
)

// CloneOptions are the choices of [Clone].
type CloneOptions struct {
	// Name is the new member's name, which no other may have. The default is after the file.
	Name string
	// Folder is a shared folder for the new replica, as for [Replica.AddFolder].
	// An invitation that was made with [InviteOptions.Folder] needs it.
	Folder string
}

// Clone makes a new replica at path from source, which is a replica's file or
// an invitation. If it fails, nothing is at path, and it can be repeated.
//
// A clone of a file is a member, in its source's role, only if an admin's key
// is in the config folder. If not, it can sync with files, or with an invitation.
func Clone(ctx context.Context, source, path string, choices CloneOptions, options ...Option) error {
	c, name := configure(options), nameFor(choices.Name, path)
	if err := member.CheckName(name.Text); err != nil {
		return err
	}
	if member.IsInvitation(path) { // and it is a secret, so it is not repeated
		return errors.New("the new replica's path is an invitation; give the invitation first, then the path")
	}
	if member.IsInvitation(source) {
		return cloneByInvitation(ctx, source, path, choices.Folder, name, c)
	}
	return cloneFile(ctx, source, path, choices.Folder, name, c)
}

func cloneFile(ctx context.Context, source, path, shared string, name member.Name, c config) (err error) {
	from, err := store.OpenForReading(ctx, source, c.Options)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, from.Close()) }()
	draft, err := store.NewDraft(path, c.Options)
	if err != nil {
		return err
	}
	defer draft.Discard()
	id, err := readIdentity(ctx, from)
	if err != nil {
		return err
	}
	roster, err := member.ReadRoster(ctx, from)
	if err != nil {
		return err
	}
	key, admission, refusal := admitLike(from, roster, id.member, name)
	if refusal != nil && !errors.Is(refusal, member.ErrNoKey) {
		return fmt.Errorf("%s: %w", source, refusal)
	}
	if err := draft.Copy(ctx, from); err != nil {
		return err
	}
	if shared != "" {
		if err := addFolder(ctx, draft.File, shared); err != nil {
			return err
		}
	}
	if refusal == nil {
		if refusal = key.Save(member.Keyring(from.Home()), realPath(path)); sqlite.NoRoom(refusal) {
			return errors.Join(&store.Error{Path: path, Err: fmt.Errorf("keep its key: %w", refusal)}, key.Remove())
		}
	}
	if refusal != nil {
		c.logger.Warn("no admin's key can admit the clone; it syncs with files only, until it syncs with an invitation", "file", path)
		return draft.Finish(ctx)
	}
	// The admission goes by way of the source, so that the two start with nothing to tell each other.
	if from.Protected() {
		err = draft.File.AddRecord(ctx, admission)
	} else if err = from.AddRecord(ctx, admission); errors.Is(err, ErrDiskFull) {
		err = draft.File.AddRecord(ctx, admission) // the source hears of it at their first sync
	} else if err == nil {
		_, err = exchange.SyncStores(ctx, draft.File, from, exchange.Pull)
	}
	if err == nil {
		err = draft.File.Update(ctx, func(tx *store.Tx) error {
			setMember(tx, key)
			return nil
		})
	}
	var version replicated.Version
	if err == nil {
		version, err = draft.File.SealedVersion(ctx)
	}
	if err == nil {
		err = draft.Finish(ctx)
	}
	if err != nil {
		return errors.Join(err, key.Remove())
	}
	// The notes only inform.
	_ = key.Saw(id.member, version)
	if from.Protected() {
		return nil // a backup does not claim its member's key
	}
	if theirs, err := keyOf(ctx, from, id.member); err == nil {
		_ = theirs.Saw(key.ID(), version)
	}
	return nil
}

func cloneByInvitation(ctx context.Context, text, path, shared string, name member.Name, c config) (err error) {
	invitation, err := member.ParseInvitation(text)
	if err != nil {
		return err
	}
	if c.Home == "" {
		return fmt.Errorf("%s: %w", path, errNoConfigDir)
	}
	draft, err := store.NewDraft(path, c.Options)
	if err != nil {
		return err
	}
	defer draft.Discard()
	applicant, err := member.Keyring(filepath.Join(c.Home, invitation.Database.String())).Apply(ctx, invitation)
	if err != nil {
		return fmt.Errorf("%s: keep its key: %w", path, err)
	}
	defer func() { err = applicant.Finish(err) }()
	if invitation.ByFolder() {
		return cloneByFolder(ctx, draft, invitation, applicant.Key, path, shared, name)
	}
	err = p2p.Clone(ctx, invitation, applicant.Key, name, c.serveWait, func(snapshot io.Reader) error { return draft.Receive(ctx, snapshot) })
	if err != nil {
		return err
	}
	if draft.File.DatabaseID() != invitation.Database {
		return fmt.Errorf("%w: the inviter sent another database", ErrInvitation)
	}
	if shared != "" {
		if err := addFolder(ctx, draft.File, shared); err != nil {
			return err
		}
	}
	if err := become(ctx, draft.File, applicant.Key, path); err != nil {
		return err
	}
	if version, err := draft.File.Version(ctx); err == nil {
		_ = applicant.Saw(invitation.InviterID(), version) // the note only informs
	}
	return draft.Finish(ctx)
}
