package folder

import (
	"context"
	"io"

	"github.com/synql-go/synql/p2p/exchange"
	"github.com/synql-go/synql/p2p/member"
)

// LeaveWhole leaves all of a replica in a folder for one member, signed by any key, as a synql that ignores roles would.
func LeaveWhole(ctx context.Context, path string, store exchange.Store, key *member.Key, reader string) error {
	version, err := store.Version(ctx)
	if err != nil {
		return err
	}
	_, err = newShelf(path, store.DatabaseID(), 0).write(ctx, changes, key, []string{reader}, &header{To: version}, func(w io.Writer) error {
		_, err := store.Export(ctx, nil, true, w)
		return err
	})
	return err
}
