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

// next returns the first value that holds, and fails the test if none comes.
func next[T any](t *testing.T, from <-chan T, holds func(T) bool) T {
	t.Helper()
	for limit := time.After(time.Minute); ; {
		select {
		case v, open := <-from:
			if !open {
				t.Fatal("the channel closed")
			}
			if holds(v) {
				return v
			}
		case <-limit:
			t.Fatal("gave up waiting")
		}
	}
}

func ofKind(kind synql.EventKind) func(synql.Event) bool {
	return func(e synql.Event) bool { return e.Kind == kind }
}

// onlooker opens a replica a second time, which shares as little with the first as another process would.
func onlooker(w *replicatest.World, name string) *synql.Replica {
	replica, err := synql.Open(w.Path(name), w.Option())
	w.Must(err)
	w.T.Cleanup(func() { w.Must(replica.Close()) })
	return replica
}

func status(w *replicatest.World, name string) *synql.Status {
	status, err := w.Replica(name).Status(w.T.Context())
	w.Must(err)
	return status
}

func TestSubscribeHearsOfAnotherProcessesMerges(t *testing.T) {
	t.Parallel()
	w := replicatest.New(t)
	w.Write("a", `CREATE TABLE list (id INTEGER PRIMARY KEY, name TEXT UNIQUE);
		CREATE TABLE tag (k TEXT PRIMARY KEY, n) WITHOUT ROWID; INSERT INTO tag VALUES ('old', 0)`)
	w.Init("a", synql.InitOptions{})
	w.Clone("a", "b")
	w.Copy("a", "backup")
	w.Write("b", "INSERT INTO list VALUES (NULL, 'before')")
	w.Pull("a", "b")
	changes := onlooker(w, "a").Subscribe(t.Context())
	expect := func(want string) {
		t.Helper()
		got := next(t, changes, func([]synql.Change) bool { return true })
		text := fmt.Sprint(got)
		if got[0].Keys == nil {
			text += " any"
		}
		if text != want {
			t.Fatalf("got %s, want %s", text, want)
		}
	}
	for _, step := range []struct{ here, there, want string }{
		{"", "INSERT INTO list VALUES (NULL, 'one')", "[{list [[2]]}]"},
		{"", "DELETE FROM tag", `[{tag [["old"]]}]`},
		{"INSERT INTO list VALUES (NULL, 'twice')", "INSERT INTO list VALUES (NULL, 'twice')", "[{list []}]"}, // it arrives hidden
		{"", replicatest.Fill("tag", "i, 0", 950), "[{tag []}] any"},
	} {
		w.Write("a", step.here)
		w.Write("b", step.there)
		w.Pull("a", "b")
		expect(step.want)
	}
	w.Close("a")
	w.Must(os.Rename(w.Path("backup"), w.Path("a")))
	expect("[{list []} {tag []}] any")
}

func TestEventsAndStatusFollowAServerInAnotherProcess(t *testing.T) {
	t.Parallel()
	g := replicatest.NewGroup(t)
	g.Clone("a", "b")
	events := onlooker(g.World, "a").Events(t.Context())
	connected := func(want bool) func(synql.Event) bool {
		return func(e synql.Event) bool { return e.Member.Name == "b" && e.Member.Connected == want }
	}
	next(t, events, connected(false))
	server := g.Serve("a")
	if e := next(t, events, ofKind(synql.EventListening)); fmt.Sprint(e.Addresses) != fmt.Sprint(server.Addresses()) {
		t.Errorf("it listens on %v, not %v", server.Addresses(), e.Addresses)
	}
	g.Sync("a", "b")
	g.Write("a", "UPDATE list SET hits = 1")
	g.Write("b", "UPDATE list SET hits = 2")
	other := g.Serve("b")
	seen := map[synql.EventKind]synql.Event{}
	next(t, events, func(e synql.Event) bool {
		seen[e.Kind] = e
		return seen[synql.EventMember].Member.Connected && seen[synql.EventChanged].Kind != "" && seen[synql.EventConflict].Kind != ""
	})
	lost := seen[synql.EventConflict]
	if got := fmt.Sprint(seen[synql.EventChanged].Changes, lost.Count, lost.Conflicts[0].Lost); got != "[{list [[1]]}] 1 (hits=1)" {
		t.Errorf("got %s", got)
	}
	if s := status(g.World, "a"); !s.Serving || !s.Members[1].Connected || s.Members[0].Connected {
		t.Errorf("online: %+v", s)
	}
	g.Must(g.Replica("a").Dismiss(t.Context(), lost.Conflicts[0].ID))
	if e := next(t, events, ofKind(synql.EventConflict)); e.Count != 0 || len(e.Conflicts) != 0 {
		t.Errorf("after the dismissal: %+v", e)
	}

	g.Write("b", "ALTER TABLE list ADD colour; UPDATE list SET colour = 'red'")
	e := next(t, events, func(e synql.Event) bool { return len(e.Waiting) > 0 })
	if e.Waiting[0] != (synql.Waiting{Table: "list", Column: "colour", Rows: 1}) {
		t.Errorf("waiting: %+v", e.Waiting)
	}
	g.Write("a", "ALTER TABLE list ADD colour")
	next(t, events, func(e synql.Event) bool { return e.Kind == synql.EventWaiting && len(e.Waiting) == 0 })

	g.Must(other.Close())
	next(t, events, connected(false))
	g.Must(server.Close())
	next(t, events, func(e synql.Event) bool { return e.Kind == synql.EventListening && len(e.Addresses) == 0 })
	if s := status(g.World, "a"); s.Serving || s.Members[1].Connected {
		t.Errorf("offline: %+v", s)
	}
}

