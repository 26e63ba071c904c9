package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/synql-go/synql/internal/sqlite"
)

// protection is set in a File that stands for one which cannot be written, such as a
// backup. Even reading a replica means sealing what is in its journal, so the File is
// a private copy. It is sealed once, under a writer of its own, and then refuses writes.
type protection struct {
	folder   string // has the copy and its writer's marker, until Close
	original string // absolute, without links
	frozen   bool
	why      error // it cannot be written
}

// OpenForReading is Open, but takes a file as it is at that moment if it is
// write-protected, or if it cannot be upgraded while an older synql serves it.
func OpenForReading(ctx context.Context, path string, options Options) (*File, error) {
	f, err := Open(ctx, path, options)
	if !errors.Is(err, sqlite.ErrReadOnly) {
		return f, err
	}
	why := sqlite.ErrReadOnly
	if errors.Is(err, errServedByOlder) {
		why = errServedByOlder
	}
	if f, err = connectToCopy(ctx, path, options); err != nil {
		return nil, err
	}
	if err = f.admit(ctx); err == nil {
		err = f.Update(ctx, func(*Tx) error { return nil })
	}
	if errors.Is(err, ErrNeedsRepair) {
		err = f.Repair(ctx)
	}
	if err != nil {
		return nil, errors.Join(f.fault(err), f.Close())
	}
	f.protected.frozen, f.protected.why = true, why
	return f, nil
}

// Protected reports whether the file is write-protected.
func (f *File) Protected() bool { return f.protected.folder != "" }

// WhyProtected returns the error of a write to such a file.
func (f *File) WhyProtected() error { return f.protected.why }

// DataPath returns where the rows are read: at Path, or in the copy of a write-protected file.
func (f *File) DataPath() string { return f.real }

// connectToCopy opens a private copy of a file, which Close removes.
func connectToCopy(ctx context.Context, path string, options Options) (f *File, err error) {
	var p protection
	if p.original, err = filepath.EvalSymlinks(path); err == nil {
		p.original, err = filepath.Abs(p.original)
	}
	if err == nil {
		p.folder, err = os.MkdirTemp("", "synql-copy-")
	}
	if err != nil {
		return nil, &Error{path, err}
	}
	private := filepath.Join(p.folder, "copy")
	if err = copyProtected(ctx, p.original, private, options); err == nil {
		f, err = connect(private, options)
	}
	if err != nil {
		return nil, errors.Join(&Error{path, fmt.Errorf("copy it to %s to read it: %w", os.TempDir(), err)}, os.RemoveAll(p.folder))
	}
	f.path, f.protected, f.options.Served = path, p, nil
	return f, nil
}

// copyProtected copies a database without making or changing anything beside it.
func copyProtected(ctx context.Context, from, to string, options Options) error {
	before, err := os.Stat(from)
	if err != nil {
		return err
	}
	if err := os.WriteFile(to, nil, 0o600); err != nil {
		return err
	}
	inUse := exists(from+"-shm") && exists(from+"-wal") || exists(from+"-journal")
	switch {
	case inUse: // so SQLite's locks are needed
		if err = backUp(ctx, from, to, sqlite.OpenReadOnly, options); errors.Is(err, sqlite.ErrReadOnly) {
			err = copyAbandoned(from, to)
		} else {
			before = nil
		}
	case exists(from + "-wal"):
		err = copyAbandoned(from, to)
	default: // SQLite would want to make a log and its index beside a WAL file
		err = backUp(ctx, from, to, sqlite.OpenImmutable, options)
	}
	if err == nil && before != nil { // no lock kept a writer out
		if after, err := os.Stat(from); err != nil || !after.ModTime().Equal(before.ModTime()) || after.Size() != before.Size() {
			return sqlite.ErrLocked
		}
	}
	if err == nil && before != nil { // writes that no trigger saw are dated by it
		err = os.Chtimes(to, before.ModTime(), before.ModTime())
	}
	return err
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

func backUp(ctx context.Context, from, to string, open func(string) (*sqlite.Conn, error), options Options) error {
	conn, err := open(from)
	if err != nil {
		return err
	}
	if options.Patience != 0 {
		conn.Patience = options.Patience
	}
	return errors.Join(conn.Read(ctx, func() error { return conn.CopyTo(to) }), conn.Close())
}

// copyAbandoned copies a database whose log or journal must be played back before SQLite can
// read it. No program has such a file open, so opening it outside SQLite drops nobody's lock.
func copyAbandoned(from, to string) error {
	for _, suffix := range []string{"", "-wal", "-journal"} {
		if err := copyFile(from+suffix, to+suffix); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

func copyFile(from, to string) (err error) {
	in, err := os.Open(from)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, in.Close()) }()
	out, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(out, in)
	return errors.Join(err, out.Close())
}
