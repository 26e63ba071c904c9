package folder

import (
	"context"
	"io"

	"github.com/synql-go/synql/p2p/exchange"
	"github.com/synql-go/synql/p2p/internal/codec"
	"github.com/synql-go/synql/p2p/member"
	"github.com/synql-go/synql/replicated"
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

// WaitLong makes it seem that a replica first saw each file in a folder long ago.
func WaitLong(path string, database replicated.DatabaseID, key *member.Key) error {
	name := (&visit{Folder: Folder{Path: path}, shelf: shelf{database: database}}).notesName()
	n, err := codec.Decode[notes](key.Kept(name))
	if err != nil {
		return err
	}
	for file, note := range n.Files {
		note.Seen -= 2 * pleadAfter.Milliseconds()
		n.Files[file] = note
	}
	return key.Keep(name, codec.Encode(n), false)
}
