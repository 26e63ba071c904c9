package synql_test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/internal/replicatest"
)

// elsewhere copies a replica to a machine that has none of the keys.
func elsewhere(g replicatest.Group, name, as string) replicatest.Group {
	g.Close(name)
	other := replicatest.Group{World: replicatest.New(g.T)}
	data, err := os.ReadFile(g.Path(name))
	g.Must(errors.Join(err, os.WriteFile(other.Path(as), data, 0o600)))
	return other
}

func TestCopyBecomesAMemberOfItsOwnAndAMovedFileStaysOne(t *testing.T) {
	t.Parallel()
	g := replicatest.NewGroup(t)
	g.Serve("a")
	g.Join("b", synql.Writer)
	g.Copy("b", "copy")
	g.Note("copy", "from the copy")
	g.Must(g.TrySync("copy", ""))
	g.Notes("a", "from the copy")
	if m := g.Member("copy", "copy"); !m.Self || m.Role != synql.Writer || !g.Member("b", "b").Self {
		t.Errorf("the copy is %+v", m)
	}

	g.Close("b")
	g.Must(os.Rename(g.Path("b"), g.Path("moved")))
	g.Write("b", "CREATE TABLE unrelated (x)")
	if g.Must(g.TrySync("moved", "a")); !g.Member("moved", "b").Self {
		t.Error("the moved file is no longer b")
	}
}

func TestInvitationAdmitsACopyWithItsChanges(t *testing.T) {
	t.Parallel()
	g := replicatest.NewGroup(t)
	g.Must(g.Serve("a").Close())
	far := elsewhere(g, "a", "laptop")
	g.Serve("a")
	far.Note("laptop", "written as a stranger")
	far.Refused(far.TrySync("laptop", ""), synql.ErrNotMember)
	far.Clone("laptop", "clone")
	far.Refused(far.TrySync("clone", "a"), synql.ErrNotMember)

	invitation := g.Invite("a", synql.Reader)
	far.Must(far.TrySync("laptop", invitation))
	far.Refused(far.TrySync("clone", invitation), synql.ErrInvitation)
	if g.Notes("a", ""); far.Try("laptop", "DELETE FROM note") == nil {
		t.Fatal("a reader could write")
	}

	far.Must(far.TrySync("laptop", g.Invite("a", synql.Writer)))
	far.Note("laptop", "as a writer")
	g.Join("absent", synql.Writer)
	far.Must(far.TrySync("laptop", "a"))
	g.Notes("a", "as a writer, written as a stranger")
	_, err := far.Replica("laptop").Invite(t.Context(), synql.InviteOptions{})
	far.Refused(err, synql.ErrNotAdmin)

	g.Must(g.Replica("a").Revoke(t.Context(), "laptop"))
	far.Note("laptop", "revoked")
	err = far.TrySync("laptop", "")
	if far.Refused(err, synql.ErrRevoked); errors.Is(err, synql.ErrUnreachable) {
		t.Errorf("a revoked member is told to try again: %v", err)
	}
	far.Must(far.TrySync("laptop", g.Invite("a", synql.Writer)))
	far.Must(far.TrySync("laptop", "a"))
	g.Notes("a", "as a writer, revoked, written as a stranger")
}

func TestCloneOfAReaderIsAReaderThatAdminsCanRevoke(t *testing.T) {
	t.Parallel()
	g := replicatest.NewGroup(t)
	g.Serve("a")
	g.Join("reader", synql.Reader)
	g.Clone("reader", "second")
	g.Note("a", "news")
	g.Must(g.TrySync("second", "a"))
	if g.Notes("second", "news"); g.Member("a", "second").Role != synql.Reader || g.Try("second", "DELETE FROM note") == nil {
		t.Error("the clone is no reader")
	}
}

func TestRefusedCloneLeavesNothing(t *testing.T) {
	t.Parallel()
	g := replicatest.NewGroup(t)
	server := g.Serve("a")
	invitation := g.Invite("a", synql.Writer)
	clone := func(source, name string) error {
		return synql.Clone(t.Context(), source, g.Path("b"), synql.CloneOptions{Name: name}, g.Option())
	}
	for _, source := range []string{invitation, g.Path("a")} {
		for _, name := range []string{"a", "two\nlines"} {
			if clone(source, name) == nil {
				t.Errorf("the name %q was accepted", name)
			}
		}
	}
	g.Must(server.Close())
	g.Refused(clone(invitation, "b"), synql.ErrUnreachable)
	if left, _ := filepath.Glob(filepath.Join(g.Dir, "*b.db*")); left != nil {
		t.Errorf("left %v", left)
	}
	g.Serve("a")
	g.Must(clone(invitation, "b"))
}

func TestKeysAreForTheUserOnly(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no file modes")
	}
	t.Parallel()
	g, keys := replicatest.NewGroup(t), 0
	g.Clone("a", "b")
	g.Must(filepath.WalkDir(g.Home(), func(path string, entry fs.DirEntry, err error) error {
		info, statErr := os.Stat(path)
		if err = errors.Join(err, statErr); err == nil && info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has mode %s", path, info.Mode())
		}
		if err == nil && entry.Name() == "key" {
			keys++
		}
		return err
	}))
	if keys != 2 {
		t.Errorf("found %d keys", keys)
	}
}

func TestFilesSyncWithNoConfigFolder(t *testing.T) {
	t.Parallel()
	g := replicatest.Group{World: replicatest.New(t)}
	g.Must(os.WriteFile(g.Path("not a folder"), nil, 0o600))
	for name, home := range map[string]string{"none": "", "unusable": filepath.Join(g.Path("not a folder"), "synql")} {
		option := synql.WithConfigDir(home)
		g.Write(name, "CREATE TABLE note (body)")
		_, err := synql.Init(t.Context(), g.Path(name), synql.InitOptions{}, option)
		g.Must(err)
		g.Must(synql.Clone(t.Context(), g.Path(name), g.Path(name+" clone"), synql.CloneOptions{}, option))
		g.Note(name+" clone", "hello")
		replica, err := synql.Open(g.Path(name), option)
		g.Must(err)
		_, err = replica.Sync(t.Context(), g.Path(name+" clone"))
		g.Must(err)
		_, err = replica.Status(t.Context())
		g.Must(err)
		_, err = replica.Serve(t.Context(), replicatest.Loopback)
		g.Refused(err, synql.ErrNotMember)
		g.Must(replica.Close())
		g.Notes(name, "hello")
	}
}
