package folder_test

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/internal/replicatest"
	"github.com/synql-go/synql/internal/store"
	"github.com/synql-go/synql/p2p/folder"
	"github.com/synql-go/synql/replicated"
)

func TestASyncWithNothingToSayReadsAndWritesNoFile(t *testing.T) {
	w := newWorld(t, 50, "b", "c")
	for _, name := range []string{"a", "b", "c"} {
		w.Note(name, "secret of "+name)
	}
	w.visit("a", "b", "c", "a", "b")
	w.Notes("a", "secret of a, secret of b, secret of c")
	before := w.filesIn(w.box)
	// Whoever read a file now would find it damaged, and write it again.
	for file, content := range before {
		if strings.Contains(content, "secret") {
			t.Fatalf("%s is not encrypted", file)
		}
		path := filepath.Join(w.box, file)
		info, err := os.Stat(path)
		w.Must(err)
		before[file] = strings.Repeat("x", len(content))
		w.put(path, before[file])
		w.Must(os.Chtimes(path, info.ModTime(), info.ModTime()))
	}
	for _, name := range []string{"a", "b", "c"} {
		w.Close(name)
		w.visit(name)
		if f := w.look(name); f.Unsent || len(f.Skipped) > 0 || len(f.Left) != 3 || len(w.Member(name, "b").Left) != 1 {
			t.Errorf("%s sees %+v", name, f)
		}
	}
	if w.Member("a", "b").Left[0].UpToDate || !w.Member("a", "c").Left[0].UpToDate {
		t.Error("c, which wrote last, had everything then, and b did not")
	}
	if !maps.Equal(before, w.filesIn(w.box)) {
		t.Error("the folder has changed")
	}
}

func TestAFileThatCannotBeUsedHoldsUpOnlyWhatFollowsIt(t *testing.T) {
	w := newWorld(t, 50, "b", "c")
	first, content := w.left("a", "first")
	w.left("a", "second")
	w.put(first, content[:len(content)-1])
	w.put(filepath.Join(filepath.Dir(first), "desktop.ini"), "another's")
	w.left("c", "third")
	w.visit("b")
	w.Notes("b", "third")
	w.skips("b", "cut short")
	w.skips("b", "follows a file")

	w.put(strings.TrimSuffix(first, ".age")+" (conflicted copy).age", content)
	w.visit("b")
	w.Notes("b", "first, second, third")
}

func TestAMemberAsksForWhatIsLostInItsCopyAlone(t *testing.T) {
	w := newWorld(t, 50, "b")
	lost, content := w.left("a", "first")
	w.left("a", "second")
	w.Must(os.Remove(lost))
	w.visit("b")
	before := w.filesIn(w.box)
	if w.visit("b"); !maps.Equal(before, w.filesIn(w.box)) {
		t.Error("b does not wait for the file")
	}
	w.Must(folder.WaitLong(w.box, w.database(), w.key("b")))
	w.visit("b")
	w.left("b", "third")
	w.left("b", "fourth")
	w.put(lost, content)
	w.visit("a")
	w.Must(os.RemoveAll(lost))
	w.visit("b")
	w.Notes("b", "first, fourth, second, third")
	before = w.filesIn(w.box)
	if w.visit("a", "b"); len(before) != 1 || !maps.Equal(before, w.filesIn(w.box)) {
		t.Errorf("the answer has not replaced all %d files, or is not the last", len(before))
	}
}

func TestTheWriterMakesUpForADamagedFile(t *testing.T) {
	w := newWorld(t, 50, "b")
	path, content := w.left("a", "kept")
	w.put(path, content[:len(content)/3])
	w.visit("a", "b")
	w.Notes("b", "kept")
	if _, err := os.Stat(path); err == nil {
		t.Error("the damaged file stays")
	}
}

