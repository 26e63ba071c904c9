package synql

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/synql-go/synql/internal/store"
	"github.com/synql-go/synql/p2p/folder"
	"github.com/synql-go/synql/p2p/member"
	"github.com/synql-go/synql/replicated"
)

// Folder is a shared folder that a replica syncs through, as it is now.
type Folder struct {
	Path string `json:"path"`
	// Away is set if it is not mounted or does not answer.
	Away bool `json:"away"`
	// Error is why it could not be looked at. The fields below are then empty.
	Error string `json:"error,omitempty"`
	// Files and Bytes count what this database has there.
	Files int   `json:"files"`
	Bytes int64 `json:"bytes"`
	// Unsent is set if the next sync has something to leave there.
	Unsent bool `json:"unsent"`
	// AwaitsInviter names the member whose next sync will admit this replica, if that has not happened yet.
	AwaitsInviter string        `json:"awaits_inviter,omitempty"`
	Left          []Left        `json:"left"`
	Skipped       []SkippedFile `json:"skipped"`

	has replicated.Version // what its files hold between them
}

// Left is what one member has left in one folder.
type Left struct {
	Folder string `json:"folder"`
	// Member is its name, and ID its [Member.ID].
	Member string `json:"member"`
	ID     string `json:"id"`
	Files  int    `json:"files"`
	Bytes  int64  `json:"bytes"`
	// Unread counts its files of changes that this replica has not merged.
	Unread int `json:"unread"`
	// Time is when it last left changes, by its own clock, or zero. Another member's file may have replaced those since.
	Time time.Time `json:"time,omitzero"`
	// UpToDate is set if it then had all that this replica has now. A member that only reads leaves no sign of that.
	UpToDate bool `json:"up_to_date"`
}

// SkippedFile is a file in a folder that cannot be used yet. Each sync tries it again if that can help.
type SkippedFile struct {
	Name   string `json:"name"`
	Reason string `json:"reason"`
}

// AddFolder has this replica sync through a folder that other members have too, such as one in
// Dropbox or on a USB stick. It makes the folder if need be, and may be repeated. From then on
// [Replica.Sync] with no peer, [Run] and [Replica.Serve] leave changes there, encrypted, and take those of others.
func (r *Replica) AddFolder(ctx context.Context, path string) error {
	if r.file.Protected() {
		return r.fault(r.file.WhyProtected())
	}
	return addFolder(ctx, r.file, path)
}

func addFolder(ctx context.Context, file *store.File, path string) error {
	if path == "" || member.IsInvitation(path) { // and it is a secret, so it is not repeated
		return errors.New("give the path of a folder")
	}
	absolute, err := filepath.Abs(path)
	if err == nil {
		err = folder.Make(ctx, absolute, file.DatabaseID())
	}
	if err != nil {
		return folderFault(path, err)
	}
	return file.Update(ctx, func(tx *store.Tx) error {
		if paths := tx.Folders(); indexOfFolder(paths, path) < 0 {
			tx.SetFolders(append(paths, absolute))
		}
		return nil
	})
}

// RemoveFolder stops this replica's use of a folder. The files stay, since other members may need them.
func (r *Replica) RemoveFolder(ctx context.Context, path string) error {
	return r.file.Update(ctx, func(tx *store.Tx) error {
		paths := tx.Folders()
		at := indexOfFolder(paths, path)
		if at < 0 {
			return fmt.Errorf("%s is not one of its folders; see synql folder list", path)
		}
		tx.SetFolders(slices.Delete(paths, at, at+1))
		return nil
	})
}

func indexOfFolder(paths []string, path string) int {
	absolute, _ := filepath.Abs(path) // with no working folder, it matches none
	if at := slices.Index(paths, absolute); at >= 0 || !isDirectory(path) {
		return at // and a mount that hangs is not touched
	}
	return slices.IndexFunc(paths, func(known string) bool { return realPath(known) == realPath(path) })
}

func isDirectory(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

// lookPatience is how long a folder that does not answer holds up a listing.
const lookPatience = 2 * time.Second

// Folders lists the replica's folders, and what each member has left there. It looks at each
// folder now, but merges nothing and writes nothing there.
func (r *Replica) Folders(ctx context.Context) ([]Folder, error) {
	if _, err := r.file.Version(ctx); err != nil { // the application's writes are unsent too
		return nil, err
	}
	return r.folders(ctx)
}

func (r *Replica) folders(ctx context.Context) ([]Folder, error) {
	paths, err := r.file.Folders(ctx)
	if err != nil || len(paths) == 0 {
		return []Folder{}, err
	}
	node, keyless := r.claimNode(ctx)
	folders := make([]Folder, len(paths))
	for i, path := range paths {
		report, err := folder.Report{}, keyless
		if keyless == nil {
			f := r.folder(path, node.Key())
			f.Patience = lookPatience
			report, err = f.Look(ctx)
		}
		folders[i] = describeFolder(path, report, err)
	}
	return folders, ctx.Err()
}

func describeFolder(path string, report folder.Report, err error) Folder {
	f := Folder{
		Path: path, Away: errors.Is(err, folder.ErrAway), Files: report.Files, Bytes: report.Bytes,
		Unsent: report.Unsent, AwaitsInviter: report.Inviter, Left: []Left{}, Skipped: []SkippedFile{}, has: report.Holds,
	}
	if err != nil {
		f.Error = err.Error()
	}
	for _, l := range report.Left {
		f.Left = append(f.Left, Left{
			Folder: path, Member: l.Member.Name, ID: l.Member.ID,
			Files: l.Files, Bytes: l.Bytes, Unread: l.Unread, Time: l.Time, UpToDate: l.UpToDate,
		})
	}
	for _, s := range report.Skipped {
		f.Skipped = append(f.Skipped, SkippedFile{s.File, s.Reason})
	}
	return f
}

// addLeft gives each member what it has left in the folders.
func addLeft(members []Member, folders []Folder) {
	for i := range members {
		for _, f := range folders {
			if at := slices.IndexFunc(f.Left, func(l Left) bool { return l.ID == members[i].ID }); at >= 0 {
				members[i].Left = append(members[i].Left, f.Left[at])
			}
		}
	}
}

func (r *Replica) folder(path string, key *member.Key) folder.Folder {
	return folder.Folder{Path: path, Store: folderStore{r.file}, Key: key, Patience: r.config.dialTimeout}
}

// folderStore is a file as a folder.Store.
type folderStore struct{ *store.File }

func (s folderStore) Outline(ctx context.Context, seal bool) (folder.Outline, error) {
	outline, err := s.File.Outline(ctx, seal)
	return folder.Outline(outline), err
}

func (s folderStore) SetReader(ctx context.Context, reader bool) error {
	return s.Update(ctx, func(tx *store.Tx) error { return tx.SetReader(reader) })
}

func (folderStore) Unable(err error) bool {
	causes := []error{ErrLocked, ErrDiskFull, ErrReadOnly, ErrDamaged, ErrClosed, ErrNeedsRepair, ErrStateLost, ErrNotReplica}
	return slices.ContainsFunc(causes, func(cause error) bool { return errors.Is(err, cause) })
}

// folderError names a folder. One that is away is ErrUnreachable, like a member that is.
type folderError struct {
	path string
	err  error
}

func folderFault(path string, err error) error {
	if err == nil {
		return nil
	}
	return folderError{path, err}
}

func (e folderError) Error() string { return "the folder " + e.path + ": " + e.err.Error() }
func (e folderError) Unwrap() error { return e.err }
func (e folderError) Is(target error) bool {
	return target == ErrUnreachable && errors.Is(e.err, folder.ErrAway)
}
