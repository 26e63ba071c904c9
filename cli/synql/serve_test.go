//go:build unix

package main

import (
	"encoding/json"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

// The flags of serve on this machine alone: for tests of how it waits for pauses, and for the rest.
var (
	patient  = []string{"--listen", "/ip4/127.0.0.1/tcp/0", "--no-lan"}
	loopback = slices.Clip(append([]string{"--eager"}, patient...))
)

func TestServeEndsCleanlyOnASignal(t *testing.T) {
	t.Parallel()
	a := newMachine(t)
	a.found()
	for _, signal := range []os.Signal{syscall.SIGINT, syscall.SIGTERM} {
		served := a.serve(loopback...)
		check(t, served.Process.Signal(signal))
		if err := served.Wait(); err != nil {
			t.Errorf("on %s: %v", signal, err)
		}
	}
}

func TestKilledServeShowsWholeTransactionsAndCatchesUp(t *testing.T) {
	t.Parallel()
	const rounds, rows = 5, 4000
	a, b := newMachine(t), newMachine(t)
	a.found()
	served := []server{a.serve(loopback...), {}}
	b.join(a, "b", "writer")
	served[1] = b.serve(loopback...)
	random := rand.New(rand.NewPCG(1, 1))
	for round := range rounds {
		a.exec(`WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ?) INSERT INTO note (body) SELECT hex(randomblob(50)) FROM n`, rows)
		time.Sleep(time.Duration(random.IntN(150)) * time.Millisecond)
		served[round%2].kill()
		if !b.holds(`count(*) % ? = 0 FROM note`, rows) {
			t.Fatal("part of a transaction shows")
		}
		served[round%2] = []*machine{a, b}[round%2].serve(loopback...)
	}
	eventually(t, "b to catch up", func() bool { return b.holds(`count(*) = ? FROM note`, rounds*rows) })
	a.synql("check", "notes.db")
	b.synql("check", "notes.db")
}

func TestMembershipCommands(t *testing.T) {
	t.Parallel()
	a, b := newMachine(t), newMachine(t)
	fails := func(m *machine, code int, says string, args ...string) {
		t.Helper()
		if _, stderr, got := m.try(args...); got != code || !strings.Contains(stderr, says) {
			t.Errorf("synql %s: exit %d, %q; want exit %d, %q", strings.Join(args, " "), got, stderr, code, says)
		}
	}
	a.found()
	fails(a, 1, "synql serve", "invite", "notes.db", "--wait", "100ms")
	fails(a, 2, "role", "invite", "notes.db", "--role", "owner")
	fails(a, 2, "expires", "invite", "notes.db", "--expires", "-1h")
	fails(a, 1, "multiaddr", "serve", "notes.db", "--no-lan", "--listen", "127.0.0.1:80")
	served := a.serve(loopback...)
	fails(a, 1, "already", append([]string{"serve", "notes.db"}, loopback...)...)
	invitation := a.synql("invite", "notes.db")
	fails(b, 1, "cut short", "clone", invitation[:len(invitation)-9], "notes.db")
	b.synql("clone", invitation, "notes.db", "--name", "b")
	fails(b, 1, "used", "clone", invitation, "again.db")
	fails(b, 1, "admin", "invite", "notes.db")
	fails(b, 1, "admin", "revoke", "notes.db", "notes")
	fails(b, 1, "in use", "serve", "notes.db", "--no-lan", "--listen", served.addresses()[0])

	b.synql("sync", "notes.db", served.addresses()[0])
	var members []struct {
		Name, Role string
		Self       bool
		UpToDate   bool `json:"up_to_date"`
	}
	check(t, json.Unmarshal([]byte(b.synql("peers", "notes.db", "--json")), &members))
	if len(members) != 2 || !members[0].Self || members[0].Role != "writer" || members[1].Name != "notes" || !members[1].UpToDate {
		t.Errorf("peers: %+v", members)
	}

	served.kill()
	fails(b, 75, "no answer", "sync", "notes.db", "--wait", "100ms")
	if status := b.synql("status", "notes.db"); !strings.Contains(status, "no answer") {
		t.Errorf("status does not show the last error:\n%s", status)
	}
	a.serve(loopback...)
	fails(a, 1, "nobody", "revoke", "notes.db", "nobody")
	a.synql("revoke", "notes.db", "b")
	fails(b, 1, "revoked", "sync", "notes.db")
}

func servedPair(b *testing.B) (one, other *machine, served server) {
	one, other = newMachine(b), newMachine(b)
	one.found()
	served = one.serve(loopback...)
	other.join(one, "other", "writer")
	other.serve(loopback...)
	other.tell(one, "connected")
	return one, other, served
}

// BenchmarkLiveLatency times a commit by this process until it shows in the other replica.
func BenchmarkLiveLatency(b *testing.B) {
	b.Run("busy", func(b *testing.B) { latency(b, 100*time.Millisecond) })
	b.Run("dozing", func(b *testing.B) { latency(b, 1200*time.Millisecond) })
}

func latency(b *testing.B, pause time.Duration) {
	one, other, _ := servedPair(b)
	writer, reader := one.open(), other.open()
	var times []time.Duration
	for n := range 40 * b.N {
		time.Sleep(pause + time.Duration(n*7%50)*time.Millisecond) // out of step with any poll
		_, err := writer.Exec(`UPDATE note SET body = ?`, n)
		check(b, err)
		began := time.Now()
		for shown := false; !shown; time.Sleep(500 * time.Microsecond) {
			check(b, reader.QueryRow(`SELECT body = ? FROM note`, n).Scan(&shown))
		}
		times = append(times, time.Since(began))
	}
	check(b, writer.Close())
	check(b, reader.Close())
	slices.Sort(times)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(times[len(times)/2].Seconds()*1000, "median-ms")
	b.ReportMetric(times[len(times)*95/100].Seconds()*1000, "p95-ms")
}

// BenchmarkIdleServe counts all of the process's time, its start included, over a minute.
func BenchmarkIdleServe(b *testing.B) {
	_, _, served := servedPair(b)
	b.ResetTimer()
	time.Sleep(time.Duration(b.N) * time.Minute)
	served.kill()
	used := served.ProcessState.UserTime() + served.ProcessState.SystemTime()
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(100*used.Seconds()/b.Elapsed().Seconds(), "%core")
}
