package stories_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/internal/replicatest"
)

// Either copy may be the one that is kept, and chance decides whose seal of the edit stands.
func TestBothCopiesThatSealAnEditListItsLoss(t *testing.T) {
	t.Parallel()
	for _, rival := range []string{"UPDATE note SET body = 'theirs'", "DELETE FROM note"} {
		w := replicatest.NotesAndClone(t, 1)
		w.Write("a", "UPDATE note SET body = 'before the copy'")
		w.Copy("a", "copy")
		w.Sync("a", "copy")
		w.Write("b", rival)
		for _, name := range []string{"a", "copy"} {
			w.Pull(name, "b")
			if listed := w.Conflicts(name); len(listed) != 1 || !strings.Contains(fmt.Sprint(listed[0].Lost), "before the copy") {
				t.Errorf("after %s, %s lists %+v", rival, name, listed)
			}
		}
	}
}

func TestACopyDoesNotListWhatTheOtherWroteLater(t *testing.T) {
	t.Parallel()
	w := replicatest.NotesAndClone(t, 3)
	w.Write("a", "UPDATE note SET body = 'before the copy' WHERE id = 3")
	w.Copy("a", "copy")
	w.Copy("a", "other")
	w.Sync("other", "copy")
	w.Write("copy", "UPDATE note SET body = 'of copy' WHERE id = 1")
	w.Write("other", "UPDATE note SET body = 'of other' WHERE id = 2")
	w.Sync("other", "copy")
	w.Write("b", "DELETE FROM note WHERE id < 3")
	for _, name := range []string{"copy", "other"} {
		w.Pull(name, "b")
		if listed := w.Conflicts(name); len(listed) != 1 || !strings.Contains(fmt.Sprint(listed[0].Lost), "of "+name) {
			t.Errorf("%s lists %+v", name, listed)
		}
	}
}

func TestARestoredBackupListsWhatComesBackAndLoses(t *testing.T) {
	t.Parallel()
	const rewrite = "REPLACE INTO t VALUES ('x', 'after the backup')"
	for name, c := range map[string]struct{ before, rival, restored, want string }{
		"to its unsealed delete": {before: "DELETE FROM t"},
		"to its new delete":      {restored: "DELETE FROM t"},
		"to its new edit":        {restored: "UPDATE t SET v = 'restored'", want: "restored"},
		"to another's delete":    {rival: "DELETE FROM t"},
	} {
		t.Run(name, func(t *testing.T) {
			w := replicatest.New(t)
			w.Write("b", "CREATE TABLE t (k TEXT PRIMARY KEY, v); INSERT INTO t VALUES ('x', 'old')")
			w.Init("b", synql.InitOptions{})
			w.Clone("b", "a")
			w.Write("a", c.before)
			w.Copy("a", "backup")
			w.Write("a", rewrite)
			w.Write("b", c.rival)
			w.Pull("b", "a")
			w.Copy("backup", "a")
			w.Write("a", c.restored)
			if c.want != "" { // a sync would give first, and leave b no value to return
				w.Pull("a", "b")
			}
			w.Settle("a", "b")
			w.Expect("b", "SELECT v FROM t", c.want)
			listed := w.Conflicts("a")
			if len(listed) != 1 || !strings.Contains(fmt.Sprint(listed[0].Lost), "after the backup") {
				t.Fatalf("it lists %+v", listed)
			}
			w.Must(w.Replica("a").Restore(t.Context(), listed[0].ID, nil))
			w.Settle("a", "b")
			w.Expect("b", "SELECT v FROM t", "after the backup")
			if listed = append(w.Conflicts("a"), w.Conflicts("b")...); len(listed) > 0 {
				t.Errorf("still listed: %+v", listed)
			}
		})
	}
}
