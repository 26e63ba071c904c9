package store_test

import (
	"os"
	"testing"
	"time"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/internal/replicatest"
)

// A log that stayed large would start a checkpoint after every commit.
func TestTheLogShrinksAfterACheckpoint(t *testing.T) {
	w := replicatest.New(t)
	w.Write("a", "PRAGMA journal_mode = WAL; CREATE TABLE t(x)")
	w.Init("a", synql.InitOptions{})
	write := "INSERT INTO t VALUES (zeroblob(5e6))"
	for try := range 300 {
		_, _, err := w.Replica("a").Exec(t.Context(), write)
		w.Must(err)
		log, err := os.Stat(w.Path("a") + "-wal")
		if w.Must(err); log.Size() < 4<<20 {
			return
		}
		write = "INSERT INTO t VALUES (1)"
		time.Sleep(time.Duration(try) * time.Millisecond) // the log starts again only if a checkpoint ends between two commits
	}
	t.Error("the log never shrank")
}
