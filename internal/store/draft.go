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

	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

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
			return nil, &Error{path + suffix, fmt.Errorf("%w; choose another name, or keep its rows with `synql join` in place of `synql clone`", fs.ErrExist)}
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
	if err := source.copyTo(ctx, d.temporary, d.path, false); err != nil {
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
func (d *Draft) Finish(ctx context.Context) error {
	if err := d.File.closeWhole(ctx); err != nil {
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
