//go:build unix

package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"
)

// These give the figures of docs/performance.md. Each is meant for -benchtime 1x.

const benchRows = 100_000

// A workload is a schema, and the SQL that fills it with about so many rows.
type workload struct {
	name, schema string
	fill         func(rows int) string
}

var (
	flat = workload{"flat", `PRAGMA journal_mode = WAL;
		CREATE TABLE item (id INTEGER PRIMARY KEY, title TEXT NOT NULL, body TEXT NOT NULL, score REAL, done INT, made INT);`,
		func(rows int) string {
			return rowsOf("item", "i, printf('item %x of many', i * 40503 % 65536), printf('%x %.60c', i * 2654435761, 'x'), i / 4.0, 0, 1700000000 + i", rows)
		}}
	related = workload{"related", `PRAGMA journal_mode = WAL;
		CREATE TABLE list (id INTEGER PRIMARY KEY, name TEXT UNIQUE);
		CREATE TABLE item (id INTEGER PRIMARY KEY, code TEXT UNIQUE, score INT, list INT REFERENCES list ON DELETE CASCADE);
		CREATE INDEX by_list ON item (list);
		CREATE TABLE pin (list INT REFERENCES list);`,
		func(rows int) string {
			return rowsOf("list", "i, 'l' || i", rows/10) + rowsOf("item", "i, 'c' || i, 0, (i + 9) / 10", rows)
		}}
)

func timed(work func()) float64 {
	began := time.Now()
	work()
	return time.Since(began).Seconds()
}

// cost runs the command, and returns its seconds and its peak memory in MB.
func (b bench) cost(args ...string) (seconds, memory float64) {
	cmd := b.command(args...)
	seconds = timed(func() {
		if output, err := cmd.CombinedOutput(); err != nil {
			b.t.Fatalf("%s: %v: %s", args, err, output)
		}
	})
	if usage, ok := cmd.ProcessState.SysUsage().(*syscall.Rusage); ok {
		if memory = float64(usage.Maxrss) / 1e6; runtime.GOOS != "darwin" {
			memory *= 1024
		}
	}
	return seconds, memory
}

// pair makes the replicas a and b, with no rows.
func (b bench) pair(schema string) {
	b.Write("a", schema)
	b.synql("init", "a.db")
	b.synql("clone", "a.db", "b.db")
}

// report gives a benchmark's own figures in place of its running time.
func report(b *testing.B, figures map[string]float64) {
	b.ReportMetric(0, "ns/op")
	for unit, figure := range figures {
		b.ReportMetric(figure, unit)
	}
}

// eachRow times a statement that runs once for every id, 1,000 to a transaction.
func (b bench) eachRow(statement string, args func(id int) []any) float64 {
	db := b.App("a")
	defer func() { b.Must(db.Close()) }()
	_, err := db.Exec("PRAGMA synchronous = NORMAL")
	b.Must(err)
	return timed(func() {
		for first := 1; first <= benchRows; first += 1000 {
			tx, err := db.Begin()
			b.Must(err)
			prepared, err := tx.Prepare(statement)
			b.Must(err)
			for id := first; id < first+1000; id++ {
				_, err = prepared.Exec(args(id)...)
				b.Must(err)
			}
			b.Must(tx.Commit())
		}
	})
}

// writesAndPulls measures one life of the flat table's rows.
func (b bench) writesAndPulls(pull func()) map[string]float64 {
	rng := rand.New(rand.NewPCG(1, 0))
	vocabulary := make([]string, 2000)
	for i := range vocabulary {
		vocabulary[i] = fmt.Sprintf("%x ", rng.Uint32()>>rng.UintN(24))
	}
	words := func(n int) (text string) {
		for range n {
			text += vocabulary[rng.IntN(len(vocabulary))]
		}
		return text
	}
	rows := make([][]any, benchRows+1)
	for id := range rows {
		rows[id] = []any{id, words(3), words(12), float64(id) / 4, 0, 1700000000 + id}
	}
	whole, key := func(id int) []any { return rows[id] }, func(id int) []any { return rows[id][:1] }
	costs := map[string]float64{"insert": b.eachRow("INSERT INTO item VALUES (?, ?, ?, ?, ?, ?)", whole), "pull-inserts": timed(pull)}
	var size float64
	_, err := fmt.Sscan(b.Rows("b", "SELECT page_count - freelist_count FROM pragma_page_count, pragma_freelist_count"), &size)
	b.Must(err)
	costs["size"], costs["update"] = size, b.eachRow("UPDATE item SET score = score + 1, done = 1 WHERE id = ?", key)
	costs["pull-updates"] = timed(pull)
	b.Expect("b", "SELECT sum(done) FROM item", fmt.Sprint(benchRows))
	costs["delete"] = b.eachRow("DELETE FROM item WHERE id = ?", key)
	return costs
}

