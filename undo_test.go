package synql_test

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/internal/replicatest"
)

func TestTheLogShowsARowAsItWasThen(t *testing.T) {
	w := replicatest.New(t)
	w.Write("a", "CREATE TABLE pot (id INTEGER PRIMARY KEY, name); CREATE TABLE shelf (name)")
	w.Init("a", synql.InitOptions{Name: "kiln"})
	w.Clone("a", "b")
	for _, sql := range []string{"INSERT INTO pot VALUES (1, 'one')", "UPDATE pot SET name = 'two'", "UPDATE pot SET name = 'three'", "DELETE FROM pot"} {
		w.Write("a", sql)
		w.Sync("a", "b")
	}
	w.Must(w.Replica("a").Rename(t.Context(), "", "studio"))
	w.Sync("a", "b")
	for id, want := range map[int64]string{
		1: `() (id=1, name="one")`, 2: `(id=1, name="one") (id=1, name="two")`, 3: `(id=1, name="two") (id=1, name="three")`, 0: `(id=1, name="three") ()`,
	} {
		entry, err := w.Replica("b").LogEntry(t.Context(), id, synql.LogOptions{})
		w.Must(err)
		if got := fmt.Sprint(entry.Rows[0].Before, entry.Rows[0].After); got != want || entry.Member != "studio" || !entry.Merged {
			t.Errorf("entry %d is %s, by %q", id, got, entry.Member)
		}
	}
	for want, options := range map[int]synql.LogOptions{4: {Member: "studio", Table: "POT"}, 0: {Table: "shelf"}, 1: {After: 3}, 2: {Limit: 2, Since: time.Now().Add(-time.Hour)}} {
		if entries, err := w.Replica("b").Log(t.Context(), options); err != nil || len(entries) != want {
			t.Errorf("%+v gave %d entries, %v", options, len(entries), err)
		}
	}
	if _, err := w.Replica("b").Undo(t.Context(), 9, synql.UndoOptions{}); !errors.Is(err, synql.ErrNoSuchChange) {
		t.Errorf("an id that is not there gave %v", err)
	}
}

func TestTheLogIsBoundedAndKeepsItsLargestEntry(t *testing.T) {
	w := replicatest.New(t)
	w.Write("a", "CREATE TABLE pot (photo); INSERT INTO pot VALUES (randomblob(6e6))")
	w.Init("a", synql.InitOptions{})
	seal := func() {
		w.Write("a", "UPDATE pot SET photo = randomblob(5e5)")
		_, err := w.Replica("a").Status(t.Context())
		w.Must(err)
	}
	for range 3 {
		seal()
	}
	if _, err := w.Replica("a").LogEntry(t.Context(), 1, synql.LogOptions{}); err != nil {
		t.Errorf("the entry that replaced the most: %v", err)
	}
	for range 20 {
		seal()
	}
	w.Expect("a", "SELECT sum(length(body)) BETWEEN 3e6 AND 5e6 FROM _synql_history", "1")
	_, err := w.Replica("a").Undo(t.Context(), 0, synql.UndoOptions{})
	w.Must(err)
}

func TestASyncTellsOfAnEmptiedTableAndOfNewConflicts(t *testing.T) {
	w := replicatest.NotesAndClone(t, 10)
	w.Write("a", "UPDATE note SET n = 1 WHERE id = 1")
	w.Write("b", "DELETE FROM note WHERE id <= 4")
	sync := func() synql.Result {
		result, err := w.Replica("a").Sync(t.Context(), w.Path("b"))
		w.Must(err)
		return result
	}
	if result := sync(); result.Conflicts != 1 || result.OldConflicts != 0 || result.Emptied.Entry != 0 {
		t.Errorf("with 4 of 10 deleted: %+v", result)
	}
	w.Write("a", "DELETE FROM note WHERE id < 10")
	result := sync()
	if result.Conflicts != 1 || result.OldConflicts != 1 || result.Emptied.Entry != 0 || result.PeerEmptied.Rows != 5 {
		t.Fatalf("with 5 of 6 deleted: %+v", result)
	}
	_, err := w.Replica("b").Undo(t.Context(), result.PeerEmptied.Entry, synql.UndoOptions{})
	w.Must(err)
	w.Expect("b", "SELECT count(*) FROM note", "6")
}