func TestAFolderThatIsNotMountedIsAwayAndAWipedOneFillsAgain(t *testing.T) {
	w := newWorld(t, 0, "b", "c")
	w.left("a", "sent")
	w.visit("b")
	invitation := w.invite(synql.Writer)
	w.Must(os.Rename(w.box, w.box+".away"))
	w.Must(os.Mkdir(w.box, 0o700))
	w.Refused(w.TrySync("a", ""), synql.ErrUnreachable)
	if !w.look("a").Away || len(w.filesIn(w.box)) > 0 {
		t.Fatal("the mount point was taken for the folder")
	}
	w.Must(w.Replica("b").AddFolder(t.Context(), w.box))
	w.visit("b", "c")
	w.Notes("c", "sent")

	w.visit("a")
	w.Must(w.clone(invitation, "d"))
	w.wipe()
	w.visit("d", "a", "d")
	if !w.Member("d", "d").Self {
		t.Error("d is not admitted")
	}
}

func TestTheFolderStaysSmall(t *testing.T) {
	w := newWorld(t, 300, "b", "c")
	whole, wholes := w.look("a").Bytes, 0
	for n := range 80 {
		name := []string{"a", "b"}[n%2]
		w.Write(name, fmt.Sprintf("UPDATE list SET hits = randomblob(1000) WHERE id BETWEEN 2 AND %d", 2+n/70*100))
		if _, content := w.left(name, fmt.Sprint(n)); int64(len(content)) > whole*3/4 {
			wholes++
		}
		if f := w.look(name); f.Files > 30 || f.Bytes > 4*whole || n == 69 && wholes > 1 {
			t.Fatalf("after %d syncs there are %d files of %d bytes, and %d were written whole, of %d bytes", n, f.Files, f.Bytes, wholes, whole)
		}
	}
	w.visit("c")
	w.Expect("c", "SELECT count(*) FROM note", "80")
}

func TestOnlyNewsCountsAsSent(t *testing.T) {
	w := newWorld(t, 0)
	for range 3 { // one of them writes a whole file
		w.Note("a", "one")
		if result, err := w.Replica("a").Sync(t.Context(), ""); err != nil || result.Sent != 1 {
			t.Fatal(result, err)
		}
	}
}

func TestARestoredBackupTakesItsOwnFilesBack(t *testing.T) {
	w := newWorld(t, 50, "b")
	w.Copy("b", "backup")
	w.left("b", "lost")
	w.left("a", "theirs")
	w.visit("b")
	w.Copy("backup", "b")
	w.left("b", "new")
	w.visit("a")
	w.Notes("a", "lost, new, theirs")
	w.Notes("b", "lost, new, theirs")
}

func TestDatabasesShareAFolderAndAMemberJoinsTwo(t *testing.T) {
	w := newWorld(t, 0, "b")
	w.Write("other", "CREATE TABLE t (v)")
	w.Init("other", synql.InitOptions{})
	w.Must(w.Replica("other").AddFolder(t.Context(), w.box))
	stick := filepath.Join(w.Dir, "stick")
	w.Must(synql.Clone(t.Context(), w.Path("b"), w.Path("c"), synql.CloneOptions{Folder: stick}, w.Option()))
	w.Must(w.Replica("b").AddFolder(t.Context(), stick))
	w.Note("c", "far")
	w.visit("other", "c", "b", "a", "other")
	w.Notes("a", "far")
	if f := w.look("other"); f.Files != 1 || len(f.Skipped) > 0 {
		t.Errorf("the other database sees %+v", f)
	}
	w.Must(w.Replica("b").RemoveFolder(t.Context(), stick))
	w.Note("c", "too far")
	w.visit("c", "b")
	w.Notes("b", "far")
}

func TestServeUsesTheFolderAndNeedsNoAdmissionToStart(t *testing.T) {
	w := newWorld(t, 0)
	w.Must(w.clone(w.invite(synql.Writer), "b"))
	options := replicatest.Loopback
	options.Eager = false
	_, err := w.Replica("b").Serve(t.Context(), options)
	w.Must(err)
	w.Note("a", "from a")
	w.Note("b", "from b")
	w.Eventually("both notes on both", func() bool {
		// The application pauses for long enough if a folder is waiting, but not for a server that is alone.
		w.Write("b", "UPDATE list SET hits = hits + 1")
		time.Sleep(500 * time.Millisecond)
		w.Must(w.TrySync("a", w.box))
		return w.Rows("a", "SELECT count(*) FROM note")+w.Rows("b", "SELECT count(*) FROM note") == "22"
	})
}

