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
func (g group) elsewhere(name, as string) group {
	g.Close(name)
	other := group{replicatest.New(g.T)}
	data, err := os.ReadFile(g.Path(name))
	g.Must(errors.Join(err, os.WriteFile(other.Path(as), data, 0o600)))
	return other
}

func TestCopyBecomesAMemberOfItsOwnAndAMovedFileStaysOne(t *testing.T) {
	t.Parallel()
	g := newGroup(t)
	g.serve("a")
	g.join("b", synql.Writer)
	g.Copy("b", "copy")
	g.note("copy", "from the copy")
	g.Must(g.trySync("copy", ""))
	g.notes("a", "from the copy")
	if m := g.member("copy", "copy"); !m.Self || m.Role != synql.Writer || !g.member("b", "b").Self {
		t.Errorf("the copy is %+v", m)
	}

	g.Close("b")
	g.Must(os.Rename(g.Path("b"), g.Path("moved")))
	g.Write("b", "CREATE TABLE unrelated (x)")
	if g.Must(g.trySync("moved", "a")); !g.member("moved", "b").Self {
		t.Error("the moved file is no longer b")
	}
}

func TestInvitationAdmitsACopyWithItsChanges(t *testing.T) {
	t.Parallel()
	g := newGroup(t)
	g.Must(g.serve("a").Close())
	far := g.elsewhere("a", "laptop")
	g.serve("a")
	far.note("laptop", "written as a stranger")
	far.refused(far.trySync("laptop", ""), synql.ErrNotMember)
	far.Clone("laptop", "clone")
	far.refused(far.trySync("clone", "a"), synql.ErrNotMember)

	invitation := g.invite("a", synql.Reader)
	far.Must(far.trySync("laptop", invitation))
	far.refused(far.trySync("clone", invitation), synql.ErrInvitation)
	if g.notes("a", ""); far.Try("laptop", "DELETE FROM note") == nil {
		t.Fatal("a reader could write")
	}

	far.Must(far.trySync("laptop", g.invite("a", synql.Writer)))
	far.note("laptop", "as a writer")
	g.join("absent", synql.Writer)
	far.Must(far.trySync("laptop", "a"))
	g.notes("a", "as a writer, written as a stranger")
	_, err := far.Replica("laptop").Invite(t.Context(), synql.InviteOptions{})
	far.refused(err, synql.ErrNotAdmin)

	g.Must(g.Replica("a").Revoke(t.Context(), "laptop"))
	far.note("laptop", "revoked")
	err = far.trySync("laptop", "")
	if far.refused(err, synql.ErrRevoked); errors.Is(err, synql.ErrUnreachable) {
		t.Errorf("a revoked member is told to try again: %v", err)
	}
	far.Must(far.trySync("laptop", g.invite("a", synql.Writer)))
	far.Must(far.trySync("laptop", "a"))
	g.notes("a", "as a writer, revoked, written as a stranger")
}

func TestCloneOfAReaderIsAReaderThatAdminsCanRevoke(t *testing.T) {
	t.Parallel()
	g := newGroup(t)
	g.serve("a")
	g.join("reader", synql.Reader)
	g.Clone("reader", "second")
	g.note("a", "news")
	g.Must(g.trySync("second", "a"))
	if g.notes("second", "news"); g.member("a", "second").Role != synql.Reader || g.Try("second", "DELETE FROM note") == nil {
		t.Error("the clone is no reader")
	}
}

func TestRefusedCloneLeavesNothing(t *testing.T) {
	t.Parallel()
	g := newGroup(t)
	server := g.serve("a")
	invitation := g.invite("a", synql.Writer)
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
	g.refused(clone(invitation, "b"), synql.ErrUnreachable)
	if left, _ := filepath.Glob(filepath.Join(g.Dir, "*b.db*")); left != nil {
		t.Errorf("left %v", left)
	}
	g.serve("a")
	g.Must(clone(invitation, "b"))
}

func TestKeysAreForTheUserOnly(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no file modes")
	}
	t.Parallel()
	g, keys := newGroup(t), 0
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
	g := group{replicatest.New(t)}
	g.Must(os.WriteFile(g.Path("not a folder"), nil, 0o600))
	for name, home := range map[string]string{"none": "", "unusable": filepath.Join(g.Path("not a folder"), "synql")} {
		option := synql.WithConfigDir(home)
		g.Write(name, "CREATE TABLE note (body)")
		_, err := synql.Init(t.Context(), g.Path(name), synql.InitOptions{}, option)
		g.Must(err)
		g.Must(synql.Clone(t.Context(), g.Path(name), g.Path(name+" clone"), synql.CloneOptions{}, option))
		g.note(name+" clone", "hello")
		replica, err := synql.Open(g.Path(name), option)
		g.Must(err)
		_, err = replica.Sync(t.Context(), g.Path(name+" clone"))
		g.Must(err)
		_, err = replica.Status(t.Context())
		g.Must(err)
		_, err = replica.Serve(t.Context(), loopback)
		g.refused(err, synql.ErrNotMember)
		g.Must(replica.Close())
		g.notes(name, "hello")
	}
}
