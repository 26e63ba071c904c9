package stories_test

import (
	"fmt"
	"strings"
	"testing"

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