func TestThoseWhoHaveNotUpgradedGoOnAmongThemselves(t *testing.T) {
	w := newWorld(t, 0, "b", "c")
	w.Init("a", synql.InitOptions{UpgradeTogether: true})
	w.visit("a", "b", "c")
	const upgrade = "ALTER TABLE note ADD done; PRAGMA user_version = 2"
	w.Write("a", upgrade)
	for n := range 4 {
		w.left("a", fmt.Sprint("new", n))
		w.left("b", fmt.Sprint("old", n))
	}
	w.left("a", "last")
	w.visit("c")
	w.Notes("c", "old0, old1, old2, old3")
	w.skips("c", "later version of the program")
	before := w.filesIn(w.box)
	if w.visit("a", "b", "c", "a", "b", "c"); !maps.Equal(before, w.filesIn(w.box)) {
		t.Error("the two sides keep replacing each other's files")
	}
	w.Write("c", upgrade)
	w.visit("c")
	w.Expect("c", "SELECT count(*) FROM note", "9")
}

func TestAnUpgradeThatIsRolledBackHoldsNobodyUp(t *testing.T) {
	w := newWorld(t, 50, "b")
	w.Init("a", synql.InitOptions{UpgradeTogether: true})
	w.visit("a", "b")
	w.Write("a", "PRAGMA user_version = 2")
	w.left("a", "new")
	w.visit("b")
	w.Notes("b", "")
	w.Write("a", "PRAGMA user_version = 0")
	w.visit("a", "b")
	w.Notes("b", "new")
}

func TestWhatIsErasedLeavesTheFolderAndIsNotRevived(t *testing.T) {
	w := newWorld(t, 50, "b", "away")
	w.left("b", "door code")
	w.visit("a", "away")
	w.Write("a", "DELETE FROM note")
	w.left("a", "kept")
	w.invite(synql.Writer)
	before := w.filesIn(w.box)
	_, err := w.Replica("a").Compact(t.Context(), synql.CompactOptions{Now: true})
	w.Must(err)
	w.visit("a")
	for file := range w.filesIn(w.box) {
		if _, old := before[file]; old {
			t.Errorf("%s stays", file)
		}
	}
	w.wipe()
	w.left("away", "late") // with the erased note, in a whole file
	w.visit("a", "b", "away")
	for _, name := range []string{"a", "b", "away"} {
		if w.Notes(name, "kept, late"); strings.Contains(string(w.Files()[w.Path(name)]), "door code") {
			t.Errorf("%s has the note", name)
		}
	}
}

// A machine that is rolled back whole goes on as the same writer, and gives its seal numbers to other changes.
func TestAWriterThatHasForkedLosesNothing(t *testing.T) {
	w := newWorld(t, 50, "b", "c")
	w.left("b", "common")
	w.Copy("b", "backup")
	w.left("b", "first branch")
	w.left("b", "more of it")
	w.visit("a")
	w.Copy("backup", "b")
	markers, err := filepath.Glob(filepath.Join(w.Home(), "*", "writer-*"))
	w.Must(err)
	for _, marker := range markers {
		w.Must(os.Remove(marker))
	}
	w.left("b", "second branch")
	w.visit("a", "c", "b")
	file, err := store.Open(t.Context(), w.Path("c"), store.Options{})
	w.Must(err)
	version, err := file.SealedVersion(t.Context())
	w.Must(errors.Join(err, file.Close()))
	if !slices.ContainsFunc(slices.Collect(maps.Values(version)), func(heads []replicated.Head) bool { return len(heads) > 1 }) {
		t.Fatalf("no writer has forked in %v", version)
	}
	w.left("c", "later")
	w.visit("a", "b")
	before := w.filesIn(w.box)
	for _, name := range []string{"a", "b", "c"} {
		w.visit(name)
		w.Notes(name, "common, first branch, later, more of it, second branch")
	}
	if !maps.Equal(before, w.filesIn(w.box)) {
		t.Error("the members keep writing")
	}
}
