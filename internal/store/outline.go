package store

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// keyFolders holds the paths of the replica's shared folders, with a zero byte between each two.
const keyFolders = "folders"

// epochSpace has a register for each writer, so that of two who outdate the deltas at once, neither is overruled.
const epochSpace = "epoch"

// outdateDeltas has the members replace all deltas that they have left in folders.
func (tx *Tx) outdateDeltas() {
	tx.State.SetRegister(epochSpace, fmt.Sprintf("%016x", uint64(tx.State.Dot().Writer)), freshID().Value())
}

// Outline is what a shared folder needs to know of a replica. Package folder documents the fields.
type Outline struct {
	replicated.Knowledge
	Records     [][]byte
	Folders     []string
	Epoch       string
	Program     string
	MustUpgrade bool
	Size        int64
}

// Folders returns the paths of the replica's shared folders.
func (tx *Tx) Folders() []string {
	return strings.FieldsFunc(tx.Local(keyFolders).S, func(r rune) bool { return r == 0 })
}

// SetFolders replaces them.
func (tx *Tx) SetFolders(paths []string) {
	tx.SetLocal(keyFolders, value.OfBlob(strings.Join(paths, "\x00")))
}

func (tx *Tx) outline(s *summary) Outline {
	o := Outline{Knowledge: s.Knowledge, Records: s.records, Folders: tx.Folders(), MustUpgrade: s.mustUpgrade}
	if len(o.Folders) == 0 {
		return o
	}
	if v, watched := tx.versioning(); watched {
		o.Program = v.Record.ID()
	}
	epoch := sha256.New()
	for _, v := range tx.State.Registers(epochSpace) {
		epoch.Write([]byte(v.S))
	}
	o.Epoch = hex.EncodeToString(epoch.Sum(nil)[:8])
	o.Size = (tx.Conn.Int("PRAGMA page_count") - tx.Conn.Int("PRAGMA freelist_count")) * tx.Conn.Int("PRAGMA page_size")
	return o
}

// Outline describes the replica. With seal, the application's writes are in it.
func (f *File) Outline(ctx context.Context, seal bool) (Outline, error) {
	s, err := f.summarised(ctx, seal)
	if err != nil {
		return Outline{}, err
	}
	return s.outline, nil
}

// Folders returns the paths of the replica's shared folders. In the background it
// returns those that were last read, since a look at a folder is no reason to touch the file.
func (f *File) Folders(ctx context.Context) ([]string, error) {
	if _, background := errandOf(ctx); background && f.summary.Load() != nil {
		return f.summary.Load().outline.Folders, nil
	}
	o, err := f.Outline(ctx, false)
	return o.Folders, err
}
