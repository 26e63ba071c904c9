package stories_test

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/internal/replicatest"
)

// syncCases run with a as the peer, which they reach by the name that they are given.
var syncCases = map[string]func(g replicatest.Group, a string){
	"both ways": func(g replicatest.Group, a string) {
		g.Write("a", "DELETE FROM list")
		g.Write("b", "INSERT INTO note (body, list) VALUES ('filed', 1), ('loose', NULL)")
		got, err := g.Replica("b").Sync(g.T.Context(), a)
		if want := (synql.Result{Sent: 2, Received: 1, Conflicts: 1}); err != nil || got != want {
			g.T.Fatalf("got %+v, %v; want %+v", got, err, want)
		}
		g.Expect("a", "SELECT name, body FROM note JOIN list ON list = list.id", "inbox filed")
		g.Agree("a", "b")
	},
	"pull and push": func(g replicatest.Group, a string) {
		g.Note("a", "first")
		g.Note("b", "second")
		_, err := g.Replica("b").Pull(g.T.Context(), a)
		g.Must(err)
		g.Notes("a", "first")
		g.Note("a", "third")
		_, err = g.Replica("b").Push(g.T.Context(), a)
		g.Must(err)
		g.Notes("a", "first, second, third")
		g.Notes("b", "first, second")
	},
	"nothing to say writes nothing": func(g replicatest.Group, a string) {
		g.Must(g.TrySync("b", a))
		for _, name := range []string{"a", "b"} {
			app := g.App(name)
			var before, after int
			g.Must(app.QueryRow("PRAGMA data_version").Scan(&before))
			g.Must(g.TrySync("b", a))
			g.Must(errors.Join(app.QueryRow("PRAGMA data_version").Scan(&after), app.Close()))
			if before != after {
				g.T.Errorf("%s was written to", name)
			}
		}
	},
	"peers says who is behind": func(g replicatest.Group, a string) {
		g.Note("b", "first")
		g.Must(g.TrySync("b", a))
		if m := g.Member("b", "a"); !m.UpToDate || m.LastSeen.IsZero() || m.Self || m.Role != synql.Admin {
			g.T.Errorf("after a sync: %+v", m)
		}
		if g.Note("b", "second"); g.Member("b", "a").UpToDate {
			g.T.Error("a counts as up to date after a write")
		}
	},
	"a restored backup gets its later changes back": func(g replicatest.Group, a string) {
		g.Note("b", "kept")
		g.Must(g.TrySync("b", a))
		g.Copy("b", "backup")
		g.Note("b", "later")
		g.Must(g.TrySync("b", a))
		g.Copy("backup", "b")
		g.Note("b", "restored")
		g.Must(g.TrySync("b", a))
		g.Notes("a", "kept, later, restored")
		if g.Agree("a", "b"); !g.Member("b", "b").Self {
			g.T.Error("b is no longer itself")
		}
	},
	"a reader only receives": func(g replicatest.Group, a string) {
		if g.Try("reader", "INSERT INTO note (body) VALUES ('unwanted')") == nil {
			g.T.Fatal("a reader could write")
		}
		g.Note("a", "news")
		g.Must(g.TrySync("reader", a))
		g.Notes("reader", "news")
		if _, err := g.Replica("reader").Push(g.T.Context(), a); !strings.Contains(fmt.Sprint(err), "reader") {
			g.T.Errorf("push: got %v", err)
		}
	},
	"a revoked member is cut off": func(g replicatest.Group, a string) {
		g.Must(g.Replica("a").Revoke(g.T.Context(), "b"))
		g.Note("a", "secret")
		g.Note("b", "unwanted")
		g.Refused(g.TrySync("b", a), synql.ErrRevoked)
		g.Notes("a", "secret")
		g.Notes("b", "unwanted")
	},
	"another database is refused": func(g replicatest.Group, a string) {
		g.Write("other", "CREATE TABLE note (body)")
		g.Init("other", synql.InitOptions{})
		g.Refused(g.TrySync("other", a), synql.ErrOtherDatabase)
	},
}

func TestSyncOverFilesAndOverLibp2p(t *testing.T) {
	for name, run := range syncCases {
		for _, transport := range []string{"files", "libp2p"} {
			t.Run(name+"/"+transport, func(t *testing.T) {
				t.Parallel()
				g := replicatest.NewGroup(t)
				server := g.Serve("a")
				g.Join("b", synql.Writer)
				g.Join("reader", synql.Reader)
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
		g := replicatest.NewGroup(t)
		address := g.Serve("a").Addresses()[0]
		g.Clone("a", "b")
		g.Write(writer, `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 2000)
			INSERT INTO note (body) SELECT randomblob(1000) FROM n`)
		g.Refused(g.TrySync("b", cutAfter(t, address, 1_000_000)), synql.ErrUnreachable)
		other := map[string]string{"a": "b", "b": "a"}[writer]
		g.Expect(other, "SELECT count(*) FROM note", "0")
		g.Must(g.TrySync("b", "a"))
		g.Expect(other, "SELECT count(*) FROM note", "2000")
	}
}

func TestNoGoroutineOutlivesClose(t *testing.T) {
	before := goleak.IgnoreCurrent()
	g := replicatest.NewGroup(t)
	options := synql.ServeOptions{Listen: []string{"/ip4/127.0.0.1/tcp/0", "/ip4/127.0.0.1/udp/0/quic-v1"}, NoLAN: true, OfferRelay: true}
	hub, err := g.Replica("a").Serve(t.Context(), options)
	g.Must(err)
	g.Join("b", synql.Writer)
	g.Join("c", synql.Writer)
	options.OfferRelay, options.Relays = false, hub.Addresses()
	_, err = g.Replica("b").Serve(t.Context(), options)
	g.Must(err)
	changes := g.Replica("b").Subscribe(t.Context())
	g.Note("c", "hello")
	g.Must(g.TrySync("c", "a"))
	if got := <-changes; got[0].Table != "note" {
		t.Errorf("got %+v", got)
	}
	for _, name := range []string{"a", "b", "c"} {
		g.Close(name)
	}
	goleak.VerifyNone(t, before)
}

func TestManyServedReplicasConverge(t *testing.T) {
	t.Parallel()
	const writes = 6
	replicas := min(20, 8**seeds)
	g := replicatest.NewGroup(t)
	names := []string{"a"}
	g.Serve("a")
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
				_, err = replica.Serve(t.Context(), replicatest.Loopback)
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
		g.Eventually(name+" to have every note", func() bool { return g.Rows(name, "SELECT count(*) FROM note") == fmt.Sprint(replicas*writes) })
	}
	g.Agree(names...)
}
