// Package folder syncs a replica through a folder that its members share, and
// that is trusted with nothing. It is not offered for import.
//
// A file of changes is a delta from one version to another, signed by its writer
// and encrypted to the members. On each visit a member merges the files that it
// can. It then asks how far the files would bring a replica that had nothing, and
// writes one more if that is less than it has itself. This one question publishes
// new writes, fills a wiped folder, makes up for a damaged file, and gives a new
// member files that it can read. Nobody waits for an answer, so no file is ever changed.
package folder

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/synql-go/synql/p2p/exchange"
	"github.com/synql-go/synql/p2p/member"
	"github.com/synql-go/synql/replicated"
)

// ErrAway is for a folder that is not mounted, does not answer, or does not yet have what is looked for.
var ErrAway = errors.New("it is away")

// Store is a replica as a folder sees it.
type Store interface {
	exchange.Store
	// Outline describes the replica. With seal, the application's writes are in it.
	Outline(ctx context.Context, seal bool) (Outline, error)
	// SetReader says whether the application's writes are refused.
	SetReader(ctx context.Context, reader bool) error
	// Unable reports whether an error of Import would be the same for any delta, as on a full disk.
	Unable(err error) bool
}

// Outline is a replica at one moment.
type Outline struct {
	replicated.Knowledge
	Records [][]byte
	Folders []string
	// Epoch is replicated. It changes when the files that were written so far must not stay.
	Epoch string
	// Program changes when the application upgrades, after which a delta that was put off may be merged.
	Program     string
	MustUpgrade bool
	// Size is the bytes of the database that are in use.
	Size int64
}

// Folder is one replica's use of one shared folder. Any number of calls and processes may use it at once.
type Folder struct {
	Path  string
	Store Store
	Key   *member.Key
	// Patience, if set, shortens the wait for a listing or a file that does not come.
	Patience time.Duration
	// Found, if set, is called when the folder turns out to be there, before the replica is touched.
	Found func()
}

// Make makes the database's place in a folder, and the folder too if need be.
func Make(ctx context.Context, path string, database replicated.DatabaseID) error {
	return newShelf(path, database, 0).make(ctx)
}

// Sync takes what the folder has that is new, and leaves there what it lacks. The report is good even with an error.
func (f Folder) Sync(ctx context.Context, direction exchange.Direction) (Report, error) {
	v, err := f.begin(ctx, true)
	if err != nil {
		return Report{}, err
	}
	err = v.sync(ctx, direction)
	report := v.report()
	v.saveNotes()
	return report, err
}

// Look reports on the folder. It merges nothing, writes nothing, and reads no more of a file than its header.
func (f Folder) Look(ctx context.Context) (Report, error) {
	v, err := f.begin(ctx, false)
	if err != nil {
		return Report{}, err
	}
	return v.report(), nil
}

// source writes the body of a file. It has read all that it will of the replica before its first write.
type source func(io.Writer) error
