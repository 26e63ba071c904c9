package folder

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/rogpeppe/go-internal/robustio"

	"github.com/synql-go/synql/p2p/member"
	"github.com/synql-go/synql/replicated"
)

// shelf is the subfolder that holds one database's files. Only Make makes it, so
// a mount point with nothing mounted is told from a folder whose files are gone.
type shelf struct {
	path     string
	database replicated.DatabaseID
	patience time.Duration
}

func newShelf(folder string, database replicated.DatabaseID, patience time.Duration) shelf {
	return shelf{filepath.Join(folder, "synql-"+tag(database, "")), database, patience}
}

// entry is a file as a listing shows it.
type entry struct {
	name
	file    string
	size    int64
	changed int64 // Unix nanoseconds
	special bool  // a pipe, a link or the like, which is never opened
	draft   bool
}

func entryOf(info fs.FileInfo) (e entry, ok bool) {
	text, draft := strings.CutPrefix(info.Name(), draftPrefix)
	n, ok := parseName(text)
	// On Windows, a file that a cloud service syncs is irregular.
	return entry{n, info.Name(), info.Size(), info.ModTime().UnixNano(), info.Mode().Type()&^fs.ModeIrregular != 0, draft}, ok
}

var errSpecial = errors.New("it is not an ordinary file")

// cause leaves out the system call and the path, which the caller gives in its own words.
func cause(err error) error {
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		return failed.Err
	}
	return err
}

func (s shelf) make(ctx context.Context) error {
	return cause(patiently(ctx, s.path, listPatience, func() error { return os.MkdirAll(s.path, 0o777) }, nothing))
}

// list returns the files that are named as synql's are, in order, and whether there were too many to look at all.
func (s shelf) list(ctx context.Context) (entries []entry, crowded bool, err error) {
	dir := &slowFile{ctx: ctx, path: s.path, limit: cmp.Or(s.patience, listPatience), open: func() (*os.File, error) {
		return os.Open(s.path + string(filepath.Separator)) // the separator refuses a pipe in its place
	}}
	defer dir.release()
	const batch = 100
	for seen := 0; err == nil && !crowded; seen += batch {
		var infos []fs.FileInfo
		if err = dir.do(func() (err error) { infos, err = dir.file.Readdir(batch); return err }); err != nil {
			break
		}
		for _, info := range infos {
			if e, ok := entryOf(info); ok {
				entries = append(entries, e)
			}
		}
		crowded = seen >= maxEntries || len(entries) > maxFiles
	}
	switch {
	case ctx.Err() != nil:
		return nil, false, ctx.Err()
	case errors.Is(err, fs.ErrNotExist):
		return nil, false, fmt.Errorf("%w: it is not mounted, or lacks the subfolder %s", ErrAway, filepath.Base(s.path))
	case err != nil && !errors.Is(err, io.EOF):
		return nil, false, fmt.Errorf("%w: %w", ErrAway, cause(err))
	}
	slices.SortFunc(entries, func(a, b entry) int { return strings.Compare(a.file, b.file) })
	return entries, crowded, nil
}

// unreadable is a failure of the file system, which says nothing of what is in the file.
type unreadable struct{ error }

func (u unreadable) Unwrap() error { return u.error }

// read opens a file with key, and gives it to use.
func (s shelf) read(ctx context.Context, e entry, key *member.Key, use func(*envelope) error) error {
	if e.special {
		return unreadable{errSpecial}
	}
	path := filepath.Join(s.path, e.file)
	file := &slowFile{ctx: ctx, path: path, limit: cmp.Or(s.patience, readPatience), open: func() (*os.File, error) { return os.Open(path) }}
	defer file.release()
	opened, err := unseal(file, s.database, key, e.stem)
	if err == nil {
		if err = use(opened); err != nil && errors.Is(opened.err, errDamaged) {
			err = errDamaged
		}
	}
	if err != nil && file.failure() != nil {
		return unreadable{cause(file.failure())}
	}
	return err
}

// write puts a new file on the shelf, whole or not at all, and completes its header.
func (s shelf) write(ctx context.Context, k kind, key *member.Key, readers []string, h *header, body source) (entry, error) {
	n := newName(k, tag(s.database, key.ID()))
	h.Stem, h.Time = n.stem, time.Now().UnixMilli()
	draft, path := filepath.Join(s.path, draftPrefix+n.stem+draftSuffix), filepath.Join(s.path, n.stem+extension)
	file := &slowFile{ctx: ctx, path: draft, limit: writePatience, open: func() (*os.File, error) {
		return os.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666) //nolint:gosec // it is encrypted, and other users may be members
	}}
	buffered := bufio.NewWriterSize(file, 1<<20)
	err := seal(buffered, s.database, key, readers, *h, body)
	if err == nil {
		err = buffered.Flush()
	}
	var info fs.FileInfo
	if err == nil {
		err = file.do(func() (err error) {
			_ = file.file.Sync() // not every file system can, and a file that is lost is written again
			if err = file.file.Close(); err == nil {
				err = robustio.Rename(draft, path)
			}
			if err == nil {
				info, err = os.Lstat(path)
			}
			return err
		})
	}
	if err == nil {
		e, _ := entryOf(info)
		return e, nil
	}
	if file.release(); !file.left {
		s.remove(context.WithoutCancel(ctx), filepath.Base(draft))
	}
	switch {
	case ctx.Err() != nil || file.err == nil:
	case errors.Is(file.err, errStalled) || errors.Is(file.err, fs.ErrNotExist):
		err = fmt.Errorf("%w: %w", ErrAway, cause(file.err))
	default:
		err = fmt.Errorf("write there: %w", cause(file.err))
	}
	return entry{}, err
}

// remove reports whether a file is gone. One that stays only takes up room.
func (s shelf) remove(ctx context.Context, file string) bool {
	err := patiently(ctx, s.path, cmp.Or(s.patience, listPatience), func() error { return os.Remove(filepath.Join(s.path, file)) }, nothing)
	return err == nil || errors.Is(err, fs.ErrNotExist)
}
