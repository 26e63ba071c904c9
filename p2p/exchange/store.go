package exchange

import (
	"bytes"
	"context"
	"io"
	"maps"

	"github.com/synql-go/synql/replicated"
)

// Store is a replica as the network sees it. Its methods may be called
// concurrently, and other processes may change the replica between calls.
type Store interface {
	// DatabaseID never changes.
	DatabaseID() replicated.DatabaseID
	// Version seals the application's writes and returns what the replica has.
	Version(ctx context.Context) (replicated.Version, error)
	// Want returns what to give to the Export of a replica at version theirs.
	Want(ctx context.Context, theirs replicated.Version) (replicated.Version, error)
	// Export writes the delta that want does not cover, and returns how many
	// rows it changes. It holds no lock while it waits for w.
	Export(ctx context.Context, want replicated.Version, compress bool, w io.Writer) (rows int, err error)
	// Import reads a delta to its end without holding a lock, then merges all
	// of it or none, and returns how many rows it changes.
	Import(ctx context.Context, r io.Reader) (rows int, err error)
	// Snapshot writes all that a new replica is made from.
	Snapshot(ctx context.Context, w io.Writer) error

	// Records returns the replicated grow-only set that holds signed
	// admissions and revocations. No peer can change or remove a record, but
	// any writer can add one, so each must be verified.
	Records(ctx context.Context) ([][]byte, error)
	// AddRecord commits a record.
	AddRecord(ctx context.Context, record []byte) error
	// Addresses returns the replicated last-writer-wins register of each member.
	Addresses(ctx context.Context) (map[string][]byte, error)
	// SetAddresses commits a member's register, unless it has that value.
	SetAddresses(ctx context.Context, member string, addresses []byte) error
	// Founder returns the peer id of the first admin, which never changes.
	Founder() string

	// Hurryable returns a context like ctx, and a function to call if the work under it turns
	// out to be urgent. Until then, a server's calls of these methods may wait for the application to pause.
	Hurryable(ctx context.Context) (_ context.Context, hurry func())
	// Changes signals, until ctx ends, soon after any connection has committed.
	// Then it closes.
	Changes(ctx context.Context) <-chan struct{}
}

// Decliner is a Store that at times wants no changes.
type Decliner interface {
	Declines(ctx context.Context) bool
}

// Holds reports whether the store is known to have all of version.
func Holds(ctx context.Context, store Store, version replicated.Version) (bool, error) {
	want, err := store.Want(ctx, version)
	return err == nil && want.Covers(version), err
}

// SameDatabase refuses a peer that names another database than the store's.
func SameDatabase(store Store, theirs []byte) error {
	if id := store.DatabaseID(); !bytes.Equal(id[:], theirs) {
		return ErrOtherDatabase
	}
	return nil
}

// Union returns the version of a replica that has merged a and b.
func Union(a, b replicated.Version) replicated.Version {
	both := make(replicated.Version, len(a))
	maps.Copy(both, a)
	for writer, heads := range b {
		if !a.Covers(replicated.Version{writer: heads}) {
			both[writer] = heads
		}
	}
	return both
}
