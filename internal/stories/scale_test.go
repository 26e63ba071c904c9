package stories_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"sync"
	"testing"
	"testing/iotest"
	"time"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/internal/replicatest"
	"github.com/synql-go/synql/internal/store"
	"github.com/synql-go/synql/p2p/exchange"
)

func openStore(w *replicatest.World, name string) *store.File {
	file, err := store.Open(w.T.Context(), w.Path(name), store.Options{Home: w.Home()})
	w.Must(err)
	w.T.Cleanup(func() { w.Must(file.Close()) })
	return file
}

// deltaSize returns how many bytes one replica would send another over the network.
func deltaSize(w *replicatest.World, from, to string) int {
	source, target, ctx := openStore(w, from), openStore(w, to), w.T.Context()
	version, err := source.Version(ctx)
	w.Must(err)
	want, err := target.Want(ctx, version)
	w.Must(err)
	var delta bytes.Buffer
	_, err = source.Export(ctx, want, true, &delta)
	w.Must(err)
	return delta.Len()
}

func usedSize(w *replicatest.World, name string) int {
	size, err := strconv.Atoi(w.Rows(name, "SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count, pragma_page_size"))
	w.Must(err)
	return size
}

func TestSizesOnTheWire(t *testing.T) {
	t.Parallel()
	if clone, edit, idle := sizesOnTheWire(t); clone >= 1 || edit >= 40 || idle >= 2000 {
		t.Errorf("a clone is %.2f of the plain file, an edit %.1f bytes a row, and a sync with nothing to say %.0f bytes", clone, edit, idle)
	}
}

func BenchmarkSizesOnTheWire(b *testing.B) {
	clone, edit, idle := sizesOnTheWire(b)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(clone, "x-clone")
	b.ReportMetric(edit, "B/edited-row")
	b.ReportMetric(idle, "B/idle-sync")
}

// sizesOnTheWire also fails if a new column sends rows, or an idle sync writes.
func sizesOnTheWire(t testing.TB) (clone, edit, idle float64) {
	const rows = 10_000
	w := replicatest.New(t)
	w.Write("a", "CREATE TABLE item (id INTEGER PRIMARY KEY, title TEXT, score REAL, done INT);"+
		replicatest.Fill("item", "i, printf('%x %x of the list', i * 2654435761 % 65536, i * 40503 % 4096), i / 4.0, 0", rows))
	plain := usedSize(w, "a")
	w.Init("a", synql.InitOptions{})
	w.Clone("a", "b")

	var snapshot bytes.Buffer
	w.Must(openStore(w, "a").Snapshot(t.Context(), &snapshot))

	w.Write("a", "UPDATE item SET score = score * 1.37 + 1")
	edit = float64(deltaSize(w, "a", "b")) / rows
	w.Pull("b", "a")

	w.Write("a", "ALTER TABLE item ADD COLUMN colour TEXT DEFAULT 'white'")
	if result := w.Sync("a", "b"); result.Sent != 0 {
		t.Errorf("adding a column sent %d rows", result.Sent)
	}

	before := w.Files()
	moved, err := exchange.SyncStores(t.Context(), openStore(w, "a"), openStore(w, "b"), exchange.Both)
	w.Must(err)
	w.Sync("a", "b")
	for path, data := range w.Files() {
		if !bytes.Equal(data, before[path]) {
			t.Errorf("a sync with nothing to say wrote to %s", path)
		}
	}
	return float64(snapshot.Len()) / float64(plain), edit, float64(moved.BytesSent + moved.BytesReceived)
}

func TestManyUpdatesLeaveTheFileItsSize(t *testing.T) {
	t.Parallel()
	w := replicatest.NotesAndClone(t, 100)
	before := usedSize(w, "a")
	for range 4 {
		w.Write("a", replicatest.Fill("note", "1, '', 0", 25_000**seeds)+" ON CONFLICT DO UPDATE SET n = n + 1")
		w.Sync("a", "b")
	}
	w.Expect("b", "SELECT n FROM note WHERE id = 1", fmt.Sprint(100_000**seeds))
	if after := usedSize(w, "a"); after > before+4096 {
		t.Fatalf("%d bytes, then %d", before, after)
	}
}

func TestALongChainIsRestoredAndHidden(t *testing.T) {
	t.Parallel()
	const links = 5000 // several regions; the benchmark has 100,000
	w := replicatest.New(t)
	w.Write("a", "CREATE TABLE link (id INTEGER PRIMARY KEY, name UNIQUE, up INT REFERENCES link); CREATE INDEX by_up ON link (up)")
	w.Init("a", synql.InitOptions{})
	w.Clone("a", "b", "c")
	w.Write("c", "INSERT INTO link VALUES (1, 'older', NULL)")
	w.Write("a", replicatest.Fill("link", fmt.Sprintf("i, i, nullif(i + 1, %d)", links+1), links)) // each refers to a later one
	w.Pull("b", "a")
	w.Write("a", "DELETE FROM link")
	w.Write("b", "INSERT INTO link (up) VALUES (1)")
	w.Sync("a", "b")
	w.Expect("a", "SELECT count(*) FROM link", fmt.Sprint(links+1))
	w.Write("c", fmt.Sprintf("UPDATE link SET name = %d", links))
	w.Pull("a", "c")
	w.Expect("a", "SELECT count(*) FROM link", "1")
}

