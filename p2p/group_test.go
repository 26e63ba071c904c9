package p2p

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/synql-go/synql/p2p/exchange"
	"github.com/synql-go/synql/p2p/internal/codec"
	"github.com/synql-go/synql/p2p/internal/p2ptest"
	"github.com/synql-go/synql/p2p/member"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// bigRow takes many frames.
var bigRow = strings.Repeat("x", 20*64<<10)

var loopback = Options{Listen: []string{"/ip4/127.0.0.1/tcp/0"}, NoLAN: true}

// replica is a node on a store in memory.
type replica struct {
	*Node
	*p2ptest.Store
	t *testing.T
}

func newReplica(t *testing.T, store *p2ptest.Store, key *member.Key) replica {
	t.Helper()
	check(t, key.Save(member.Keyring(t.TempDir()), "/replica.db"))
	node := NewNode(store, key, slog.New(slog.DiscardHandler))
	t.Cleanup(func() { check(t, node.Close()) })
	return replica{Node: node, Store: store, t: t}
}

func found(t *testing.T) replica {
	store, key := p2ptest.NewStore(), member.NewKey()
	store.FounderID = key.ID()
	a := newReplica(t, store, key)
	a.Write(p2ptest.Change{Record: key.Founding(store.ID, member.Name{Text: "a"})})
	return a
}

func (m replica) roster() *member.Roster { return codec.Must(m.Roster(m.t.Context())) }

func (m replica) admit(key *member.Key, name string, role member.Role) {
	m.Write(p2ptest.Change{Record: codec.Must(m.roster().Admission(m.key, key.ID(), member.Name{Text: name}, role))})
}

func (m replica) revoke(name string) {
	m.Write(p2ptest.Change{Record: codec.Must(m.roster().Revocation(m.key, codec.Must(m.roster().Find(name))))})
}

// copy returns a replica with m's changes and a key that nobody has admitted.
func (m replica) copy() replica {
	store := p2ptest.NewStore()
	store.FounderID, store.Log = m.FounderID, m.CopyLog()
	return newReplica(m.t, store, member.NewKey())
}

func (m replica) clone(name string, role member.Role) replica {
	c := m.copy()
	m.admit(c.key, name, role)
	c.copyFrom(m)
	return c
}

func (m replica) copyFrom(from replica) {
	codec.Must(exchange.SyncStores(m.t.Context(), m.Store, from.Store, exchange.Pull))
}

func (m replica) serve(o Options) *Server {
	m.t.Helper()
	server, err := m.Serve(m.t.Context(), o)
	check(m.t, err)
	return server
}

func (m replica) invite(role member.Role, lifetime time.Duration) *member.Invitation {
	return codec.Must(member.ParseInvitation(codec.Must(m.Invite(m.t.Context(), role, lifetime)).String()))
}

func (m replica) syncWith(peer string) error {
	_, err := m.Sync(m.t.Context(), peer, exchange.Both)
	return err
}

func (m replica) awaits(row string) {
	m.t.Helper()
	eventually(m.t, "row "+row, func() bool { return m.Has(row) })
}

func cloneBy(ctx context.Context, i *member.Invitation, key *member.Key, name string) (*p2ptest.Store, error) {
	store := p2ptest.NewStore()
	return store, Clone(ctx, i, key, member.Name{Text: name, Exact: true}, 0, func(r io.Reader) error {
		_, err := store.Import(ctx, r)
		return err
	})
}

func discard(r io.Reader) error {
	_, err := io.Copy(io.Discard, r)
	return err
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

type lockedBuffer struct {
	mu   sync.Mutex
	text []byte
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.text = append(b.text, p...)
	return len(p), nil
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return string(b.text)
}
