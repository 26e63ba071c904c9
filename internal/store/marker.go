package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/rogpeppe/go-internal/robustio"

	"github.com/synql-go/synql/replicated"
)

// A marker, kept outside the file, holds a writer's last seal and the path of
// the file that made it. A copy or a restored backup does not fit it, and so
// takes a new writer. It only saves work: a fork that slips past it is healed
// by the writers' histories.

// markers returns their folder, or "". The copy of a write-protected file has its own, so it never goes on as the original's writer.
func (f *File) markers() string { return cmp.Or(f.protected.folder, f.Home()) }

func (f *File) markerPath(writer replicated.WriterID) string {
	return filepath.Join(f.markers(), fmt.Sprintf("writer-%016x", uint64(writer)))
}

// fits reports whether this file is the one that last sealed as a writer.
func (f *File) fits(last replicated.Dot) bool {
	data, err := robustio.ReadFile(f.markerPath(last.Writer))
	if err != nil {
		// With nowhere to keep markers, a new writer for every seal would be worse.
		return f.markers() == "" || os.MkdirAll(f.markers(), 0o700) != nil
	}
	number, path, _ := strings.Cut(string(data), " ")
	seal, err := strconv.ParseUint(number, 10, 64)
	if err != nil || seal > last.Seal {
		return false
	}
	_, err = os.Stat(path)
	return path == f.real || errors.Is(err, fs.ErrNotExist) // the second: it was moved
}

// Writer returns the writer that this file seals as, or 0 if it would take a new one.
func (tx *Tx) Writer() replicated.WriterID {
	if open := tx.State.Sealing(); open.Seal != 0 {
		return open.Writer
	}
	for _, last := range tx.State.Own() {
		if tx.file.fits(last) {
			return last.Writer
		}
	}
	return 0
}

// WrittenElsewhere reports whether another file, or this one before it was put
// back, is known to have gone on as a writer.
func (tx *Tx) WrittenElsewhere(writer replicated.WriterID) bool {
	_, err := os.Stat(tx.file.markerPath(writer))
	return !tx.State.Owns(writer) || err == nil && tx.Writer() != writer
}

// author chooses the writer and the mark of the next seal.
func (f *File) author(state *replicated.State) (replicated.WriterID, uint64) {
	for _, last := range state.Own() {
		if f.fits(last) {
			if last != f.sealed { // not simply the next of this process
				f.mark = replicated.Random()
			}
			return last.Writer, f.mark
		}
	}
	f.mark = replicated.Random()
	writer := replicated.WriterID(replicated.Random())
	f.writeMarker(replicated.Dot{Writer: writer}) // or a process that comes right after the commit takes the file for a copy
	return writer, f.mark
}

// writeMarker ignores failure, which costs no more than a new writer.
func (f *File) writeMarker(last replicated.Dot) {
	if f.markers() == "" || os.MkdirAll(f.markers(), 0o700) != nil {
		return
	}
	path := f.markerPath(last.Writer)
	temporary := fmt.Sprintf("%s.%d", path, os.Getpid())
	if os.WriteFile(temporary, fmt.Appendf(nil, "%d %s", last.Seal, f.real), 0o600) != nil || robustio.Rename(temporary, path) != nil {
		_ = os.Remove(temporary)
	}
}