func TestAWrongClockSpoilsOnlyItsOwnFields(t *testing.T) {
	for _, days := range []int{365, -365} {
		w := replicatest.NotesAndClone(t, 1)
		w.Clone("a", "c")
		skewed := func(sql string) {
			w.Write("c", fmt.Sprintf("%s; UPDATE _synql_journal SET time = time + %d", sql, days))
		}
		skewed("UPDATE note SET body = 'skewed'; INSERT INTO note VALUES (2, 'skewed', 0)")
		w.Pull("a", "c")
		w.Expect("a", "SELECT body FROM note", "skewed, skewed")

		w.Write("a", "UPDATE note SET body = 'over it'; UPDATE note SET n = 1 WHERE id = 1")
		w.Write("b", "UPDATE note SET n = 2")
		w.Settle("a", "b", "c")
		w.Expect("c", "SELECT body, n FROM note", "over it 0, over it 2")

		skewed("UPDATE note SET n = 3")
		w.Settle("a", "b", "c")
		w.Agree("a", "b", "c")
		w.Expect("b", "SELECT n FROM note", "3, 3")
	}
}

func TestEveryCutOfADeltaChangesNothing(t *testing.T) {
	t.Parallel()
	w, ctx := replicatest.NotesAndClone(t, 1), t.Context()
	w.Write("a", replicatest.Fill("note", "NULL, hex(zeroblob(50)), i", 3000))
	source, target := openStore(w, "a"), openStore(w, "b")
	version, err := source.Version(ctx)
	w.Must(err)
	want, err := target.Want(ctx, version)
	w.Must(err)
	var delta bytes.Buffer
	_, err = source.Export(ctx, want, false, &delta)
	w.Must(err)
	before, err := os.ReadFile(w.Path("b"))
	w.Must(err)
	for cut := delta.Len() - 1; cut >= 0; cut -= delta.Len() / 17 {
		if _, err := target.Import(ctx, io.LimitReader(bytes.NewReader(delta.Bytes()), int64(cut))); err == nil {
			t.Fatalf("%d of %d bytes were taken", cut, delta.Len())
		}
	}
	if !bytes.Equal(before, w.Files()[w.Path("b")]) {
		t.Fatal("the file changed")
	}
	_, err = target.Import(ctx, &delta)
	w.Must(err)
	w.Expect("b", "SELECT count(*) FROM note", "3001")
}

func TestOppositeSyncsAndTheApplicationShareTheFiles(t *testing.T) {
	for _, mode := range []string{"WAL", "DELETE"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			w := replicatest.New(t)
			w.Write("a", "PRAGMA journal_mode = "+mode+"; CREATE TABLE entry (amount INT)")
			w.Init("a", synql.InitOptions{})
			w.Clone("a", "b")
			const rounds = 15
			var group sync.WaitGroup
			for _, pair := range [][2]string{{"a", "b"}, {"b", "a"}} {
				replica := w.Replica(pair[0])
				group.Go(func() {
					for range rounds {
						if _, err := replica.Sync(t.Context(), w.Path(pair[1])); err != nil {
							t.Error(err)
						}
					}
				})
				group.Go(func() {
					for i := range rounds {
						var sum float64
						err := w.Try(pair[0], fmt.Sprintf("BEGIN IMMEDIATE; INSERT INTO entry VALUES (%d); INSERT INTO entry VALUES (-%[1]d); COMMIT", i+1))
						if err == nil {
							err = replica.DB().QueryRow("SELECT total(amount) FROM entry").Scan(&sum)
						}
						if err != nil || sum != 0 {
							t.Errorf("the entries add up to %v: %v", sum, err)
						}
					}
				})
			}
			group.Wait()
			w.Sync("a", "b")
			w.Agree("a", "b")
			w.Expect("a", "SELECT count(*), (SELECT journal_mode FROM pragma_journal_mode) = lower('"+mode+"') FROM entry", fmt.Sprint(4*rounds, " 1"))
		})
	}
}

func TestTheListOfLostEditsIsBounded(t *testing.T) {
	t.Parallel()
	w := replicatest.NotesAndClone(t, 10_050)
	w.Write("a", "UPDATE note SET n = 1")
	w.Write("b", "UPDATE note SET n = 2")
	if result := w.Sync("a", "b"); result.Conflicts != 10_000 {
		t.Fatalf("%+v", result)
	}
}

