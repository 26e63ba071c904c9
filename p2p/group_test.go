package p2p

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var loopback = Options{Listen: []string{"/ip4/127.0.0.1/tcp/0"}, NoLAN: true}

// member is a node on a memoryStore.
type member struct {
	*Node
	*memoryStore
	t *testing.T
}

func newMember(t *testing.T, store *memoryStore, key *Key) member {
	t.Helper()
	check(t, key.Save(Folder(t.TempDir()), "/replica.db"))
	node := NewNode(store, key, slog.New(slog.DiscardHandler))
	t.Cleanup(func() { check(t, node.Close()) })
	return member{Node: node, memoryStore: store, t: t}
}

func found(t *testing.T) member {
	store, key := newMemoryStore(), NewKey()
	store.founder = key.ID()
	a := newMember(t, store, key)
	a.write(change{Record: key.Founding(store.id, Name{Text: "a"})})
	return a
}

func (m member) roster() *Roster { return must(m.Roster(m.t.Context())) }

func (m member) admit(key *Key, name string, role Role) {
	m.write(change{Record: must(m.roster().Admission(m.key, key.ID(), Name{Text: name}, role))})
}

func (m member) revoke(name string) {
	m.write(change{Record: must(m.roster().Revocation(m.key, must(m.roster().Find(name))))})
}

// copy returns a replica with m's changes and a key that nobody has admitted.
func (m member) copy() member {
	store := newMemoryStore()
	store.founder, store.log = m.founder, m.copyLog()
	return newMember(m.t, store, NewKey())
}

func (m member) clone(name string, role Role) member {
	c := m.copy()
	m.admit(c.key, name, role)
	c.copyFrom(m)
	return c
}

func (m member) copyFrom(from member) {
	must(SyncStores(m.t.Context(), m.memoryStore, from.memoryStore, Pull))
}

func (m member) serve(o Options) *Server {
	m.t.Helper()
	server, err := m.Serve(m.t.Context(), o)
	check(m.t, err)
	return server
}

func (m member) invite(role Role, lifetime time.Duration) *Invitation {
	return must(ParseInvitation(must(m.Invite(m.t.Context(), role, lifetime)).String()))
}

func (m member) syncWith(peer string) error {
	_, err := m.Sync(m.t.Context(), peer, Both)
	return err
}

func (m member) awaits(row string) {
	m.t.Helper()
	eventually(m.t, "row "+row, func() bool { return m.has(row) })
}

func cloneBy(ctx context.Context, i *Invitation, key *Key, name string) (*memoryStore, error) {
	store := newMemoryStore()
	return store, Clone(ctx, i, key, Name{Text: name, Exact: true}, func(r io.Reader) error {
		_, err := store.Import(ctx, r)
		return err
	})
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func refused(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for end := time.Now().Add(30 * time.Second); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(end) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}