func TestAFolderThatHasGoneIsAnErrorEvent(t *testing.T) {
	t.Parallel()
	g := replicatest.NewGroup(t)
	folder := t.TempDir()
	g.Must(g.Replica("a").AddFolder(t.Context(), folder))
	g.Must(os.RemoveAll(folder))
	events := g.Replica("a").Events(t.Context())
	g.Serve("a")
	if err := next(t, events, ofKind(synql.EventError)).Err; !errors.Is(err, synql.ErrUnreachable) || !strings.Contains(err.Error(), folder) {
		t.Errorf("got %v", err)
	}
}

func TestAFileThatWasMovedIsNotServedAndItsServerSaysSoOnce(t *testing.T) {
	t.Parallel()
	g := replicatest.NewGroup(t)
	g.Write("a", "PRAGMA journal_mode = DELETE") // so that it is one file
	events := g.Replica("a").Events(t.Context())
	g.Serve("a")
	next(t, events, ofKind(synql.EventListening))
	g.Must(os.Rename(g.Path("a"), g.Path("moved")))
	if err := next(t, events, ofKind(synql.EventError)).Err; !errors.Is(err, os.ErrNotExist) {
		t.Errorf("got %v", err)
	}
	if status(g.World, "moved").Serving {
		t.Error("it counts as served")
	}
	if _, err := g.Replica("moved").Serve(t.Context(), replicatest.Loopback); !strings.Contains(fmt.Sprint(err), "a.db; stop that first") {
		t.Errorf("serving it again: %v", err)
	}
	g.Close("moved")
	g.Must(os.Rename(g.Path("moved"), g.Path("a")))
	if !status(g.World, "a").Serving {
		t.Error("it is back, and does not count as served")
	}
	g.Must(g.Replica("a").Rename(t.Context(), "", "back"))
	next(t, events, func(e synql.Event) bool {
		if e.Kind == synql.EventError {
			t.Errorf("also: %v", e.Err)
		}
		return e.Member.Name == "back"
	})
}

func TestARowThatAMemberHasNotKeptIsStillUnsent(t *testing.T) {
	t.Parallel()
	g := replicatest.NewGroup(t)
	g.Init("a", synql.InitOptions{UpgradeTogether: true})
	server := g.Serve("a")
	g.Join("b", synql.Reader) // which is never dialled while it is not served
	expect := func(unsent int) {
		t.Helper()
		if s := status(g.World, "a"); s.Unsent != unsent || s.Members[1].UpToDate != (unsent == 0) {
			t.Fatalf("unsent: %d, want %d; %+v", s.Unsent, unsent, s.Members[1])
		}
	}
	expect(0)

	g.Note("a", "one")
	impatient, err := synql.Open(g.Path("b"), g.Option(), synql.WithLockWait(10*time.Millisecond))
	g.Must(err)
	defer func() { g.Must(impatient.Close()) }()
	app := g.App("b")
	app.SetMaxOpenConns(1)
	_, err = app.Exec("BEGIN IMMEDIATE")
	g.Must(err)
	_, err = impatient.Sync(t.Context(), server.Addresses()[0])
	g.Refused(err, synql.ErrLocked)
	g.Must(app.Close())
	expect(1)
	g.Must(g.TrySync("b", "a"))
	expect(0)

	g.Write("a", "UPDATE note SET body = 'two'; PRAGMA user_version = 2")
	g.Must(g.TrySync("b", "a")) // b puts that off
	expect(1)
	g.Must(server.Close())
	other := g.Serve("b")
	g.Must(g.TrySync("a", other.Addresses()[0]))
	expect(1)
}

func TestStatusCountsWhatNobodyElseHas(t *testing.T) {
	t.Parallel()
	w := replicatest.NotesAndClone(t, 5)
	expect := func(a, b int) {
		t.Helper()
		if gotA, gotB := status(w, "a").Unsent, status(w, "b").Unsent; gotA != a || gotB != b {
			t.Fatalf("unsent: %d and %d, want %d and %d", gotA, gotB, a, b)
		}
	}
	expect(0, 0)
	w.Write("a", "UPDATE note SET n = 1 WHERE id < 3; DELETE FROM note WHERE id = 3")
	w.Write("b", "UPDATE note SET n = 2 WHERE id = 5")
	expect(3, 1)
	w.Pull("b", "a")
	expect(0, 1)
	if b := status(w, "a").Members[1]; !b.UpToDate || !b.Ahead {
		t.Errorf("b has a row that a lacks: %+v", b)
	}
	folder := t.TempDir()
	w.Must(w.Replica("b").AddFolder(t.Context(), folder))
	expect(0, 1)
	w.Must(replicatest.Group{World: w}.TrySync("b", folder))
	expect(0, 0)
}