// rowsOnOneKey has a take rows that all claim one key, and delete the one that it shows. It returns how long each took.
func rowsOnOneKey(tb testing.TB, rows int) (merging, deleting time.Duration) {
	w := replicatest.New(tb)
	w.Write("a", "CREATE TABLE tag (code TEXT PRIMARY KEY, name TEXT); CREATE UNIQUE INDEX one ON tag (name)")
	w.Init("a", synql.InitOptions{})
	w.Clone("a", "b")
	w.Write("b", "DROP INDEX one;"+replicatest.Fill("tag", "i, 'same'", rows))
	w.Check("b")
	start := time.Now()
	if result := w.Pull("a", "b"); result.Conflicts != rows-1 {
		tb.Fatalf("%d conflicts", result.Conflicts)
	}
	merging = time.Since(start)
	w.Write("a", "DELETE FROM tag")
	start = time.Now()
	w.Pull("b", "a")
	deleting = time.Since(start)
	w.Expect("b", "SELECT count(*) FROM tag", "0")
	return merging, deleting
}

func TestRowsOnOneKeyGoWithTheOneThatIsShown(t *testing.T) {
	t.Parallel()
	rowsOnOneKey(t, 2500)
}

func BenchmarkRowsOnOneKey(b *testing.B) {
	for b.Loop() {
		merging, deleting := rowsOnOneKey(b, 10_000)
		moreMerging, moreDeleting := rowsOnOneKey(b, 100_000)
		b.ReportMetric(float64(moreMerging)/float64(merging), "merge-growth")
		b.ReportMetric(float64(moreDeleting)/float64(deleting), "delete-growth")
	}
}

// Updates of rows in a row go in one statement, which must give each row its own values, whatever breaks the run.
func TestRunsOfUpdatesGiveEachRowItsValues(t *testing.T) {
	t.Parallel()
	w := replicatest.New(t)
	w.Write("a", "CREATE TABLE t (id INTEGER PRIMARY KEY, code INT UNIQUE, v, n REAL, s TEXT);"+replicatest.Fill("t", "i - 100, i, i, 0, ''", 700))
	w.Init("a", synql.InitOptions{})
	w.Clone("a", "b")
	w.Write("b", "DELETE FROM t WHERE id = 70")
	w.Write("a", `UPDATE t SET n = id + 0.5, v = CASE abs(id) % 4 WHEN 0 THEN NULL WHEN 1 THEN '0' || id WHEN 2 THEN randomblob(2) ELSE id * 1.5 END;
		UPDATE t SET s = hex(zeroblob(3000)) WHERE id BETWEEN 200 AND 240; UPDATE t SET code = -code WHERE id BETWEEN 300 AND 380`)
	w.Sync("a", "b")
	w.Agree("a", "b")
	w.Expect("b", "SELECT count(*) FROM t WHERE n = id + 0.5", "699")

	// Values that are equal but of two types are not one value.
	w.Write("a", "UPDATE t SET s = 'all', v = iif(id % 50 = 0, 7.0, 7), n = -id")
	w.Sync("a", "b")
	w.Expect("b", "SELECT count(*), sum(typeof(v) = 'real') FROM t WHERE s = 'all' AND v = 7 AND n = -id", "699 14")
}

func TestRunsOfInsertsKeepTheirRowids(t *testing.T) {
	t.Parallel()
	for _, columns := range []string{"id INTEGER PRIMARY KEY, v", "id INTEGER PRIMARY KEY AUTOINCREMENT, v", "id, v", "id INTEGER PRIMARY KEY CHECK (id > 0), v"} {
		w := replicatest.New(t)
		w.Write("a", "CREATE TABLE t ("+columns+")")
		w.Init("a", synql.InitOptions{})
		w.Clone("a", "b")
		w.Write("a", replicatest.Fill("t", "i, i", 400)+"; DELETE FROM t WHERE v = 150")
		w.Sync("a", "b")
		w.Write("a", "UPDATE t SET v = -v WHERE v % 3 = 0")
		w.Sync("a", "b")
		w.Agree("a", "b")
		w.Expect("b", "SELECT count(*), sum(id = abs(v)), sum(v < 0) FROM t", "399 399 132")
	}
}

func TestADeltaThatIsMergedAsItArrivesIsWholeOrNothing(t *testing.T) {
	t.Parallel()
	w := replicatest.NotesAndClone(t, 1)
	w.Write("a", replicatest.Fill("note", "NULL, hex(randomblob(300)), i", 9000)) // more than a spool keeps in memory
	a, b := openStore(w, "a"), openStore(w, "b")
	_, err := a.Version(t.Context())
	w.Must(err)
	var delta bytes.Buffer
	_, err = a.Export(t.Context(), nil, false, &delta)
	w.Must(err)
	cut := errors.New("cut")
	for _, size := range []int{delta.Len() / 2, delta.Len()} {
		if _, err := b.Import(store.Nearby(t.Context()), io.MultiReader(bytes.NewReader(delta.Bytes()[:size]), iotest.ErrReader(cut))); !errors.Is(err, cut) {
			t.Fatal(err)
		}
		w.Expect("b", "SELECT count(*) FROM note", "1")
	}
	_, err = b.Import(store.Nearby(t.Context()), &delta)
	w.Must(err)
	w.Agree("a", "b")
}
