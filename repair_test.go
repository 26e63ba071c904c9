package synql_test

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/internal/replicatest"
)

// diverged returns a and b, each with writes that the other lacks. a has a conflict, rows under ids of its own, and unsealed writes.
func diverged(t *testing.T) *replicatest.World {
	w := replicatest.New(t)
	w.Write("a", `CREATE TABLE list (id INTEGER PRIMARY KEY, name TEXT UNIQUE, hits INT);
		CREATE TABLE note (body TEXT, list INT REFERENCES list);
		CREATE TABLE tag (list INT REFERENCES list, name TEXT, n INT, PRIMARY KEY (list, name)) WITHOUT ROWID;
		CREATE TABLE diary (body TEXT);
		INSERT INTO list VALUES (1, 'inbox', 0); INSERT INTO note VALUES ('same', 1), ('same', 1), ('old', 1); INSERT INTO tag VALUES (1, 'red', 0)`)
	w.Init("a", synql.InitOptions{Local: []string{"diary"}, Merge: []string{"list.hits=counter"}})
	w.Clone("a", "b")
	w.Write("a", "INSERT INTO list VALUES (2, 'ours', 0), (3, 'both', 0); INSERT INTO tag VALUES (2, 'blue', 0)")
	w.Write("b", "INSERT INTO list VALUES (2, 'theirs', 0), (3, 'both', 0); INSERT INTO tag VALUES (2, 'green', 0); INSERT INTO note VALUES ('b', 2)")
	w.Pull("a", "b")
	w.Write("a", `UPDATE list SET hits = hits + 1 WHERE id = 1; DELETE FROM note WHERE body = 'old'; INSERT INTO note VALUES ('new', 2);
		UPDATE tag SET n = 1 WHERE name = 'green'; INSERT INTO diary VALUES ('private')`)
	w.Write("b", "UPDATE list SET hits = hits + 2 WHERE id = 1; UPDATE tag SET n = 2 WHERE name = 'red'; UPDATE note SET body = 'b2' WHERE body = 'b'")
	w.Close("a")
	return w
}

func dropOwn(w *replicatest.World, name string, which func(object string) bool) {
	var script strings.Builder
	for _, o := range w.Query(name, "SELECT type, name FROM sqlite_schema WHERE name GLOB '_synql_*' ORDER BY rowid") {
		if which(o[1]) {
			script.WriteString("DROP " + o[0] + " IF EXISTS " + o[1] + ";")
		}
	}
	w.Write(name, "BEGIN;"+script.String()+"COMMIT")
}

func TestDroppedTablesAreMadeAgain(t *testing.T) {
	t.Parallel()
	w, rng := diverged(t), rand.New(rand.NewPCG(1, 2))
	w.Copy("a", "a0")
	w.Copy("b", "b0")
	w.Settle("a", "b")
	want := w.Content("a")
	derived := strings.Fields("journal canary record row key link id change register loss")
	for i := range 3 * len(derived) {
		w.Close("a")
		w.Close("b")
		w.Copy("a0", "a")
		w.Copy("b0", "b")
		before, first, spared := w.Content("a"), "_synql_"+derived[i%len(derived)], []string{"_synql_local", "_synql_tuple", "_synql_pack", "_synql_burial", "_synql_grave", "_synql_name", "_synql_writer"}
		if first == "_synql_row" || first != "_synql_record" && i%2 == 0 {
			spared = append(spared, "_synql_record")
		} else {
			spared = append(spared, "_synql_row")
		}
		var dropped []string
		dropOwn(w, "a", func(object string) bool {
			if object == first || i >= len(derived) && rng.IntN(2) == 0 && !slices.Contains(spared, object) {
				dropped = append(dropped, object)
			}
			return slices.Contains(dropped, object)
		})
		_, statusErr := w.Replica("a").Status(t.Context())
		_, syncErr := w.Replica("b").Sync(t.Context(), w.Path("a"))
		_, initErr := synql.Init(t.Context(), w.Path("a"), synql.InitOptions{}, w.Option())
		for _, err := range []error{statusErr, syncErr, initErr, synql.Clone(t.Context(), w.Path("a"), w.Path("c"), synql.CloneOptions{}, w.Option())} {
			if !errors.Is(err, synql.ErrNeedsRepair) {
				t.Fatalf("without %s: %v", dropped, err)
			}
		}
		w.Must(w.Replica("a").Repair(t.Context()))
		w.Same("repaired without "+strings.Join(dropped, " "), before, w.Content("a"))
		w.Settle("a", "b")
		w.Same("synced without "+strings.Join(dropped, " "), want, w.Content("a"))
		w.Write("b", "INSERT INTO diary VALUES ('private')")
		w.Agree("a", "b")
	}
}

