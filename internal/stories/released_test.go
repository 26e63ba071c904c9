package stories_test

import (
	"bytes"
	"testing"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/internal/replicatest"
)

// The first release refuses a delta that has a merge type which it does not know, and shows its name.
func TestOnlyAFirstReleaseThatWouldGoWrongIsToldToUpgrade(t *testing.T) {
	t.Parallel()
	w := replicatest.New(t)
	w.Write("a", "CREATE TABLE folder (id INTEGER PRIMARY KEY); CREATE TABLE note (folder INT REFERENCES folder); INSERT INTO folder VALUES (1)")
	w.Init("a", synql.InitOptions{})
	w.Clone("a", "current", "behind")
	told := func(name string) bool {
		want, err := openStore(w, name).Version(t.Context())
		w.Must(err)
		var delta bytes.Buffer
		_, err = openStore(w, "a").Export(t.Context(), want, false, &delta)
		w.Must(err)
		return bytes.Contains(delta.Bytes(), []byte("upgrade synql"))
	}
	w.Write("a", "DELETE FROM folder")
	w.Pull("current", "a")
	_, err := w.Replica("a").Compact(t.Context(), synql.CompactOptions{Now: true})
	w.Must(err)
	if told("current") || !told("behind") {
		t.Fatal("the barrier is not for just the replica that lacks the delete")
	}
	w.Write("behind", "INSERT INTO note VALUES (1)")
	w.Pull("a", "behind")
	if !told("current") {
		t.Fatal("a replica that would show a row which waits here is not told")
	}
}
