//go:build unix

package main

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/synql-go/synql/internal/replicatest"
)

// bench is a machine whose files a World can read and write.
type bench struct {
	*machine
	*replicatest.World
}

func newBench(t testing.TB) bench {
	w := replicatest.New(t)
	return bench{&machine{t: t, folder: w.Dir}, w}
}

// rowsOf returns a statement that inserts rows made from i, which counts from 1.
func rowsOf(table, values string, rows int) string {
	return fmt.Sprintf("WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < %d) INSERT INTO %s SELECT %s FROM n;", rows, table, values)
}

const ledger = "CREATE TABLE entry (id INTEGER PRIMARY KEY, amount INT, memo TEXT);"

// entries is one transaction whose amounts add up to nothing.
func entries(rows int) string { return rowsOf("entry", "NULL, i % 2 * 2 - 1, hex(zeroblob(40))", rows) }

// killUntilDone kills a command ever later, at random moments, until one run gets to its end.
func (b bench) killUntilDone(rng *rand.Rand, done func() bool, args ...string) {
	for delay := 10 * time.Millisecond; !done(); delay += time.Duration(rng.Int64N(int64(delay))) {
		cmd := b.command(args...)
		b.Must(cmd.Start())
		timer := time.AfterFunc(delay, func() { _ = cmd.Process.Kill() }) // it may have ended
		err := cmd.Wait()
		if timer.Stop(); cmd.ProcessState.Exited() && (err != nil || !done()) {
			b.t.Fatalf("%s ended without doing its job: %v", args, err)
		}
	}
}

func TestKilledCommandsAreFinishedByRunningThemAgain(t *testing.T) {
	for seed, mode := range []string{"WAL", "DELETE"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			b, rng := newBench(t), rand.New(rand.NewPCG(uint64(seed), 9))
			const rows = 6000
			// whole fails unless the file has whole transactions, and returns how many.
			whole := func(name string) string {
				b.Expect(name, "PRAGMA integrity_check", "ok")
				b.Expect(name, fmt.Sprintf("SELECT sum(amount), count(*) %% %d FROM entry", rows), "0 0")
				return b.Rows(name, fmt.Sprintf("SELECT count(*) / %d FROM entry", rows))
			}
			isReplica := func(name string) bool {
				return whole(name) != "" && b.Rows(name, "SELECT name FROM sqlite_schema WHERE name GLOB '_synql*'") != ""
			}
			b.Write("a", "PRAGMA journal_mode = "+mode+";"+ledger+entries(rows))
			b.killUntilDone(rng, func() bool { return isReplica("a") }, "init", "a.db")
			b.killUntilDone(rng, func() bool { _, err := os.Stat(b.Path("b")); return err == nil }, "clone", "a.db", "b.db")
			b.Write("a", entries(rows))
			b.Write("b", entries(rows))
			b.killUntilDone(rng, func() bool { return whole("a")+whole("b") == "33" }, "sync", "a.db", "b.db")
			b.synql("check", "a.db")
			b.synql("check", "b.db")
			b.killUntilDone(rng, func() bool { return !isReplica("b") }, "deinit", "b.db", "--yes")
			if whole("b") != "3" {
				t.Fatal("deinit lost rows")
			}
		})
	}
}

func TestAFullDiskLosesNothing(t *testing.T) {
	t.Parallel()
	b := newBench(t)
	b.Write("a", ledger+entries(4000))
	// To a process, a limit on the size of its files is a disk that is full.
	full := &machine{t: t, folder: b.Dir, prefix: []string{"sh", "-c", `ulimit -f 600; exec "$@"`, "sh"}}
	refused := func(args ...string) {
		if _, stderr, code := full.try(args...); code != 1 || !strings.Contains(stderr, ".db") || !strings.Contains(stderr, "disk") {
			t.Fatalf("%s: exit %d: %s", args, code, stderr)
		}
	}
	refused("init", "a.db")
	b.Expect("a", "SELECT name FROM sqlite_schema", "entry")
	b.synql("init", "a.db")
	refused("clone", "a.db", "b.db")
	if left, _ := filepath.Glob(filepath.Join(b.Dir, "*b.db*")); len(left) > 0 {
		t.Fatalf("the clone left %s", left)
	}
	b.synql("clone", "a.db", "b.db")
	b.Write("a", entries(4000))
	if _, stderr, _ := full.try("pull", "b.db", "a.db"); !strings.Contains(stderr, "before it can give them") {
		t.Errorf("a source with no room for its seal: %s", stderr)
	}
	b.synql("status", "a.db")
	refused("pull", "b.db", "a.db")
	b.Expect("b", "SELECT count(*) FROM entry", "4000")
	b.synql("pull", "b.db", "a.db")
	b.synql("check", "b.db")
	b.Expect("b", "SELECT count(*) FROM entry", "8000")
}

func TestTwoCommandsAndTheApplicationShareAFile(t *testing.T) {
	t.Parallel()
	b := newBench(t)
	b.Write("a", "PRAGMA journal_mode = WAL;"+ledger)
	b.synql("init", "a.db")
	const rounds = 6
	var group sync.WaitGroup
	for _, name := range []string{"b", "c"} {
		b.synql("clone", "a.db", name+".db")
	}
	for _, name := range []string{"a", "b", "c"} {
		group.Go(func() {
			for range rounds {
				if err := b.Try(name, entries(100)); err != nil {
					t.Error(err)
				}
				if name == "a" {
					time.Sleep(30 * time.Millisecond)
				} else if _, stderr, code := b.try("sync", "a.db", name+".db"); code != 0 {
					t.Error(stderr)
				}
			}
		})
	}
	group.Wait()
	for _, name := range []string{"b", "c", "b"} {
		b.synql("sync", "a.db", name+".db")
	}
	for _, name := range []string{"a", "b", "c"} {
		b.synql("check", name+".db")
		b.Expect(name, "SELECT count(*), sum(amount) FROM entry", fmt.Sprint(3*rounds*100, " 0"))
	}
}
