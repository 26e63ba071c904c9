package synql_test

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/internal/replicatest"
)

var loopback = synql.ServeOptions{Listen: []string{"/ip4/127.0.0.1/tcp/0"}, NoLAN: true}

// group is a world that starts with one replica, a.
type group struct{ *replicatest.World }

func newGroup(t *testing.T) group {
	g := group{replicatest.New(t)}
	g.Write("a", `PRAGMA journal_mode = WAL;
		CREATE TABLE list (id INTEGER PRIMARY KEY, name TEXT UNIQUE, hits INT);
		CREATE TABLE note (id INTEGER PRIMARY KEY, body, list INT REFERENCES list);
		INSERT INTO list VALUES (1, 'inbox', 0)`)
	g.Init("a", synql.InitOptions{})
	return g
}

func (g group) serve(name string) *synql.Server {
	g.T.Helper()
	server, err := g.Replica(name).Serve(g.T.Context(), loopback)
	g.Must(err)
	return server
}

func (g group) invite(name string, role synql.Role) string {
	g.T.Helper()
	invitation, err := g.Replica(name).Invite(g.T.Context(), synql.InviteOptions{Role: role})
	g.Must(err)
	return invitation
}

// join clones a, which must be served, by invitation.
func (g group) join(name string, role synql.Role) {
	g.T.Helper()
	g.Must(synql.Clone(g.T.Context(), g.invite("a", role), g.Path(name), synql.CloneOptions{}, g.Option()))
}

func (g group) note(name, body string) {
	g.T.Helper()
	g.Write(name, "INSERT INTO note (body) VALUES ('"+body+"')")
}

func (g group) notes(name, want string) {
	g.T.Helper()
	g.Expect(name, "SELECT body FROM note", want)
}

func (g group) trySync(name, peer string) error {
	_, err := g.Replica(name).Sync(g.T.Context(), peer)
	return err
}

func (g group) refused(err, want error) {
	g.T.Helper()
	if !errors.Is(err, want) {
		g.T.Fatalf("got %v, want %v", err, want)
	}
}

func (g group) eventually(what string, holds func() bool) {
	g.T.Helper()
	for end := time.Now().Add(time.Minute); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(end) {
			g.T.Fatalf("gave up waiting for %s", what)
		}
	}
}

func (g group) member(name, other string) synql.Member {
	g.T.Helper()
	members, err := g.Replica(name).Peers(g.T.Context())
	g.Must(err)
	at := slices.IndexFunc(members, func(m synql.Member) bool { return m.Name == other })
	if at < 0 {
		g.T.Fatalf("%s does not know %s: %+v", name, other, members)
	}
	return members[at]
}

// syncCases run with a as the peer, which they reach by the name that they are given.
var syncCases = map[string]func(g group, a string){
	"both ways": func(g group, a string) {
		g.Write("a", "DELETE FROM list")
		g.Write("b", "INSERT INTO note (body, list) VALUES ('filed', 1), ('loose', NULL)")
		got, err := g.Replica("b").Sync(g.T.Context(), a)
		if want := (synql.Result{Sent: 2, Received: 1, Conflicts: 1}); err != nil || got != want {
			g.T.Fatalf("got %+v, %v; want %+v", got, err, want)
		}
		g.Expect("a", "SELECT name, body FROM note JOIN list ON list = list.id", "inbox filed")
		g.Agree("a", "b")
	},
	"pull and push": func(g group, a string) {
		g.note("a", "first")
		g.note("b", "second")
		_, err := g.Replica("b").Pull(g.T.Context(), a)
		g.Must(err)
		g.notes("a", "first")
		g.note("a", "third")
		_, err = g.Replica("b").Push(g.T.Context(), a)
		g.Must(err)
		g.notes("a", "first, second, third")
		g.notes("b", "first, second")
	},
	"nothing to say writes nothing": func(g group, a string) {
		g.Must(g.trySync("b", a))
		for _, name := range []string{"a", "b"} {
			app := g.App(name)
			var before, after int
			g.Must(app.QueryRow("PRAGMA data_version").Scan(&before))
			g.Must(g.trySync("b", a))
			g.Must(errors.Join(app.QueryRow("PRAGMA data_version").Scan(&after), app.Close()))
			if before != after {
				g.T.Errorf("%s was written to", name)
			}
		}
	},
	"peers says who is behind": func(g group, a string) {
		g.note("b", "first")
		g.Must(g.trySync("b", a))
		if m := g.member("b", "a"); !m.UpToDate || m.LastSeen.IsZero() || m.Self || m.Role != synql.Admin {
			g.T.Errorf("after a sync: %+v", m)
		}
		if g.note("b", "second"); g.member("b", "a").UpToDate {
			g.T.Error("a counts as up to date after a write")
		}
	},
	"a restored backup gets its later changes back": func(g group, a string) {
		g.note("b", "kept")
		g.Must(g.trySync("b", a))
		g.Copy("b", "backup")
		g.note("b", "later")
		g.Must(g.trySync("b", a))
		g.Copy("backup", "b")
		g.note("b", "restored")
		g.Must(g.trySync("b", a))
		g.notes("a", "kept, later, restored")
		if g.Agree("a", "b"); !g.member("b", "b").Self {
			g.T.Error("b is no longer itself")
		}
	},
	"a reader only receives": func(g group, a string) {
		if g.Try("reader", "INSERT INTO note (body) VALUES ('unwanted')") == nil {
			g.T.Fatal("a reader could write")
		}
		g.note("a", "news")
		g.Must(g.trySync("reader", a))
		g.notes("reader", "news")
		if _, err := g.Replica("reader").Push(g.T.Context(), a); !strings.Contains(fmt.Sprint(err), "reader") {
			g.T.Errorf("push: got %v", err)
		}
	},
	"a revoked member is cut off": func(g group, a string) {
		g.Must(g.Replica("a").Revoke(g.T.Context(), "b"))
		g.note("a", "secret")
		g.note("b", "unwanted")
		g.refused(g.trySync("b", a), synql.ErrRevoked)
		g.notes("a", "secret")
		g.notes("b", "unwanted")
	},
	"another database is refused": func(g group, a string) {
		g.Write("other", "CREATE TABLE note (body)")
		g.Init("other", synql.InitOptions{})
		g.refused(g.trySync("other", a), synql.ErrOtherDatabase)
	},
}

