package stories_test

import (
	"errors"
	"testing"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/internal/replicatest"
)

func TestAReaderOfTheLogPutsOffErasingButFailsNoSync(t *testing.T) {
	t.Parallel()
	w := replicatest.New(t)
	w.Write("a", "PRAGMA journal_mode = WAL; CREATE TABLE note (body TEXT); INSERT INTO note VALUES ('hush'), ('open')")
	w.Init("a", synql.InitOptions{})
	w.Clone("a", "b")
	for _, name := range []string{"a", "b"} {
		db := w.App(name)
		_, err := db.Exec("BEGIN; SELECT * FROM note")
		w.Must(err)
		defer func() { w.Must(db.Close()) }()
	}
	w.Write("a", "DELETE FROM note WHERE body = 'hush'")
	if _, err := w.Replica("a").Compact(t.Context(), synql.CompactOptions{Now: true}); !errors.Is(err, synql.ErrLocked) {
		t.Fatal("compact said that it had erased:", err)
	}
	w.Sync("a", "b")
	w.Expect("b", "SELECT * FROM note", "open")

	// Only the WAL is still owed, so the log of later changes stays.
	w.Write("b", "UPDATE note SET body = 'edited'")
	w.Settle("a", "b")
	if log, err := w.Replica("b").Log(t.Context(), synql.LogOptions{}); err != nil || len(log) != 1 {
		t.Fatal(log, err)
	}
}
