package folder_test

import (
	"errors"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/internal/store"
	"github.com/synql-go/synql/p2p/folder"
	"github.com/synql-go/synql/p2p/member"
)

func TestANewMemberWritesBeforeItIsAdmitted(t *testing.T) {
	w := newWorld(t, 50, "b")
	w.Must(w.clone(w.invite(synql.Writer), "c"))
	if _, content := w.left("c", "early"); len(content) > 10_000 || w.look("c").AwaitsInviter != "a" {
		t.Errorf("c leaves %d bytes, and sees %+v", len(content), w.look("c"))
	}
	w.left("b", "unaware")
	w.Notes("b", "unaware")
	w.skips("b", "not a member")
	w.visit("a", "b", "c")
	for _, name := range []string{"a", "b", "c"} {
		w.Notes(name, "early, unaware")
		if f := w.look(name); f.AwaitsInviter != "" || len(f.Skipped) > 0 {
			t.Errorf("%s sees %+v", name, f)
		}
	}
	for file := range w.filesIn(w.box) {
		if !strings.Contains(file, "changes-") {
			t.Errorf("%s stays", file)
		}
	}
}

func TestACopyThatIsAdmittedHoldsUpNobody(t *testing.T) {
	w := newWorld(t, 0, "b")
	w.visit("a", "b")
	w.Copy("b", "c")
	w.Write("c", "INSERT INTO note (body) VALUES ('from the copy')")
	_, err := w.Replica("c").Sync(t.Context(), w.invite(synql.Writer))
	w.Must(err)
	w.visit("a", "c", "b")
	w.Notes("b", "from the copy")
}

func TestAnInvitationWorksOnce(t *testing.T) {
	w := newWorld(t, 0)
	invitation := w.invite(synql.Writer)
	unused := w.filesIn(w.box)
	w.Must(w.clone(invitation, "b"))
	w.Refused(w.clone(invitation, "c"), synql.ErrInvitation)

	// On another machine, b's request has not arrived yet.
	w.visit("a")
	for file, content := range unused {
		w.put(filepath.Join(w.box, file), content)
	}
	w.Must(w.clone(invitation, "c"))
	w.left("c", "second bearer")
	w.visit("a", "b")
	w.Notes("a", "")
	w.Refused(w.TrySync("c", ""), synql.ErrInvitation)
	w.Refused(w.clone(invitation, "d"), synql.ErrUnreachable)

	w.Must(w.TrySync("c", w.invite(synql.Writer)))
	w.visit("a", "b", "c")
	w.Notes("b", "second bearer")
}

func TestAnInvitationExpiresButARequestMayComeLate(t *testing.T) {
	w := newWorld(t, 0)
	brief := func(lifetime time.Duration) string {
		invitation, err := w.Replica("a").Invite(t.Context(), synql.InviteOptions{Folder: true, Expires: lifetime})
		w.Must(err)
		return invitation
	}
	w.Refused(w.clone(brief(time.Millisecond), "late"), synql.ErrInvitation)
	const lifetime = 3 * time.Second
	invitation, end := brief(lifetime), time.Now().Add(lifetime)
	if err := w.clone(invitation, "b"); err != nil && time.Now().After(end.Add(-lifetime/2)) {
		t.Skip("the machine is too busy to clone in time")
	}
	w.wipe()
	time.Sleep(time.Until(end))
	if w.visit("a"); len(w.filesIn(w.box)) != 1 {
		t.Errorf("the folder has %d files, and should have no welcome", len(w.filesIn(w.box)))
	}
	w.visit("b", "a")
	w.Member("a", "b")
}

func TestAReaderLeavesNothingUntilItsRoleIsRaised(t *testing.T) {
	w := newWorld(t, 0)
	w.Must(w.clone(w.invite(synql.Reader), "r"))
	w.left("a", "read")
	before := w.filesIn(w.box)
	if w.visit("r"); !maps.Equal(before, w.filesIn(w.box)) {
		t.Error("the reader has changed the folder")
	}
	w.Notes("r", "read")
	w.Must(w.TrySync("r", w.invite(synql.Writer)))
	if w.Try("r", "DELETE FROM note") == nil {
		t.Error("the reader can write")
	}
	w.visit("a", "r")
	w.left("r", "written")
	w.visit("a")
	w.Notes("a", "read, written")
}

