package antidote_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/synql-go/synql"
)

// BenchmarkHeldWrite times updates whose lock or rights are here, in
// turn with those of a Synql table that has the same columns and CHECKs, and no merge type.
func BenchmarkHeldWrite(b *testing.B) {
	w := newWorld(b)
	const rows = " WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i < 999) SELECT i, 0, 1000000000 FROM n;"
	w.Write("s", "PRAGMA journal_mode = WAL; CREATE TABLE t(k INTEGER PRIMARY KEY, v INT CHECK (v >= 0), n INT CHECK (n >= 0)); INSERT INTO t"+rows)
	w.Init("s", synql.InitOptions{})
	w.aql("a", "CREATE UPDATE_WINS TABLE t(k INTEGER PRIMARY KEY, v INT CHECK (v >= 0), n INT ADDITIVE CHECK (n >= 0)); INSERT INTO t"+rows)
	w.Clone("a", "b", "c")
	w.addDCs("b", "c")
	for _, held := range [][2]string{{"lock", "UPDATE t SET v = v + 1 WHERE k = ?"}, {"rights", "UPDATE t SET n = n - 1 WHERE k = ?"}} {
		b.Run(held[0]+"/Exec", func(b *testing.B) {
			w.compare(b, func(name string, i int) { w.exec(name, held[1], i%1000) })
		})
		b.Run(held[0]+"/program", func(b *testing.B) {
			w.compare(b, func(name string, i int) {
				_, err := w.Replica(name).DB().Exec(held[1], i%1000)
				w.Must(err)
			})
		})
		b.Run(held[0]+"/program-1000-rows", func(b *testing.B) {
			w.compare(b, func(name string, _ int) {
				_, err := w.Replica(name).DB().Exec(held[1]+" OR 1", 0)
				w.Must(err)
			})
		})
		b.Run(held[0]+"/Exec-1000-rows", func(b *testing.B) {
			w.compare(b, func(name string, _ int) { w.exec(name, held[1]+" OR 1", 0) })
		})
	}
}

func (w world) compare(b *testing.B, write func(name string, i int)) {
	times := map[string][]time.Duration{}
	for i := 0; b.Loop(); i++ {
		for _, name := range []string{"a", "s"} {
			start := time.Now()
			write(name, i)
			times[name] = append(times[name], time.Since(start))
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median(times["a"]).Seconds()*1000, "median-ms")
	b.ReportMetric(float64(median(times["a"]))/float64(median(times["s"])), "x-unguarded")
}

func median(times []time.Duration) time.Duration {
	slices.Sort(times)
	return times[len(times)/2]
}

// dc is a serving replica, and counts the rounds in which its transactions ask others.
type dc struct {
	*synql.Replica
	slog.Handler
	rounds atomic.Int64
}

func (*dc) Enabled(context.Context, slog.Level) bool { return true }

func (d *dc) Handle(_ context.Context, r slog.Record) error {
	if r.Message == "asking for locks or rights" {
		d.rounds.Add(1)
	}
	return nil
}

// threeDCs serves a schema, with a delay on the way to each DC and back.
func threeDCs(t testing.TB, schema string, roundTrip time.Duration) (dcs []*dc) {
	w, names := newWorld(t), []string{"a", "b", "c"}
	w.aql("a", schema)
	w.Clone("a", "b", "c")
	w.addDCs("b", "c")
	w.Settle(names...)
	var addresses []string
	for _, name := range names {
		d := &dc{Handler: slog.DiscardHandler}
		replica, err := synql.Open(w.Path(name), w.Option(), synql.WithLogger(slog.New(d)))
		w.Must(err)
		t.Cleanup(func() { w.Must(replica.Close()) })
		server, err := replica.Serve(t.Context(), synql.ServeOptions{Listen: []string{"/ip4/127.0.0.1/tcp/0"}, NoLAN: true, Eager: true})
		w.Must(err)
		d.Replica = replica
		dcs, addresses = append(dcs, d), append(addresses, w.delayed(server.Addresses()[0], roundTrip/2))
	}
	var dials sync.WaitGroup // all at once, before any can learn a direct address
	for i, d := range dcs {
		dials.Go(func() {
			if _, err := d.Sync(t.Context(), addresses[(i+1)%3]); err != nil {
				t.Error(err)
			}
		})
	}
	dials.Wait()
	for i, d := range slices.Concat(dcs, dcs) {
		start := time.Now()
		_, err := d.Sync(t.Context(), names[(i+1)%3])
		if w.Must(err); time.Since(start) < roundTrip {
			t.Fatal("a DC has found a way round the delay")
		}
	}
	return dcs
}

// delayed returns the multiaddr of a proxy for a server on loopback.
func (w world) delayed(address string, delay time.Duration) string {
	port := strings.Split(address, "/")[4]
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	w.Must(err)
	w.T.Cleanup(func() { w.Must(listener.Close()) })
	forward := func(to, from net.Conn) {
		defer func() { _ = to.Close() }() // so that the other direction ends too
		for earlier := new(sync.WaitGroup); ; {
			data := make([]byte, 1<<14)
			n, err := from.Read(data)
			if err != nil {
				return
			}
			before, this := earlier, new(sync.WaitGroup)
			this.Go(func() {
				time.Sleep(delay)
				before.Wait()
				_, _ = to.Write(data[:n]) // the next read fails too
			})
			earlier = this
		}
	}
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			if server, err := net.Dial("tcp", "127.0.0.1:"+port); err == nil {
				go forward(server, client)
				go forward(client, server)
			}
		}
	}()
	return strings.Replace(address, "/tcp/"+port, fmt.Sprint("/tcp/", listener.Addr().(*net.TCPAddr).Port), 1)
}

