package folder_test

import (
	"encoding/hex"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/internal/replicatest"
	"github.com/synql-go/synql/p2p/member"
	"github.com/synql-go/synql/replicated"
)

// world has the replica a, which syncs through the folder box.
type world struct {
	replicatest.Group
	box string
}

// newWorld also admits writers through the folder. The ballast makes a whole file outweigh many small ones.
func newWorld(t *testing.T, ballast int, writers ...string) world {
	t.Parallel()
	w := world{Group: replicatest.NewGroup(t)}
	if ballast > 0 {
		w.Write("a", replicatest.Fill("list", "NULL, NULL, randomblob(1000)", ballast))
	}
	w.box = filepath.Join(w.Dir, "box")
	w.Must(w.Replica("a").AddFolder(t.Context(), w.box))
	for _, name := range writers {
		w.Must(w.clone(w.invite(synql.Writer), name))
	}
	w.visit(append([]string{"a"}, writers...)...)
	return w
}

func (w world) invite(role synql.Role) string {
	w.T.Helper()
	invitation, err := w.Replica("a").Invite(w.T.Context(), synql.InviteOptions{Role: role, Folder: true})
	w.Must(err)
	return invitation
}

func (w world) clone(invitation, name string) error {
	return synql.Clone(w.T.Context(), invitation, w.Path(name), synql.CloneOptions{Folder: w.box}, w.Option())
}

func (w world) visit(names ...string) {
	w.T.Helper()
	for _, name := range names {
		w.Must(w.TrySync(name, ""))
	}
}

func (w world) look(name string) synql.Folder {
	w.T.Helper()
	folders, err := w.Replica(name).Folders(w.T.Context())
	w.Must(err)
	return folders[0]
}

// skips fails the test unless a replica passes over a file for this reason.
func (w world) skips(name, reason string) {
	w.T.Helper()
	skipped := w.look(name).Skipped
	for _, s := range skipped {
		if strings.Contains(s.Reason, reason) {
			return
		}
	}
	w.T.Fatalf("%s passes over %v, and none because %s", name, skipped, reason)
}

// filesIn returns the content of each file under a folder, by its path from there.
func (w world) filesIn(folder string) map[string]string {
	files := map[string]string{}
	w.Must(fs.WalkDir(os.DirFS(folder), ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		data, err := os.ReadFile(filepath.Join(folder, path))
		files[path] = string(data)
		return err
	}))
	return files
}

// left has a replica add a note and sync, and returns the file that this leaves.
func (w world) left(name, note string) (path, content string) {
	w.T.Helper()
	before := w.filesIn(w.box)
	w.Note(name, note)
	w.visit(name)
	for file, content := range w.filesIn(w.box) {
		if _, old := before[file]; !old && strings.HasPrefix(filepath.Base(file), "changes-") {
			return filepath.Join(w.box, file), content
		}
	}
	w.T.Fatal("no file was left")
	return "", ""
}

func (w world) put(path, content string) { w.Must(os.WriteFile(path, []byte(content), 0o600)) }

func (w world) wipe() {
	for file := range w.filesIn(w.box) {
		w.Must(os.Remove(filepath.Join(w.box, file)))
	}
}

func (w world) database() replicated.DatabaseID {
	status, err := w.Replica("a").Status(w.T.Context())
	w.Must(err)
	id, err := hex.DecodeString(status.Database)
	w.Must(err)
	return replicated.DatabaseID(id)
}

func (w world) key(name string) *member.Key {
	ring := member.Keyring(filepath.Join(w.Home(), w.database().String()))
	key, err := ring.Claim(w.T.Context(), w.Member("a", name).ID, w.Path(name), nil)
	w.Must(err)
	return key
}
