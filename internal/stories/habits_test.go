package stories_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/internal/replicatest"
)

// habitWrites are those of a program that declares nothing, saves by delete and insert, and fills its own index.
// ALBUM and SNAP stand for the id of some row, and N for a small number.
var habitWrites = []string{
	"INSERT INTO album (name) VALUES ('n' || N)",
	"INSERT INTO snap (album_id, file) SELECT id, 'f' || N FROM album WHERE id = ALBUM",
	"INSERT INTO snap (album_id, file) SELECT id, 'f' || N FROM album WHERE id = ALBUM",
	"INSERT INTO queue (snap_id, note) SELECT id, N FROM snap WHERE id = SNAP",
	"INSERT INTO queue (snap_id, note) SELECT id, N FROM snap WHERE id = SNAP",
	"UPDATE album SET name = 'n' || N WHERE id = ALBUM",
	"UPDATE snap SET album_id = ALBUM, file = 'f' || N WHERE id = SNAP",
	"DELETE FROM queue WHERE snap_id = SNAP; DELETE FROM snap WHERE id = SNAP",
	"DELETE FROM queue WHERE snap_id IN (SELECT id FROM snap WHERE album_id = ALBUM); DELETE FROM snap WHERE album_id = ALBUM; DELETE FROM album WHERE id = ALBUM",
	`CREATE TEMP TABLE saved AS SELECT snap_id, note FROM queue ORDER BY (id * 7 + N) % 5; DELETE FROM queue;
		INSERT INTO queue (snap_id, note) SELECT * FROM saved; DROP TABLE saved`,
	"UPDATE queue SET id = (SELECT max(id) + 1 FROM queue) WHERE id = (SELECT min(id) FROM queue)",
}

func TestRandomHistoriesOfHabits(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			w, rng := replicatest.New(t), rand.New(rand.NewPCG(uint64(seed), 14))
			w.Write("a", `CREATE TABLE album (id INTEGER PRIMARY KEY, name TEXT); CREATE TABLE snap (id INTEGER PRIMARY KEY, album_id INT, file TEXT);
				CREATE TABLE queue (id INTEGER PRIMARY KEY`+pick(rng, "", " AUTOINCREMENT")+`, snap_id INT, note);
				CREATE VIRTUAL TABLE files USING fts5 (id, file); CREATE VIRTUAL TABLE notes USING fts5 (note, content = queue, content_rowid = id)`)
			w.Init("a", synql.InitOptions{
				Refs: []string{"snap.album_id=album", "queue.snap_id=snap"}, SearchIndexes: []string{"files=snap", "notes=queue"},
				Keys: pick(rng, nil, []string{"album(name)"}, []string{"album(name)", "snap(album_id, file)"}),
			})
			w.Clone("a", "b", "c")
			for range 70 {
				names := []string{"a", "b", "c"}
				rng.Shuffle(3, func(i, j int) { names[i], names[j] = names[j], names[i] })
				if rng.IntN(4) > 0 {
					writeByHabit(w, rng, names[0])
				} else {
					pullByHabit(w, names[0], names[1])
				}
			}
			w.Settle("a", "b", "c")
			const rows = "SELECT name, file, note FROM album LEFT JOIN snap ON album.id = album_id LEFT JOIN queue ON snap.id = snap_id"
			w.Expect("b", rows, w.Rows("a", rows))
			w.Expect("c", rows, w.Rows("a", rows))

			// With nothing concurrent, an order arrives exactly.
			const order = "SELECT group_concat(file || note, '' ORDER BY queue.id) FROM queue JOIN snap ON snap.id = snap_id"
			w.Write("a", `CREATE TEMP TABLE saved AS SELECT snap_id, note FROM queue ORDER BY id DESC; DELETE FROM queue;
				INSERT INTO queue (snap_id, note) SELECT id, 'first' FROM snap LIMIT 1; INSERT INTO queue (snap_id, note) SELECT * FROM saved; DROP TABLE saved`)
			pullByHabit(w, "b", "a")
			w.Expect("b", order, w.Rows("a", order))
		})
	}
}

func writeByHabit(w *replicatest.World, rng *rand.Rand, name string) {
	some := func(table string) string {
		return pick(rng, append(w.Query(name, "SELECT id FROM "+table), []string{"NULL"})...)[0]
	}
	sql := strings.NewReplacer("ALBUM", some("album"), "SNAP", some("snap"), " N", fmt.Sprint(" ", rng.IntN(3))).Replace(pick(rng, habitWrites...))
	w.T.Logf("%s: %s", name, sql)
	w.Write(name, sql+"; DELETE FROM files; INSERT INTO files SELECT id, file FROM snap; INSERT INTO notes (notes) VALUES ('rebuild')")
}

func pullByHabit(w *replicatest.World, name, source string) {
	w.T.Logf("pull %s %s", name, source)
	before := w.Content(source)
	w.Pull(name, source)
	w.Same("sealing changed "+source, before, w.Content(source))
	w.Check(source)
	w.Check(name)
	w.Expect(name, "SELECT id, file FROM files", w.Rows(name, "SELECT id, file FROM snap"))
	w.Write(name, "INSERT INTO notes (notes, rank) VALUES ('integrity-check', 1)")
	w.Expect(name, "SELECT album_id FROM snap WHERE album_id NOT NULL EXCEPT SELECT id FROM album", "")
	w.Expect(name, "SELECT snap_id FROM queue EXCEPT SELECT id FROM snap", "")
}