func TestAnUndoGoesThroughTheRulesOfAQL(t *testing.T) {
	w := replicatest.New(t)
	w.Write("a", "CREATE TABLE diary (line)")
	w.Init("a", synql.InitOptions{})
	run := func(script string) {
		_, _, err := w.Replica("a").Exec(t.Context(), script)
		w.Must(err)
	}
	run("CREATE UPDATE_WINS TABLE stock (name TEXT PRIMARY KEY, left_over INT ADDITIVE CHECK (left_over >= 0), note TEXT LWW)")
	run("INSERT INTO stock VALUES ('jug', 10, 'blue'), ('mug', 5, 'red')")
	run("UPDATE stock SET left_over = left_over + 5, note = 'x' WHERE name = 'jug'; DELETE FROM stock WHERE name = 'mug'; INSERT INTO stock VALUES ('cup', 1, ''); INSERT INTO diary VALUES ('oops')")
	mistake, err := w.Replica("a").LogEntry(t.Context(), 0, synql.LogOptions{})
	w.Must(err)
	run("UPDATE stock SET left_over = left_over - 12 WHERE name = 'jug'")
	if _, err := w.Replica("a").Undo(t.Context(), mistake.ID, synql.UndoOptions{}); err == nil {
		t.Fatal("it took the stock below its bound")
	}
	w.Expect("a", "SELECT line FROM diary", "oops")
	run("UPDATE stock SET left_over = left_over + 10 WHERE name = 'jug'")
	for range 2 {
		_, err = w.Replica("a").Undo(t.Context(), mistake.ID, synql.UndoOptions{})
		w.Must(err)
		w.Expect("a", "SELECT *, (SELECT count(*) FROM diary) FROM stock", "jug 8 blue 0, mug 5 red 0")
	}
}

func TestAJoinLeavesABackupAndKeepsWhatStaysAtHome(t *testing.T) {
	w := replicatest.New(t)
	w.Write("a", "CREATE TABLE pot (id INTEGER PRIMARY KEY, name); INSERT INTO pot VALUES (1, 'jug')")
	w.Write("b", "CREATE TABLE pot (id INTEGER PRIMARY KEY, name, glaze); CREATE TABLE diary (line); INSERT INTO pot VALUES (1, 'mug', 'ash'); INSERT INTO diary VALUES ('mine')")
	w.Init("a", synql.InitOptions{})
	w.Init("b", synql.InitOptions{Local: []string{"diary"}})
	if _, err := w.Replica("a").Sync(t.Context(), w.Path("b")); !strings.Contains(fmt.Sprint(err), "synql join") {
		t.Errorf("the sync says %v", err)
	}
	w.Close("b")
	before := w.Files()
	if joining, err := synql.Join(t.Context(), w.Path("a"), w.Path("b"), synql.JoinOptions{DryRun: true}, w.Option()); err != nil || joining.Tables[0].Given != 1 {
		t.Fatalf("a dry run gave %+v, %v", joining, err)
	}
	if string(before[w.Path("b")]) != string(w.Files()[w.Path("b")]) {
		t.Error("a dry run changed the file")
	}
	joining, err := synql.Join(t.Context(), w.Path("a"), w.Path("b"), synql.JoinOptions{}, w.Option())
	w.Must(err)
	w.Must(os.Rename(joining.Backup, w.Path("backup")))
	w.Expect("backup", "SELECT * FROM pot", "1 mug ash")
	w.Sync("a", "b")
	w.Expect("b", "SELECT * FROM pot", "1 mug ash, 2 jug NULL")
	status, err := w.Replica("a").Status(t.Context())
	if w.Must(err); len(status.Waiting) != 1 || len(status.Members) != 2 {
		t.Errorf("the source has %+v waiting, and the members %+v", status.Waiting, status.Members)
	}
	members, err := w.Replica("b").Peers(t.Context())
	if w.Must(err); !members[1].Self || members[1].Name != "b" {
		t.Errorf("the file that joined knows %+v", members)
	}
	if _, err := synql.Join(t.Context(), w.Path("a"), w.Path("b"), synql.JoinOptions{}, w.Option()); !strings.Contains(fmt.Sprint(err), "already") {
		t.Errorf("a second join gave %v", err)
	}
}