// withholdNotices keeps a revoked member from hearing of that, so that it goes on as before.
func (w world) withholdNotices() {
	notices, err := filepath.Glob(filepath.Join(w.box, "*", "notice-*"))
	w.Must(err)
	for _, notice := range notices {
		w.Must(os.Remove(notice))
	}
}

func TestARevokedMemberIsCutOffAndTold(t *testing.T) {
	w := newWorld(t, 50, "b", "c")
	w.left("c", "before")
	w.visit("a")
	w.Must(w.Replica("a").Revoke(t.Context(), "c"))
	w.left("a", "after")
	w.withholdNotices()
	w.left("c", "unwelcome")
	w.Notes("c", "before, unwelcome")
	w.visit("b", "a") // b finds the revocation and c's file at once
	w.Notes("b", "after, before")
	w.Notes("a", "after, before")
	w.Refused(w.TrySync("c", ""), synql.ErrRevoked)
	w.Notes("c", "before, unwelcome")

	w.Must(w.TrySync("c", w.invite(synql.Writer)))
	w.visit("a", "c")
	w.Notes("a", "after, before, unwelcome")
	w.Notes("c", "after, before, unwelcome")
}

func TestARevocationCountsThoughItsFileIsCutShort(t *testing.T) {
	w := newWorld(t, 0, "b", "c")
	w.Must(w.Replica("a").Revoke(t.Context(), "c"))
	w.Write("a", "INSERT INTO list VALUES (2, 'large', randomblob(100000))")
	before := w.filesIn(w.box)
	path, content := w.left("a", "after")
	w.wipe()
	for file, content := range before {
		w.put(filepath.Join(w.box, file), content)
	}
	w.put(path, content[:len(content)-1])
	w.left("c", "unwelcome")
	w.visit("b")
	w.Notes("b", "")
	if !w.Member("b", "c").Revoked {
		t.Error("b has not kept the revocation")
	}
}

func TestOnlyAWritersSignatureBringsChangesIn(t *testing.T) {
	w := newWorld(t, 0, "b")
	w.Must(w.clone(w.invite(synql.Reader), "r"))
	w.visit("a", "b")
	w.Note("b", "forged")
	source, err := store.Open(t.Context(), w.Path("b"), store.Options{Home: w.Home()})
	w.Must(err)
	defer func() { w.Must(source.Close()) }()
	leave := func(key *member.Key) {
		w.Must(folder.LeaveWhole(t.Context(), w.box, source, key, w.Member("a", "a").ID))
		w.visit("a")
	}
	leave(member.NewKey())
	leave(w.key("r"))
	w.Notes("a", "")
	w.skips("a", "not a member that may write")
	leave(w.key("b"))
	w.Notes("a", "forged")
}

func TestARevocationDuringASyncKeepsItsFileFromTheRevoked(t *testing.T) {
	w := newWorld(t, 50, "b", "c")
	w.Note("a", "late")
	var once sync.Once
	revoke := synql.WithProgress(func(task string, _, _ int64) {
		if task == "sending" {
			once.Do(func() { w.Must(w.Replica("a").Revoke(t.Context(), "c")) })
		}
	})
	syncing, err := synql.Open(w.Path("a"), w.Option(), revoke)
	w.Must(err)
	_, err = syncing.Sync(t.Context(), w.box)
	w.Must(errors.Join(err, syncing.Close()))
	w.withholdNotices()
	w.visit("c", "b")
	w.Notes("c", "")
	w.Notes("b", "late")
}

func TestAFileJoinsThroughTheFolderAndItsUndoTravels(t *testing.T) {
	w := newWorld(t, 0)
	w.Write("b", `CREATE TABLE list (id INTEGER PRIMARY KEY, name TEXT UNIQUE, hits INT);
		CREATE TABLE note (id INTEGER PRIMARY KEY, body, list INT REFERENCES list); INSERT INTO note (body) VALUES ('own way')`)
	_, err := synql.Join(t.Context(), w.invite(synql.Writer), w.Path("b"), synql.JoinOptions{CloneOptions: synql.CloneOptions{Folder: w.box}}, w.Option())
	w.Must(err)
	w.visit("b", "a")
	w.Notes("a", "own way")
	w.Write("a", "DELETE FROM note")
	w.visit("a", "b")
	w.Notes("b", "")
	_, err = w.Replica("b").Undo(t.Context(), 0, synql.UndoOptions{})
	w.Must(err)
	w.visit("b", "a")
	w.Notes("a", "own way")
}
