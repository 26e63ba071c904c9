package stories_test

import (
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/internal/replicatest"
	"github.com/synql-go/synql/internal/store"
	"github.com/synql-go/synql/p2p/exchange"
)

// sharedNote is a text column on two replicas.
type sharedNote struct {
	testing.TB
	writer, peer *synql.Replica
	from, to     *store.File // the same two
	text         string
	rng          *rand.Rand
}

func (n *sharedNote) must(err error) {
	n.Helper()
	if err != nil {
		n.Fatal(err)
	}
}

func newSharedNote(tb testing.TB, size int) *sharedNote {
	n := &sharedNote{TB: tb, rng: rand.New(rand.NewPCG(1, 0))}
	var text strings.Builder
	for text.Len() < size {
		text.WriteString(n.word())
	}
	n.text = text.String()
	w := replicatest.New(tb)
	w.Write("a", "PRAGMA journal_mode = WAL; CREATE TABLE note(id INTEGER PRIMARY KEY, body TEXT); INSERT INTO note VALUES(1, '"+n.text+"')")
	w.Init("a", synql.InitOptions{Merge: []string{"note.body=text"}})
	w.Clone("a", "b")
	n.writer, n.peer, n.from, n.to = w.Replica("a"), w.Replica("b"), openStore(w, "a"), openStore(w, "b")
	n.push()
	return n
}

func (n *sharedNote) word() string {
	b := make([]byte, 2+n.rng.IntN(7))
	for i := range b {
		b[i] = byte('a' + n.rng.IntN(26))
	}
	return string(b) + " "
}

// edit replaces up to cut bytes somewhere, and returns how long the seal took.
func (n *sharedNote) edit(cut int, put string) time.Duration {
	at := n.rng.IntN(len(n.text) + 1)
	n.text = n.text[:at] + put + n.text[min(at+cut, len(n.text)):]
	_, err := n.writer.DB().ExecContext(n.Context(), "UPDATE note SET body = ?", n.text)
	n.must(err)
	start := time.Now()
	_, err = n.from.Version(n.Context())
	n.must(err)
	return time.Since(start)
}

// push returns the bytes that the whole exchange took, both ways.
func (n *sharedNote) push() int64 {
	moved, err := exchange.SyncStores(n.Context(), n.from, n.to, exchange.Push)
	n.must(err)
	var arrived string
	n.must(n.peer.DB().QueryRowContext(n.Context(), "SELECT body FROM note").Scan(&arrived))
	if arrived != n.text {
		n.Fatal("the peer shows another text")
	}
	return moved.BytesSent + moved.BytesReceived
}

// stateSize returns the bytes of all pages of synql's own tables.
func (n *sharedNote) stateSize() (size int) {
	n.must(n.writer.DB().QueryRowContext(n.Context(), "SELECT sum(pgsize) FROM dbstat WHERE name GLOB '*_synql_*'").Scan(&size))
	return size
}

func TestAWordOfAMegabyteSendsUnderAKilobyte(t *testing.T) {
	n := newSharedNote(t, 1<<20)
	for range 3 {
		n.edit(6, n.word())
		if sent := n.push(); sent >= 1000 {
			t.Errorf("the exchange took %d bytes", sent)
		}
	}
}

func BenchmarkTextWordInMegabyte(b *testing.B) {
	n := newSharedNote(b, 1<<20)
	var sealing time.Duration
	var most int64
	for b.Loop() {
		sealing += n.edit(6, n.word())
		most = max(most, n.push())
	}
	b.ReportMetric(sealing.Seconds()*1000/float64(b.N), "ms/seal")
	b.ReportMetric(float64(most), "most-sent-B")
}

func BenchmarkTextTenThousandEdits(b *testing.B) {
	for name, next := range map[string]func(n *sharedNote) (cut int, put string){
		"letters": func(n *sharedNote) (int, string) { return 0, n.word()[:1] },
		"words": func(n *sharedNote) (int, string) {
			if n.rng.IntN(3) == 0 {
				return 6, ""
			}
			return 0, n.word()
		},
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				n := newSharedNote(b, 0)
				before, typed := n.stateSize(), 0
				var last time.Duration
				for i := range 10_000 {
					cut, put := next(n)
					took := n.edit(cut, put)
					if typed += len(put); i >= 9900 {
						last += took
					}
				}
				n.push()
				b.ReportMetric(float64(n.stateSize()-before)/float64(typed), "state/typed")
				b.ReportMetric(last.Seconds()*10, "ms/last-seals")
			}
		})
	}
}
