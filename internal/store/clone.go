package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/klauspost/compress/zstd"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// keyStripped is set in a snapshot whose replicated tables are to be refilled from its state.
const keyStripped = "stripped"

// snapshotWindow bounds the memory that a snapshot can make its reader use.
const snapshotWindow = 8 << 20

// copyTo copies the file over the empty one at path, as the start of another replica.
func (f *File) copyTo(ctx context.Context, path string, strip bool) (err error) {
	if _, err := f.Version(ctx); err != nil {
		return err
	}
	// Writes that get in between are sealed by both files, to the same tuples.
	var migrated, unsealed bool
	err = f.Peek(ctx, func(tx *Tx) error {
		migrated, unsealed = tx.Migrated(), tx.Unsealed()
		return tx.Conn.CopyTo(path)
	})
	if err != nil {
		return err
	}
	twin, err := Open(ctx, path, Options{Hooks: f.options.Hooks})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, twin.Close()) }()
	err = twin.write(ctx, func(tx *Tx) error {
		if err := tx.Sound(); err != nil {
			return f.fault(err)
		}
		tx.State.Disown()
		tx.Conn.Exec("DELETE FROM _synql_local WHERE key GLOB ? AND key <> ?", value.OfText(ownPrefix+"*"), value.OfText(ownPrefix+keyReader))
		if !migrated {
			tx.AcceptSchema()
		}
		if !unsealed {
			tx.newEpoch()
		}
		if strip {
			return tx.strip(!unsealed)
		}
		return nil
	})
	if err == nil && strip {
		// It fails on a local table's unknown function; the freed pages are zeros all the same.
		if failed := twin.conn.Try("VACUUM"); !errors.Is(failed, sqlite.ErrSQL) {
			err = failed
		}
	}
	return err
}

// strip empties the tables that stay at home and, if the state has all their rows, the replicated ones.
func (tx *Tx) strip(sealed bool) error {
	model, err := tx.Model()
	if err != nil {
		return err
	}
	tx.Conn.Exec("PRAGMA secure_delete = ON")
	tables := schema.List(tx.Conn).Tables()
	for _, o := range tables {
		b := model.Layout.Table(o.Name)
		if b != nil && tables.AlwaysLocal(o) == "" && (sealed || b.Local == schema.ByChoice) {
			tx.Conn.Exec("DELETE FROM main." + sqlite.Quote(o.Name))
		}
	}
	replicated.SetLocal(tx.Conn, keyStripped, value.OfBool(sealed))
	return nil
}

// Snapshot writes all that a new replica is made from: a compressed copy of the
// file, in which each row is only once, in the state.
func (f *File) Snapshot(ctx context.Context, w io.Writer) (err error) {
	folder, err := os.MkdirTemp("", "synql-snapshot-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(folder)) }()
	path := filepath.Join(folder, "snapshot")
	if err := os.WriteFile(path, nil, 0o600); err != nil {
		return err
	}
	if err := f.copyTo(ctx, path, true); err != nil {
		return err
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	packer, err := zstd.NewWriter(w, zstd.WithWindowSize(snapshotWindow), zstd.WithEncoderConcurrency(1))
	if err != nil {
		return err
	}
	_, err = io.Copy(packer, file)
	return errors.Join(err, packer.Close())
}

// Draft is a new replica under a temporary name. Until Finish, nothing is at its path.
type Draft struct {
	// File is the replica, once it has been filled.
	File *File

	path, temporary string
	options         Options
}

// companions are the suffixes of the files that make up a database.
var companions = []string{"", "-wal", "-shm", "-journal"}

// NewDraft starts a replica at path, where nothing may be. The caller must Discard it.
func NewDraft(path string, options Options) (*Draft, error) {
	folder, prefix := filepath.Dir(path), "."+filepath.Base(path)+".synql-"
	entries, _ := os.ReadDir(folder) // creating the file reports what is wrong with the folder
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), prefix) {
			_ = os.Remove(filepath.Join(folder, entry.Name())) // left by a clone that was killed
		}
	}
	for _, suffix := range companions {
		// SQLite would play a stray journal into the new file.
		if _, err := os.Lstat(path + suffix); err == nil {
			return nil, &Error{path + suffix, fmt.Errorf("%w; choose another name, or sync with it", fs.ErrExist)}
		}
	}
	d := &Draft{path: path, temporary: filepath.Join(folder, fmt.Sprintf("%s%x", prefix, replicated.Random())), options: options}
	if err := os.WriteFile(d.temporary, nil, 0o600); errors.Is(err, fs.ErrNotExist) {
		return nil, &Error{path, fmt.Errorf("the folder %s: %w", folder, errors.Unwrap(err))}
	} else if err != nil {
		return nil, &Error{path, errors.Unwrap(err)}
	}
	return d, nil
}

