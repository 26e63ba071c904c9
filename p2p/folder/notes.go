package folder

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"github.com/synql-go/synql/p2p/internal/codec"
	"github.com/synql-go/synql/replicated"
)

// notes are what a replica has learnt in a folder, so that it reads no file
// twice. They are kept beside its key, and losing them costs only that reading.
type notes struct {
	// Version is what the replica had. One that has less now is a restored backup, and starts afresh.
	Version replicated.Version `cbor:"1,keyasint,omitempty"`
	Files   map[string]note    `cbor:"2,keyasint,omitempty"` // by name
	// Latest outlasts the files, which any member may replace.
	Latest map[string]latest `cbor:"3,keyasint,omitempty"` // by member
}

// latest is of the last file of changes that a member was seen to have written.
type latest struct {
	Time    int64              `cbor:"1,keyasint"`
	Version replicated.Version `cbor:"2,keyasint"`
}

// note is what is known of a file, for as long as it keeps its size and its time.
type note struct {
	Size    int64  `cbor:"1,keyasint"`
	Changed int64  `cbor:"2,keyasint"`
	Writer  string `cbor:"3,keyasint,omitempty"`
	// Header is nil if it could not be read, or if it is of changes that are not taken from Writer.
	Header *header `cbor:"4,keyasint,omitempty"`
	// Fault is an index of faults, found at the time Failed.
	Fault  int   `cbor:"5,keyasint,omitempty"`
	Failed int64 `cbor:"6,keyasint,omitempty"`
	Sound  bool  `cbor:"7,keyasint,omitempty"` // it was read to its end
	// Held is set once the replica has had all of it. The replica itself forgets that of very old versions.
	Held bool `cbor:"8,keyasint,omitempty"`
	// PutOff is the Outline.Program under which it was found to be from a later one.
	PutOff *string `cbor:"9,keyasint,omitempty"`
	// Seen is when it was first listed. Pleaded is set once it has led to a plea or, being one, has been answered.
	Seen    int64 `cbor:"10,keyasint,omitempty"`
	Pleaded bool  `cbor:"11,keyasint,omitempty"`
}

// faults are those that lie in a file's content.
var faults = []error{nil, errNotForUs, errDamaged, errNewer, replicated.ErrBadDelta}

// file is one that is on the shelf now.
type file struct {
	entry
	note
	trouble error // why it could not be used on this visit, if the next may do better
}

// fail notes why a file could not be read.
func (f *file) fail(err error) {
	if at := slices.IndexFunc(faults, func(fault error) bool { return errors.Is(err, fault) }); at < 0 {
		f.trouble = err
	} else {
		f.Fault, f.Failed = at, time.Now().UnixMilli()
	}
}

func (f *file) problem() error {
	if f.trouble != nil {
		return f.trouble
	}
	return faults[f.Fault]
}

// worthRetrying is for a file that was filled in, or a synql that was upgraded, with no change to the file's size and time.
func (n note) worthRetrying() bool {
	return n.Fault != 0 && !errors.Is(faults[n.Fault], errNotForUs) && time.Since(time.UnixMilli(n.Failed)).Abs() > retryDamaged
}

func (v *visit) notesName() string { return "notes-" + tag(v.shelf.database, v.Path) }

// loadNotes returns the files of a listing, with what is known of each.
func (v *visit) loadNotes(entries []entry) (files []*file) {
	v.kept = v.Key.Kept(v.notesName())
	n, err := codec.Decode[notes](v.kept)
	if err != nil || !v.version.Covers(n.Version) {
		n = notes{}
	}
	if v.latest = n.Latest; v.latest == nil {
		v.latest = map[string]latest{}
	}
	for _, e := range entries {
		f := &file{entry: e, note: n.Files[e.file]}
		switch {
		case f.Size != e.size || f.Changed != e.changed || f.Fault < 0 || f.Fault >= len(faults):
			f.note = note{Size: e.size, Changed: e.changed, Seen: time.Now().UnixMilli()}
		case f.worthRetrying():
			f.note = note{Size: e.size, Changed: e.changed, Seen: f.Seen, Pleaded: f.Pleaded}
		}
		files = append(files, f)
	}
	return files
}

func (v *visit) saveNotes() {
	stored := map[string]bool{}
	for _, record := range v.outline.Records {
		stored[string(record)] = true
	}
	n := notes{Version: v.version, Files: map[string]note{}, Latest: v.latest}
	for _, f := range v.files {
		if f.Header != nil {
			f.Header.Records = slices.DeleteFunc(f.Header.Records, func(record []byte) bool { return stored[string(record)] })
		}
		n.Files[f.file] = f.note
	}
	if data := codec.Encode(n); !bytes.Equal(data, v.kept) {
		_ = v.Key.Keep(v.notesName(), data, false) // the files are then read again
	}
}