func TestAnewKeepsRowsAndChoices(t *testing.T) {
	for name, test := range map[string]struct {
		dropped string
		merge   string
	}{
		"nothing":    {"", "counter"},
		"the tuples": {"tuple register", "counter"},
		"the layout": {"local", ""}, // which alone would explain the rename
		"both maps":  {"record row", "counter"},
		"all tables": {"journal canary record row key link id change register loss local tuple pack burial grave name writer", ""},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := diverged(t)
			w.Write("a", "ALTER TABLE diary RENAME TO secret; ALTER TABLE list RENAME TO folder")
			before := w.Content("a")
			dropOwn(w, "a", func(object string) bool {
				return slices.Contains(strings.Fields(test.dropped), object[len("_synql_"):])
			})
			if _, err := w.Replica("b").Pull(t.Context(), w.Path("a")); errors.Is(err, synql.ErrStateLost) != (test.dropped != "") {
				t.Fatal(err)
			}
			plan := w.Init("a", synql.InitOptions{Anew: true})
			if plan.Existed || len(plan.Local) != 1 || plan.Local[0].Name != "secret" || plan.Tables[0].Merge["hits"] != test.merge {
				t.Fatalf("%+v", plan)
			}
			w.Same("anew", before, w.Content("a"))
			w.Clone("a", "c")
			w.Write("a", "INSERT INTO note VALUES ('later', 1)")
			w.Pull("c", "a")
			w.Agree("a", "c")
			if _, err := w.Replica("a").Sync(t.Context(), w.Path("b")); !errors.Is(err, synql.ErrOtherDatabase) {
				t.Fatal(err)
			}
		})
	}
}

func TestAConstraintOfATableNamedIndexIsNoDamage(t *testing.T) {
	w := replicatest.New(t)
	w.Write("a", "CREATE TABLE t (v); CREATE TABLE card_index (n CHECK (n > 0)); PRAGMA ignore_check_constraints = ON; INSERT INTO card_index VALUES (-1)")
	w.Init("a", synql.InitOptions{Local: []string{"card_index"}})
}

func TestAnewKeepsTheGuardsOfAQLTables(t *testing.T) {
	t.Parallel()
	w := replicatest.New(t)
	w.Write("a", "CREATE TABLE plain (v)")
	w.Init("a", synql.InitOptions{})
	_, err := w.Replica("a").Transact(t.Context(), synql.TxOptions{}, func(tx *synql.Tx) error {
		_, err := tx.Exec(t.Context(), "CREATE UPDATE_WINS TABLE seat (row TEXT PRIMARY KEY, free INT ADDITIVE CHECK (free >= 0))")
		return err
	})
	w.Must(err)
	w.Write("a", "INSERT INTO seat VALUES ('A', 4); DROP TABLE _synql_tuple")
	w.Close("a")
	w.Init("a", synql.InitOptions{Anew: true})
	w.Clone("a", "b")
	if w.Try("b", "UPDATE seat SET free = free - 1") == nil {
		t.Fatal("a clone with no rights could spend")
	}
	w.Write("a", "UPDATE seat SET free = free - 4")
	w.Pull("b", "a")
	w.Expect("b", "SELECT free FROM seat", "0")
}
