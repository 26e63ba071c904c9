package synql

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/synql-go/synql/internal/store"
	"github.com/synql-go/synql/p2p/member"
	"github.com/synql-go/synql/replicated"
)

// JoinOptions are the choices of [Join].
type JoinOptions struct {
	CloneOptions
	// Base is the path of the copy that both files began from. With it, edits and deletes of either side are known as such.
	Base string
	// DryRun only works out the [Joining]. It needs a file as the source, since an invitation works once.
	DryRun bool
}

// Joining is what [Join] did.
type Joining struct {
	// Backup is the path of a copy of the file as it was.
	Backup string        `json:"backup,omitempty"`
	Tables []JoinedTable `json:"tables"`
	// LeftBehind counts the other members of the database that the file was a replica of. They can no longer sync with it until they join too.
	LeftBehind int `json:"left_behind,omitempty"`
	// Conflicts is how many [Replica.Conflicts] now lists.
	Conflicts int `json:"conflicts"`
}

// JoinedTable counts the rows of one table in a [Joining].
type JoinedTable struct {
	Name string `json:"name"`
	// Matched were in both files. Given were only in the one that joined, and Taken only in the source.
	Matched int `json:"matched"`
	Given   int `json:"given"`
	Taken   int `json:"taken"`
	// Updated had edits of the file that joined, which stand. Lost counts its values that gave way to the source's.
	Updated int `json:"updated"`
	Lost    int `json:"lost"`
	// Deleted were deleted on one side since the base, and left alone on the other.
	Deleted int `json:"deleted"`
}

// Join makes the existing file at path a replica of source, which is a replica's file or an
// invitation, and keeps the work of both. The file may be plain, or have had an [Init] of its own.
//
// Rows are matched by their unique keys, and else by their ids where most of their values agree.
// Where a matched row differs, the source's value stands, and the file's is listed as lost. The file
// keeps its ids. It changes all or nothing, and the source gets its rows at their first sync.
func Join(ctx context.Context, source, path string, choices JoinOptions, options ...Option) (_ *Joining, err error) {
	c, invited := configure(options), member.IsInvitation(source)
	switch {
	case member.IsInvitation(path): // and it is a secret, so it is not repeated
		return nil, errors.New("the file's path is an invitation; give the invitation first, then the path")
	case invited && choices.DryRun:
		return nil, errors.New("a dry run would use up the invitation; try it with a replica's file, or join and rely on the backup")
	}
	joiner, err := store.NewJoiner(ctx, path, choices.Base, c.Options)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, joiner.Close()) }()
	id, err := vetSource(ctx, joiner, source, c)
	if err != nil {
		return nil, err
	}
	if id == joiner.ID {
		return nil, fmt.Errorf("%s: it is a replica of that database already; sync with it instead", path)
	}
	// A clone that an invitation was spent on stays here if the join fails, and serves the next try.
	tag := replicated.Random()
	if invited {
		tag = xxhash.Sum64String(strings.TrimSpace(source))
	}
	folder := filepath.Join(filepath.Dir(realPath(path)), fmt.Sprintf(".%s.join-%x", filepath.Base(path), tag))
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	// It has the file's name, which is its member's by default. Its key follows, as after a move.
	clone := filepath.Join(folder, filepath.Base(path))
	defer func() {
		if _, missing := os.Stat(clone); missing != nil || !invited {
			err = errors.Join(err, os.RemoveAll(folder))
		} else if err != nil {
			err = fmt.Errorf("%w; the invitation has made a clone, which is kept for another try or for your use at %s", err, clone)
		}
	}()
	if choices.DryRun {
		return tryJoin(ctx, joiner, source, folder, choices, c)
	}
	backup := backupPath(path)
	if err := joiner.CopyTo(ctx, backup); err != nil {
		return nil, err
	}
	if _, missing := os.Stat(clone); missing != nil {
		if err := Clone(ctx, source, clone, choices.CloneOptions, options...); err != nil {
			return nil, errors.Join(err, os.Remove(backup))
		}
	}
	leftBehind := otherMembers(ctx, path, c)
	joining, err := joinClone(ctx, joiner, clone, path, c)
	if joining == nil {
		return nil, errors.Join(err, os.Remove(backup))
	}
	joining.Backup, joining.LeftBehind = backup, leftBehind
	return joining, err
}

// vetSource returns the source's database, unless it is plain already that the file cannot join it.
func vetSource(ctx context.Context, joiner *store.Joiner, source string, c config) (id replicated.DatabaseID, err error) {
	if member.IsInvitation(source) {
		invitation, err := member.ParseInvitation(source)
		if err != nil {
			return id, err
		}
		return invitation.Database, nil
	}
	file, err := store.OpenForReading(ctx, source, c.Options)
	if err != nil {
		return id, err
	}
	return file.DatabaseID(), errors.Join(joiner.Vet(ctx, file), file.Close())
}

// otherMembers counts those of a file's database, or is 0 if it has none that can be read.
func otherMembers(ctx context.Context, path string, c config) int {
	file, err := store.OpenForReading(ctx, path, c.Options)
	if err != nil {
		return 0
	}
	defer func() { _ = file.Close() }() // it was only read
	return max(0, countMembers(ctx, file)-1)
}

func countMembers(ctx context.Context, file *store.File) int {
	roster, err := member.ReadRoster(ctx, file)
	if err != nil {
		return 0
	}
	return len(slices.DeleteFunc(roster.Members(), func(m member.Member) bool { return m.Revoked }))
}

func backupPath(path string) string {
	backup := path + ".before-join"
	for n := 2; ; n++ {
		if _, err := os.Lstat(backup); err != nil {
			return backup
		}
		backup = fmt.Sprintf("%s.before-join-%d", path, n)
	}
}

// joinClone returns nil unless the file has been changed.
func joinClone(ctx context.Context, joiner *store.Joiner, clone, path string, c config) (*Joining, error) {
	state, err := store.Open(ctx, clone, c.Options)
	if err != nil {
		return nil, err
	}
	joined, err := joiner.Join(ctx, state)
	if closed := state.Close(); err != nil {
		return nil, errors.Join(err, closed)
	}
	joining := &Joining{Tables: []JoinedTable{}}
	for _, t := range joined.Model.Tables {
		n := joined.Tallies[t.Num]
		joining.Tables = append(joining.Tables, JoinedTable{t.Name, n.Matched, n.Given, n.Taken, n.Updated, n.Lost, n.Deleted})
	}
	if err := os.Remove(clone); err != nil {
		return joining, err
	}
	r, err := open(ctx, path, c)
	if err != nil {
		return joining, err
	}
	_, _ = r.claimNode(ctx) // before a copy can; one that has no key syncs with files
	listed, err := r.listedConflicts(ctx)
	joining.Conflicts = len(listed)
	return joining, errors.Join(err, r.Close())
}

// tryJoin joins copies of both files, with a config folder of their own.
func tryJoin(ctx context.Context, joiner *store.Joiner, source, folder string, choices JoinOptions, c config) (_ *Joining, err error) {
	c.Home = filepath.Join(folder, "config")
	trial, clone := filepath.Join(folder, "trial"), filepath.Join(folder, "clone")
	if err := joiner.CopyTo(ctx, trial); err != nil {
		return nil, err
	}
	quiet := configure([]Option{WithConfigDir(c.Home)})
	if err := cloneFile(ctx, source, clone, "", nameFor("", clone), quiet); err != nil {
		return nil, err
	}
	if joiner, err = store.NewJoiner(ctx, trial, choices.Base, c.Options); err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, joiner.Close()) }()
	return joinClone(ctx, joiner, clone, trial, c)
}
