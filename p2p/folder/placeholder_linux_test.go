package folder_test

import (
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/synql-go/synql"
)

// A lease makes each open of a file wait, as a placeholder does.
func TestAFileThatBlocksIsPassedOver(t *testing.T) {
	w := newWorld(t, 50, "b", "c")
	slow, content := w.left("a", "slow")
	w.Must(os.Remove(slow))
	w.left("c", "quick")
	w.put(slow, content)
	w.Must(unix.Mkfifo(filepath.Join(filepath.Dir(slow), "changes-0123456789abcdef-0123456789abcdef.age"), 0o600))
	holder, err := os.Open(slow)
	w.Must(err)
	if _, err := unix.FcntlInt(holder.Fd(), unix.F_SETLEASE, unix.F_WRLCK); err != nil {
		t.Skip("this file system has no leases: ", err)
	}
	ran, err := synql.Run(t.Context(), w.Path("b"), func() error { return nil }, synql.RunOptions{}, w.Option())
	if err != nil || ran != (synql.Ran{}) {
		t.Fatal(ran, err)
	}
	w.Notes("b", "quick")
	w.skips("b", "does not answer")
	w.skips("b", "not an ordinary file")
	w.Must(holder.Close())
	w.Eventually("the slow file", func() bool {
		w.visit("b")
		return w.Rows("b", "SELECT body FROM note") == "quick, slow"
	})
}
