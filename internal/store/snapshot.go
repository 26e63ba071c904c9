package store

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"

	"github.com/klauspost/compress/zstd"

	"github.com/synql-go/synql/internal/history"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// keyStripped is set in a snapshot whose replicated tables are to be refilled from its state.
const keyStripped = "stripped"

// snapshotWindow bounds the memory that a snapshot can make its reader use.
const snapshotWindow = 8 << 20

// copyTo copies the file over the empty one at path, as the start of another replica. Errors call that one name.
func (f *File) copyTo(ctx context.Context, path, name string, strip bool) (err error) {
	if _, err := f.Version(ctx); err != nil {
		return err
	}
	// Writes that get in between are sealed by both files, to the same tuples.
	var migrated, unsealed bool
	err = f.Peek(ctx, func(tx *Tx) error {
		migrated, unsealed = tx.Migrated(), tx.Unsealed()
		err := tx.Conn.CopyTo(path)
		if errors.Is(err, sqlite.ErrFull) {
			return &Error{name, err}
		}
		return err
	})
	if err != nil {
		return err
	}
	twin, err := Open(ctx, path, Options{Hooks: f.options.Hooks})
	if err != nil {
		return err
	}
	twin.path = name
	defer func() { err = errors.Join(err, twin.Close()) }()
	err = twin.write(ctx, func(tx *Tx) error {
		if err := tx.Sound(); errors.Is(err, sqlite.ErrDamaged) {
			return f.fault(err)
		} else if err != nil {
			return err
		}
		tx.State.Disown()
		tx.Conn.Exec("DELETE FROM " + history.Table)
		tx.Conn.Exec("DELETE FROM _synql_local WHERE key GLOB ? AND key <> ?", value.OfText(ownPrefix+"*"), value.OfText(ownPrefix+keyReader))
		if !migrated {
			tx.AcceptSchema()
		}
		if !unsealed {
			tx.newEpoch()
		}
		if tx.State.AnyCondemned() && !migrated && !unsealed { // with an engine, what only the source's losses needed is dropped
			if _, err := tx.Engine(); err != nil {
				return err
			}
		}
		if strip {
			return tx.strip(!unsealed)
		}
		return nil
	})
	if err == nil && strip {
		err = twin.exclusively(ctx, twin.vacuum)
	}
	if err == nil {
		err = twin.closeWhole(ctx)
	}
	return err
}

// vacuum writes the file afresh, so that no free page or unused byte has what was deleted.
func (f *File) vacuum() error {
	// VACUUM builds the new file as a temporary one, and ours are otherwise kept in memory.
	if err := f.conn.Try("PRAGMA temp_store = FILE"); err != nil {
		return err
	}
	return f.conn.TryWithStandIns("VACUUM")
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
	if err := f.copyTo(ctx, path, path, true); err != nil {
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