func TestSyncOverFilesAndOverLibp2p(t *testing.T) {
	for name, run := range syncCases {
		for _, transport := range []string{"files", "libp2p"} {
			t.Run(name+"/"+transport, func(t *testing.T) {
				t.Parallel()
				g := newGroup(t)
				server := g.serve("a")
				g.join("b", synql.Writer)
				g.join("reader", synql.Reader)
				peer := server.Addresses()[0]
				if transport == "files" {
					g.Must(server.Close())
					peer = g.Path("a")
				}
				run(g, peer)
			})
		}
	}
}

// cutAfter returns the address of a proxy that hangs up once limit bytes have gone either way.
func cutAfter(t *testing.T, address string, limit int64) string {
	parts := strings.Split(address, "/") // "", ip4, host, tcp, port, p2p, id
	target := net.JoinHostPort(parts[2], parts[4])
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		near, err := listener.Accept()
		if err != nil {
			return
		}
		far, err := net.Dial("tcp", target)
		if err != nil {
			return
		}
		carry := func(to, from net.Conn) {
			_, _ = io.CopyN(to, from, limit)
			_, _ = to.Close(), from.Close()
		}
		go carry(near, far)
		carry(far, near)
	}()
	_, parts[4], _ = net.SplitHostPort(listener.Addr().String())
	return strings.Join(parts, "/")
}

func TestConnectionCutInMidDeltaChangesNothing(t *testing.T) {
	t.Parallel()
	for _, writer := range []string{"a", "b"} {
		g := newGroup(t)
		address := g.serve("a").Addresses()[0]
		g.Clone("a", "b")
		g.Write(writer, `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 2000)
			INSERT INTO note (body) SELECT randomblob(1000) FROM n`)
		g.refused(g.trySync("b", cutAfter(t, address, 1_000_000)), synql.ErrUnreachable)
		other := map[string]string{"a": "b", "b": "a"}[writer]
		g.Expect(other, "SELECT count(*) FROM note", "0")
		g.Must(g.trySync("b", "a"))
		g.Expect(other, "SELECT count(*) FROM note", "2000")
	}
}

func TestNoGoroutineOutlivesClose(t *testing.T) {
	before := goleak.IgnoreCurrent()
	g := newGroup(t)
	options := synql.ServeOptions{Listen: []string{"/ip4/127.0.0.1/tcp/0", "/ip4/127.0.0.1/udp/0/quic-v1"}, NoLAN: true, OfferRelay: true}
	hub, err := g.Replica("a").Serve(t.Context(), options)
	g.Must(err)
	g.join("b", synql.Writer)
	g.join("c", synql.Writer)
	options.OfferRelay, options.Relays = false, hub.Addresses()
	_, err = g.Replica("b").Serve(t.Context(), options)
	g.Must(err)
	changes := g.Replica("b").Subscribe(t.Context())
	g.note("c", "hello")
	g.Must(g.trySync("c", "a"))
	if got := <-changes; got[0].Table != "note" {
		t.Errorf("got %+v", got)
	}
	for _, name := range []string{"a", "b", "c"} {
		g.Close(name)
	}
	goleak.VerifyNone(t, before)
}

func TestTwentyServedReplicasConverge(t *testing.T) {
	t.Parallel()
	const replicas, writes = 20, 6
	g := newGroup(t)
	names := []string{"a"}
	g.serve("a")
	for i := 1; i < replicas; i++ {
		names = append(names, fmt.Sprint("r", i))
		g.Clone(names[i/2], names[i]) // so that some have not heard of others
	}
	g.Close("a")

	var all sync.WaitGroup
	for i, name := range names {
		random := rand.New(rand.NewPCG(1, uint64(i)))
		var replica *synql.Replica
		start := func() (err error) {
			if replica, err = synql.Open(g.Path(name), g.Option()); err == nil {
				_, err = replica.Serve(t.Context(), loopback)
			}
			return err
		}
		g.Must(start())
		t.Cleanup(func() { g.Must(replica.Close()) })
		all.Go(func() {
			for n := range writes {
				time.Sleep(time.Duration(random.IntN(400)) * time.Millisecond)
				restart := random.IntN(writes) == 0
				var err error
				if restart {
					err = replica.Close()
				}
				err = errors.Join(err, g.Try(name, fmt.Sprintf(`BEGIN IMMEDIATE;
					INSERT INTO note (body, list) VALUES ('%s-%d', (SELECT id FROM list WHERE name = 'inbox'));
					INSERT OR IGNORE INTO list (name) VALUES ('list %d'); UPDATE list SET hits = %d; COMMIT`, name, n, n, random.Int64())))
				if restart {
					err = errors.Join(err, start())
				}
				if err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	all.Wait()
	// Each transaction has one note, so a replica with all the notes has everything.
	for _, name := range names {
		g.eventually(name+" to have every note", func() bool { return g.Rows(name, "SELECT count(*) FROM note") == fmt.Sprint(replicas*writes) })
	}
	g.Agree(names...)
}
