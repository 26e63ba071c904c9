package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/rogpeppe/go-internal/robustio"

	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// A marker, kept outside the file, holds a writer's last seal and the path of
// the file that made it. A copy or a restored backup does not fit it, and so
// takes a new writer. A fork that slips past it is healed by the writers'
// histories, except in what a writer keeps as a running total.

// markers returns their folder, or "". The copy of a write-protected file has its own, so it never goes on as the original's writer.
func (f *File) markers() string { return cmp.Or(f.protected.folder, f.Home()) }

func (f *File) markerPath(writer replicated.WriterID) string {
	return filepath.Join(f.markers(), fmt.Sprintf("writer-%016x", uint64(writer)))
}

// fit is how a file stands to one of the writers that it has sealed as.
type fit uint8

const (
	isCopy     fit = iota // another file may have gone on as the writer
	isSame                // this file made the writer's last seal
	isRestored            // so the marker says, but that has been restored from a backup too
	isUnknown             // there is no marker, and the file is from before files noted who they are
)

// keyFile holds the writer that the file last took, and what tells the file from its copies.
// It answers where there is no marker, as for another user or another config folder.
const keyFile = "file"

func (tx *Tx) fit(last replicated.Dot) fit {
	f := tx.file
	data, err := robustio.ReadFile(f.markerPath(last.Writer))
	if err != nil || f.markers() == "" {
		switch noted := tx.Local(keyFile); {
		case noted == f.noteOf(last.Writer):
			return isSame
		case !noted.IsNull():
			return isCopy
		case f.markers() == "" || os.MkdirAll(f.markers(), 0o700) != nil:
			return isSame // with nowhere to keep markers, a new writer for every seal would be worse
		}
		return isUnknown
	}
	number, path, _ := strings.Cut(string(data), " ")
	seal, err := strconv.ParseUint(number, 10, 64)
	if err != nil || seal > last.Seal {
		return isCopy
	}
	if _, err = os.Stat(path); path != f.real && !errors.Is(err, fs.ErrNotExist) && tx.Local(keyFile) != f.noteOf(last.Writer) {
		return isCopy // and not just moved
	}
	if anchorMoved(f.markerPath(last.Writer)) {
		return isRestored
	}
	return isSame
}

// replaced reports whether a writer's last seal was made at this file's path.
func (f *File) replaced(writer replicated.WriterID) bool {
	if f.markers() == "" {
		return false
	}
	data, _ := robustio.ReadFile(f.markerPath(writer)) // most writers are another machine's, and have none
	_, path, _ := strings.Cut(string(data), " ")
	return path == f.real
}

func (f *File) noteOf(writer replicated.WriterID) value.Value {
	return value.OfBlob(fmt.Sprintf("%016x %s", uint64(writer), fileIdentity(f.real)))
}

// Writer returns the writer that this file seals as, or 0 if it would take a new one.
func (tx *Tx) Writer() replicated.WriterID {
	if open := tx.State.Sealing(); open.Seal != 0 {
		return open.Writer
	}
	return tx.lastSeal().Writer
}

func (tx *Tx) lastSeal() replicated.Dot {
	for _, last := range tx.State.Own() {
		switch tx.fit(last) {
		case isSame:
			return last
		case isRestored:
			return replicated.Dot{}
		case isCopy, isUnknown:
		}
	}
	return replicated.Dot{}
}

// Succeed gives a file that was restored together with its config folder a new writer, so that
// it overwrites nothing that it wrote after the backup. It returns the former writer, or else 0.
func (tx *Tx) Succeed() replicated.WriterID {
	own := tx.State.Own()
	if tx.State.Sealing().Seal != 0 || len(own) == 0 || tx.fit(own[0]) != isRestored {
		return 0
	}
	tx.State.Dot()
	tx.succeeded = own[0].Writer
	return tx.succeeded
}

// retireMarker makes any file that still has a writer a copy.
func (f *File) retireMarker(writer replicated.WriterID) {
	if writer != 0 {
		f.writeMarker(replicated.Dot{Writer: writer, Seal: math.MaxInt64})
	}
}

// WrittenElsewhere reports whether another file, or this one before it was put
// back, may have gone on as a writer.
func (tx *Tx) WrittenElsewhere(writer replicated.WriterID) bool {
	for _, last := range tx.State.Own() {
		if last.Writer == writer {
			return tx.fit(last) == isCopy
		}
	}
	return true
}

// author chooses the writer and the mark of the next seal.
func (tx *Tx) author() (replicated.WriterID, uint64) {
	f, last := tx.file, tx.lastSeal()
	if last.Writer == 0 || last != f.sealed { // not simply the next of this process
		f.mark = replicated.Random()
	}
	if last.Writer == 0 {
		last.Writer = replicated.WriterID(replicated.Random())
		f.writeMarker(last) // or a process that comes right after the commit takes the file for a copy
	}
	tx.SetLocal(keyFile, f.noteOf(last.Writer))
	return last.Writer, f.mark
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
	dropAnchor(path)
}