const twoLocks = `CREATE UPDATE_WINS TABLE t(k INT PRIMARY KEY, v INT); INSERT INTO t VALUES (0, 0), (1, 0), (2, 0)`

// askBoth times a write on the first DC, once each of the others has one of its locks.
func askBoth(t testing.TB, dcs []*dc) (took time.Duration, rounds int64) {
	write := func(d *dc, statement string, args ...any) {
		if _, _, err := d.Exec(t.Context(), statement, args...); err != nil {
			t.Fatal(err)
		}
	}
	for k, d := range dcs[1:] {
		write(d, "UPDATE t SET v = v + 1 WHERE k = ?", k)
	}
	start, before := time.Now(), dcs[0].rounds.Load()
	write(dcs[0], "UPDATE t SET v = v + 1 WHERE k < 2")
	return time.Since(start), dcs[0].rounds.Load() - before
}

func TestAWriteAsksAllHoldersInOneRoundAndThenNone(t *testing.T) {
	t.Parallel()
	dcs := threeDCs(t, twoLocks, 0)
	_, rounds := askBoth(t, dcs)
	if _, _, err := dcs[0].Exec(t.Context(), "UPDATE t SET v = 0"); err != nil || rounds != 1 || dcs[0].rounds.Load() != 1 {
		t.Errorf("%d rounds, then %d in all: %v", rounds, dcs[0].rounds.Load(), err)
	}
}

func TestStatementsThatShowNothingAskTogether(t *testing.T) {
	t.Parallel()
	dcs := threeDCs(t, twoLocks, 0)
	const writes = "UPDATE t SET v = v + 1 WHERE k = 0;\n UPDATE t SET v = v + 1 WHERE k = 1;\n"
	_, _, err := dcs[1].Exec(t.Context(), writes+"INSERT INTO t VALUES (3, 0)")
	if rounds := dcs[1].rounds.Load(); err != nil || rounds != 1 {
		t.Errorf("%d rounds: %v", rounds, err)
	}
	script := "BEGIN;\n" + writes + "DELETE FROM t WHERE k = 1;\nCOMMIT"
	_, err = dcs[0].Sync(t.Context(), "b")
	if err := errors.Join(err, dcs[0].RunScript(t.Context(), strings.NewReader(script), synql.ScriptOptions{})); err != nil || dcs[0].rounds.Load() != 1 {
		t.Errorf("%d rounds: %v", dcs[0].rounds.Load(), err)
	}
}

func TestConcurrentDDLAndSequences(t *testing.T) {
	t.Parallel()
	dcs := threeDCs(t, "CREATE UPDATE_WINS TABLE t(k INT PRIMARY KEY)", 0)
	var all sync.WaitGroup
	for i, d := range dcs {
		all.Go(func() {
			for _, statement := range []string{
				"CREATE TABLE IF NOT EXISTS same(k INT PRIMARY KEY)", "INSERT INTO t(k) VALUES (sequential_id('t'))", "ALTER TABLE t ADD c# INT LWW",
				"INSERT INTO t(k) VALUES (sequential_id('t')); INSERT INTO t(k, c#) VALUES (sequential_id('t'), 1)",
			} {
				if _, _, err := d.Exec(t.Context(), strings.ReplaceAll(statement, "#", fmt.Sprint(i))); err != nil {
					t.Error(statement, err)
				}
			}
		})
	}
	all.Wait()
	for _, d := range dcs {
		_, synced := d.Sync(t.Context(), "")
		outcome, _, err := d.Exec(t.Context(), "SELECT count(*) n, max(k) last, sum(c0) + sum(c1) + sum(c2) marks FROM t LEFT JOIN same USING (k)")
		if got := fmt.Sprint(outcome.Rows, errors.Join(synced, err)); got != "[(n=9, last=9, marks=3)] <nil>" {
			t.Errorf("got %s", got)
		}
	}
}

// BenchmarkAskingWrite times a write that needs a lock from each of two other DCs.
func BenchmarkAskingWrite(b *testing.B) {
	const roundTrip = 500 * time.Millisecond
	dcs := threeDCs(b, twoLocks, roundTrip)
	var times []time.Duration
	for b.Loop() {
		took, _ := askBoth(b, dcs)
		times = append(times, took)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(median(times))/float64(roundTrip), "round-trips")
}

// BenchmarkEvenSales has three DCs sell a stock that starts with one of them, one by one and as fast as they can.
func BenchmarkEvenSales(b *testing.B) {
	const stock = 900
	for _, roundTrip := range []time.Duration{0, 100 * time.Millisecond} {
		b.Run(fmt.Sprint(roundTrip), func(b *testing.B) {
			var asked atomic.Int64
			dcs := threeDCs(b, "CREATE UPDATE_WINS TABLE t(k INT PRIMARY KEY, n INT ADDITIVE CHECK (n >= 0))", roundTrip)
			for k := 0; b.Loop(); k++ {
				_, stocked, err := dcs[0].Exec(b.Context(), "INSERT INTO t VALUES (?, ?)", k, stock)
				var sellers sync.WaitGroup
				for _, d := range dcs {
					sellers.Go(func() {
						err := errors.Join(err, d.Await(b.Context(), stocked))
						for sold := 0; sold < stock/3 && err == nil; sold++ {
							before := d.rounds.Load()
							_, _, err = d.Exec(b.Context(), "UPDATE t SET n = n - 1 WHERE k = ?", k)
							asked.Add(min(d.rounds.Load()-before, 1))
						}
						if err != nil {
							b.Error(err)
						}
					})
				}
				sellers.Wait()
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(100-100*float64(asked.Load())/float64(b.N*stock), "%-without-asking")
		})
	}
}
