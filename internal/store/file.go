// Package store is a replica's file: it opens it, and runs the transactions that
// seal, merge and compute. It is not offered for import.
package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// File is an open replica. Its methods may be called concurrently, and take turns.
type File struct {
	options   Options
	path      string // as the user gave it
	real      string // absolute, without links
	id        replicated.DatabaseID
	founder   string
	protected protection

	turn chan struct{} // holds the right to the fields of this group
	connection
	vigil  vigil
	before sighting // of the files, when the turn began
	layout string
	model  *schema.Model // of layout
	sealed replicated.Dot
	mark   uint64
	heard  heard

	activity    activity
	pauses      pauses
	remodelled  atomic.Int64
	refused     atomic.Int64 // when a delta was last put off
	summary     atomic.Pointer[summary]
	summarising chan struct{} // a lock
	collations  atomic.Pointer[sqlite.Collations]

	revivals atomic.Int64

	checkpoints   sync.WaitGroup
	checkpointing atomic.Bool

	mu          sync.Mutex
	watchers    map[chan struct{}]bool
	subscribers map[*func([]Change)]bool
}

// Format is the version of the _synql tables that this code reads and writes.
const Format = 2

// The causes that callers tell apart with errors.Is.
var (
	ErrNotReplica  = errors.New("not a synql replica; run `synql init` on it, or clone one")
	ErrNewerFormat = schema.ErrNewer
	ErrClosed      = errors.New("the replica is closed")

	errNoFile          = MissingError("no such file")
	errAnotherDatabase = errors.New("it is now a replica of another database; put this one's back or, after `synql init --anew`, restart what has it open")
)

// The keys of _synql_local.
const (
	keyFormat  = "format"
	keyID      = "database"
	keyFounder = "founder"
	keyLayout  = "layout"
	keyCookie  = "schema_version" // as of the layout
	keyEpoch   = "epoch"
	keyReader  = "reader"
)

// Options are what a File takes from its user. The zero value works.
type Options struct {
	// Home is the folder for what is kept outside database files.
	Home string
	// Patience bounds the wait for another program's lock, and Waiting is told when it drags on.
	Patience time.Duration
	Waiting  func(path string)
	// Behind is told that a file has put off changes until its program upgrades, and Doubted of the columns that a merge has put in doubt.
	Behind  func(path string)
	Doubted func(path string, columns []string)
	// Emptied is told of a merge in the background that has deleted most of a table, and of its entry in the log.
	Emptied func(path, table string, rows int, entry int64)
	// Progress is told how far a long task has come.
	Progress func(task string, done, total int64)
	// Served, if set, reports whether some process serves the file at a path. Home is that of its database.
	Served func(home, path string) bool
	// Hooks, if set, makes the hooks of each transaction.
	Hooks func(*Tx) Hooks
}

// connect opens any SQLite file that can be written.
func connect(path string, options Options) (*File, error) {
	f := &File{
		options: options, path: path, turn: make(chan struct{}, 1), summarising: make(chan struct{}, 1),
		subscribers: map[*func([]Change)]bool{}, watchers: map[chan struct{}]bool{},
	}
	var err error
	if f.real, err = filepath.EvalSymlinks(path); errors.Is(err, fs.ErrNotExist) {
		err = errNoFile
	} else if err == nil {
		f.real, err = filepath.Abs(f.real)
	}
	if f.activity.path = f.real; err == nil {
		err = f.connect()
	}
	if err != nil {
		return nil, f.fault(err)
	}
	return f, nil
}

// Open opens a replica.
func Open(ctx context.Context, path string, options Options) (*File, error) {
	f, err := connect(path, options)
	if err != nil {
		return nil, err
	}
	if err := f.admit(ctx); err != nil {
		return nil, errors.Join(f.fault(err), f.Close())
	}
	f.turn <- struct{}{}
	f.release(linger)
	return f, nil
}

func (f *File) identify() error {
	if f.conn.Int("SELECT 1 FROM sqlite_schema WHERE name = '_synql_local'") == 0 ||
		f.conn.Int("SELECT 1 FROM _synql_local LIMIT 1") == 0 {
		return notReplica(f.conn)
	}
	format, id := replicated.Local(f.conn, keyFormat), replicated.Local(f.conn, keyID)
	switch {
	case format.N > Format:
		return fmt.Errorf("format version %d: %w", format.N, ErrNewerFormat)
	case format == value.OfInt(1):
		return errOutdated
	case format != value.OfInt(Format) || len(id.S) != len(f.id):
		return sqlite.ErrDamaged
	case f.id == replicated.DatabaseID{}:
		f.id, f.founder = replicated.DatabaseID([]byte(id.S)), replicated.Local(f.conn, keyFounder).S
	case id.S != string(f.id[:]):
		return errAnotherDatabase
	}
	f.collate()
	return nil
}

// Error is a fault of one file.
type Error struct {
	Path string
	Err  error
}

func (e *Error) Error() string { return e.Path + ": " + e.Err.Error() }
func (e *Error) Unwrap() error { return e.Err }

// MissingError is fs.ErrNotExist in other words.
type MissingError string

func (e MissingError) Error() string { return string(e) }
func (e MissingError) Unwrap() error { return fs.ErrNotExist }

// Is makes the system's words for a lack of room the same cause as SQLite's.
func (e *Error) Is(target error) bool { return target == sqlite.ErrFull && sqlite.NoRoom(e.Err) }

// fault names the file in an error, once.
func (f *File) fault(err error) error {
	if _, named := errors.AsType[*Error](err); err == nil || named {
		return err
	}
	return &Error{f.path, err}
}

// Path returns the file's absolute path, without links.
func (f *File) Path() string { return cmp.Or(f.protected.original, f.real) }

// Home returns the folder for what this database keeps outside its files, or "".
func (f *File) Home() string {
	if f.options.Home == "" {
		return ""
	}
	return filepath.Join(f.options.Home, f.id.String())
}

// DatabaseID is shared by all replicas of the database.
func (f *File) DatabaseID() replicated.DatabaseID { return f.id }

// Founder returns the member who ran init.
func (f *File) Founder() string { return f.founder }

// checkpointAfter is SQLite's own threshold of 1,000 pages, at their usual size.
const checkpointAfter = 4 << 20

// shrinkLog cuts a checkpointed log to below that, as its size is what tells that it is full.
const shrinkLog = "PRAGMA journal_size_limit = 4000000"

// checkpoint does what SQLite would have done inside the commit, but beside
// whatever comes next, such as sending what was sealed.
func (f *File) checkpoint() {
	if info, err := os.Stat(f.real + "-wal"); err != nil || info.Size() < checkpointAfter || f.checkpointing.Swap(true) {
		return
	}
	f.checkpoints.Go(func() {
		defer f.checkpointing.Store(false)
		if conn, err := sqlite.Open(f.real); err == nil {
			_, _ = conn.Checkpoint(), conn.Close() // the next commit tries again
		}
	})
}

func (f *File) progress(task string, done, total int64) {
	if f.options.Progress != nil {
		f.options.Progress(task, done, total)
	}
}