func TestAJoinWithABaseTellsRowsThatShareAnID(t *testing.T) {
	w := replicatest.New(t)
	w.Write("base", `CREATE TABLE potter (id INTEGER PRIMARY KEY, name, active); CREATE TABLE pot (id INTEGER PRIMARY KEY, potter INT REFERENCES potter, kind, day, sold INT);
		INSERT INTO potter VALUES (1, 'ann', 1), (2, 'bob', 1); INSERT INTO pot VALUES (1, 1, 'jug', 'mon', 10)`)
	w.Copy("base", "a")
	w.Copy("base", "b")
	w.Write("a", "DELETE FROM potter WHERE id = 2; INSERT INTO potter VALUES (2, 'cy', 1); UPDATE pot SET sold = 11; INSERT INTO pot VALUES (2, 1, 'mug', 'tue', 0)")
	w.Write("b", "UPDATE pot SET sold = 11; INSERT INTO pot VALUES (2, 2, 'mug', 'tue', 0)")
	w.Init("a", synql.InitOptions{Merge: []string{"pot.sold=counter"}})
	if _, err := synql.Join(t.Context(), w.Path("a"), w.Path("b"), synql.JoinOptions{Base: w.Path("a")}, w.Option()); err == nil {
		t.Fatal("the source was taken for the base")
	}
	_, err := synql.Join(t.Context(), w.Path("a"), w.Path("b"), synql.JoinOptions{Base: w.Path("base")}, w.Option())
	w.Must(err)
	w.Expect("b", "SELECT name, kind, sold FROM potter LEFT JOIN pot ON potter = potter.id", "ann jug 12, ann mug 0, bob mug 0, cy NULL NULL")
}

func TestTheReplicasOfADatabaseJoinAnotherOneByOne(t *testing.T) {
	w := replicatest.New(t)
	for _, name := range []string{"a", "b"} {
		w.Write(name, "CREATE TABLE pot (id INTEGER PRIMARY KEY, name); CREATE TABLE diary (line)")
	}
	w.Init("a", synql.InitOptions{})
	w.Init("b", synql.InitOptions{Local: []string{"diary"}})
	w.Clone("b", "c")
	for _, name := range []string{"a", "b", "c"} {
		w.Write(name, "INSERT INTO pot VALUES (1, '"+name+"')")
	}
	w.Sync("b", "c")
	w.Close("b")
	w.Close("c")
	if _, err := synql.Join(t.Context(), w.Path("a"), w.Path("b"), synql.JoinOptions{}, w.Option()); !strings.Contains(fmt.Sprint(err), "at home") {
		t.Fatalf("a table that stays at home was to be shared: %v", err)
	}
	w.Init("a", synql.InitOptions{Local: []string{"diary"}})
	for _, pair := range [][2]string{{"a", "b"}, {"b", "c"}} {
		joining, err := synql.Join(t.Context(), w.Path(pair[0]), w.Path(pair[1]), synql.JoinOptions{}, w.Option())
		if w.Must(err); joining.LeftBehind != 1 {
			t.Errorf("%s has left %d behind", pair[1], joining.LeftBehind)
		}
	}
	w.Expect("c", "SELECT name FROM pot", "a, b, c")
}

func TestTheLogCreditsARestoreToWhoMadeIt(t *testing.T) {
	w := replicatest.New(t)
	w.Write("a", "CREATE TABLE pot (id INTEGER PRIMARY KEY, name UNIQUE)")
	w.Init("a", synql.InitOptions{Name: "kiln"})
	w.Clone("a", "b")
	w.Write("a", "INSERT INTO pot VALUES (1, 'one')")
	time.Sleep(2 * time.Millisecond) // the later row is hidden
	w.Write("b", "INSERT INTO pot VALUES (1, 'one')")
	w.Sync("a", "b")
	conflicts, err := w.Replica("a").Conflicts(t.Context())
	w.Must(err)
	w.Must(w.Replica("a").Restore(t.Context(), conflicts[0].ID, synql.Row{{Column: "name", Value: synql.Text("two")}}))
	entry, err := w.Replica("a").LogEntry(t.Context(), 0, synql.LogOptions{})
	if w.Must(err); entry.Member != "kiln" || entry.Tables[0].Inserted != 1 {
		t.Errorf("the restore is logged as %+v", entry)
	}
}