// BenchmarkAgainstPlainSQLite takes the best of three runs of each. A plain
// pull is one INSERT ... SELECT between two files.
func BenchmarkAgainstPlainSQLite(b *testing.B) {
	plain, replicated := map[string]float64{}, map[string]float64{}
	keepBest := func(best, costs map[string]float64) {
		for what, cost := range costs {
			if best[what] == 0 || cost < best[what] {
				best[what] = cost
			}
		}
	}
	for range 3 * b.N {
		p, r := newBench(b), newBench(b)
		p.Write("a", flat.schema)
		p.Write("b", flat.schema)
		keepBest(plain, p.writesAndPulls(func() {
			p.Write("b", "PRAGMA synchronous = FULL; ATTACH '"+strings.ReplaceAll(p.Path("a"), "'", "''")+"' AS a; REPLACE INTO item SELECT * FROM a.item")
		}))
		r.pair(flat.schema)
		keepBest(replicated, r.writesAndPulls(func() { r.synql("pull", "b.db", "a.db") }))
	}
	ratios := map[string]float64{}
	for what := range plain {
		ratios["x-"+what] = replicated[what] / plain[what]
	}
	report(b, ratios)
}

// BenchmarkTenTimesTheRows compares a million rows with 100,000.
func BenchmarkTenTimesTheRows(b *testing.B) {
	for _, w := range []workload{flat, related} {
		b.Run(w.name, func(b *testing.B) {
			figures := map[string]float64{}
			for _, rows := range []int{benchRows, 10 * benchRows} {
				full, empty := newBench(b), newBench(b)
				measure := func(what string, on bench, args ...string) {
					seconds, memory := on.cost(args...)
					if rows == benchRows {
						figures["s-"+what] = seconds
					} else {
						figures["x-"+what], figures["MB-"+what] = seconds/figures["s-"+what], memory
					}
				}
				full.Write("a", w.schema+w.fill(rows))
				measure("init", full, "init", "a.db")
				measure("clone", full, "clone", "a.db", "b.db")
				empty.pair(w.schema)
				empty.Write("a", w.fill(rows))
				measure("sync", empty, "sync", "a.db", "b.db")
				empty.Expect("b", "SELECT count(*) FROM item", fmt.Sprint(rows))
			}
			report(b, figures)
		})
	}
}

// BenchmarkSmallPull is 100 edits, a duplicate key and a restored list, among 100,000 rows and among a million.
func BenchmarkSmallPull(b *testing.B) {
	sizes, best := []int{benchRows, 10 * benchRows}, []float64{math.Inf(1), math.Inf(1)}
	worlds := []bench{newBench(b), newBench(b)}
	for i, w := range worlds {
		w.pair(related.schema + related.fill(sizes[i]))
	}
	for run := 1; run <= 9; run++ {
		for i, w := range worlds {
			both := fmt.Sprintf("INSERT INTO list (name) VALUES ('both %d');", run)
			w.Write("a", both+fmt.Sprintf("UPDATE item SET score = %d WHERE id %% %d = 0; DELETE FROM list WHERE id = %[1]d", run, sizes[i]/100))
			w.Write("b", both+fmt.Sprintf("INSERT INTO pin VALUES (%d)", run))
			seconds, _ := w.cost("pull", "b.db", "a.db")
			best[i] = min(best[i], seconds)
			w.Expect("b", fmt.Sprint("SELECT count(*) FROM item WHERE list = ", run), "10")
		}
	}
	report(b, map[string]float64{"s": best[0], "x": best[1] / best[0]})
}

// BenchmarkTheApplicationsWait is its slowest write while 100,000 rows arrive.
func BenchmarkTheApplicationsWait(b *testing.B) {
	for _, w := range []workload{flat, related} {
		b.Run(w.name, func(b *testing.B) {
			on := newBench(b)
			on.pair(w.schema + "CREATE TABLE tick (n INT)")
			on.Write("a", w.fill(benchRows))
			pull := on.command("pull", "b.db", "a.db")
			on.Must(pull.Start())
			done, longest := make(chan error, 1), 0.0
			go func() { done <- pull.Wait() }()
			for len(done) == 0 {
				longest = max(longest, timed(func() { on.Write("b", "INSERT INTO tick VALUES (1)") }))
				time.Sleep(20 * time.Millisecond)
			}
			on.Must(<-done)
			report(b, map[string]float64{"s": longest})
		})
	}
}

// BenchmarkExtremes times the pulls of a chain of references, and of one large value.
func BenchmarkExtremes(b *testing.B) {
	b.Run("chain", func(b *testing.B) {
		w := newBench(b)
		w.pair("CREATE TABLE link (id INTEGER PRIMARY KEY, up INT REFERENCES link); CREATE INDEX by_up ON link (up)")
		w.Write("a", rowsOf("link", fmt.Sprintf("i, nullif(i + 1, %d)", benchRows+1), benchRows))
		arrive, _ := w.cost("pull", "b.db", "a.db")
		w.Write("a", "DELETE FROM link")
		w.Write("b", "INSERT INTO link (up) VALUES (1)")
		restore, _ := w.cost("pull", "a.db", "b.db")
		w.Expect("a", "SELECT count(*) FROM link", fmt.Sprint(benchRows+1))
		report(b, map[string]float64{"s-arrive": arrive, "s-restore": restore})
	})
	b.Run("100MB", func(b *testing.B) {
		w := newBench(b)
		w.pair("CREATE TABLE file (data BLOB)")
		w.Write("a", "INSERT INTO file VALUES (randomblob(100000000))")
		seconds, memory := w.cost("pull", "b.db", "a.db")
		const sample = "SELECT length(data), hex(substr(data, -16)) FROM file"
		w.Expect("b", sample, w.Rows("a", sample))
		report(b, map[string]float64{"s": seconds, "MB": memory})
	})
}
