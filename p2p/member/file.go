package member

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"
	"github.com/rogpeppe/go-internal/robustio"
)

// FileLock excludes other processes, until it is released or its own ends.
type FileLock struct{ flock *flock.Flock }

// Lock waits for the lock of a file, which it makes if need be.
func Lock(ctx context.Context, path string) (FileLock, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return FileLock{}, err
	}
	lock := flock.New(path)
	if _, err := lock.TryLockContext(ctx, 10*time.Millisecond); err != nil {
		return FileLock{}, fmt.Errorf("lock %s: %w", path, err)
	}
	return FileLock{lock}, nil
}

// Release gives the lock up.
func (l FileLock) Release() { _ = l.flock.Close() } // closing unlocks, even if it fails

// writeFile replaces a file in one step, so that a reader sees all of it or none. Windows refuses
// that while the file is being read, and a read meanwhile, so both go through robustio, which tries again.
func writeFile(path string, data []byte, durable bool) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	file, err := os.CreateTemp(filepath.Dir(path), ".new-*") // mode 0600
	if err != nil {
		return err
	}
	if _, err = file.Write(data); err == nil && durable {
		err = file.Sync()
	}
	if err = errors.Join(err, file.Close()); err == nil {
		err = robustio.Rename(file.Name(), path)
	}
	if err != nil {
		_ = os.Remove(file.Name())
	}
	return err
}