func (d *Draft) open(ctx context.Context) (err error) {
	if d.File, err = Open(ctx, d.temporary, d.options); err == nil {
		d.File.path = d.path
	}
	return err
}

// Copy fills the draft from another file.
func (d *Draft) Copy(ctx context.Context, source *File) error {
	if info, err := os.Stat(source.real); err == nil {
		_ = os.Chmod(d.temporary, info.Mode().Perm()|0o600) // some file systems have no modes
	}
	if err := source.copyTo(ctx, d.temporary, false); err != nil {
		return err
	}
	return d.open(ctx)
}

// Receive fills the draft from what Snapshot wrote.
func (d *Draft) Receive(ctx context.Context, snapshot io.Reader) error {
	if err := d.unpack(snapshot); err != nil {
		return &Error{d.path, fmt.Errorf("receive the database: %w", err)}
	}
	if err := d.open(ctx); err != nil {
		return err
	}
	return d.File.write(ctx, func(tx *Tx) error {
		if err := d.File.sound(); err != nil || replicated.Local(tx.Conn, keyStripped).N == 0 {
			return err
		}
		replicated.SetLocal(tx.Conn, keyStripped, value.Value{})
		tx.AcceptSchema()
		e, err := tx.Engine()
		if err == nil {
			e.Refill()
		}
		return err
	})
}

func (d *Draft) unpack(snapshot io.Reader) error {
	progress := &File{options: d.options}
	unpacker, err := zstd.NewReader(progress.reporting("receiving", snapshot, 0),
		zstd.WithDecoderMaxWindow(snapshotWindow), zstd.WithDecoderConcurrency(1))
	if err != nil {
		return err
	}
	defer unpacker.Close()
	file, err := os.OpenFile(d.temporary, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	size, err := io.Copy(file, io.LimitReader(unpacker, replicated.MaxDelta+1))
	if size > replicated.MaxDelta {
		err = fmt.Errorf("it is over the limit of %d bytes", int64(replicated.MaxDelta))
	}
	return errors.Join(err, file.Sync(), file.Close())
}

// Finish closes the draft and gives it its name.
func (d *Draft) Finish() error {
	if err := d.File.Close(); err != nil {
		return err
	}
	// A link fails if the name has been taken meanwhile; not every file system has them.
	err := os.Link(d.temporary, d.path)
	if err != nil && !errors.Is(err, fs.ErrExist) {
		err = os.Rename(d.temporary, d.path)
	}
	if err != nil {
		return &Error{d.path, errors.Unwrap(err)}
	}
	d.Discard()
	if folder, err := os.Open(filepath.Dir(d.path)); err == nil {
		_, _ = folder.Sync(), folder.Close() // Windows cannot sync a folder
	}
	return nil
}

// Discard removes what is under the temporary name.
func (d *Draft) Discard() {
	if d.File != nil {
		_ = d.File.Close() // it is being thrown away, or has been closed
	}
	for _, suffix := range companions {
		_ = os.Remove(d.temporary + suffix)
	}
}
