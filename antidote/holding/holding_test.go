package holding_test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/internal/replicatest"
)

// shop has a replica a, which holds the rights to 10 pens and the locks of some seats.
type shop struct{ *replicatest.World }

func newShop(t *testing.T, seats int) shop {
	t.Parallel()
	s := shop{replicatest.New(t)}
	s.Write("a", "PRAGMA journal_mode = WAL; CREATE TABLE page(hits INT); INSERT INTO page VALUES (0)")
	s.Init("a", synql.InitOptions{Merge: []string{"page.hits=counter"}})
	s.Must(s.aql("a", `CREATE UPDATE_WINS TABLE pen(k INT PRIMARY KEY, n INT ADDITIVE CHECK (n >= 0)); INSERT INTO pen VALUES (1, 10);
		CREATE TABLE seat(k INTEGER PRIMARY KEY, who);`+replicatest.Fill("seat", "i, NULL", seats)))
	return s
}

func (s shop) aql(name, script string) error {
	_, _, err := s.Replica(name).Exec(s.T.Context(), script)
	return err
}

// holds requires that a plain program can sell just so many pens. It sells none.
func (s shop) holds(name, pens string) {
	s.T.Helper()
	s.Check(name)
	s.Write(name, "BEGIN; UPDATE pen SET n = n - "+pens+"; ROLLBACK")
	if err := s.Try(name, "BEGIN; UPDATE pen SET n = n - 1 - "+pens+"; ROLLBACK"); err == nil {
		s.T.Fatalf("%s can sell more than %s", name, pens)
	}
}

func (s shop) serve(name string) *synql.Server {
	server, err := s.Replica(name).Serve(s.T.Context(), replicatest.Loopback)
	s.Must(err)
	return server
}

func TestWhatIsLentIsHeldInOnePlace(t *testing.T) {
	s := newShop(t, 1)
	server := s.serve("a")
	s.Clone("a", "b")
	s.Must(s.aql("b", "RESERVE 4 OF pen(n); RESERVE LOCK seat(who)"))
	s.Must(server.Close())
	s.holds("a", "6")
	s.holds("b", "4")
	if err := s.aql("a", "UPDATE seat SET who = 'al'"); !errors.Is(err, synql.ErrRetry) {
		t.Fatal("a wrote under the lock that b has reserved:", err)
	}
	s.Must(s.aql("b", "UPDATE seat SET who = 'bo'; UPDATE pen SET n = n - 1; RELEASE ALL"))
	s.Pull("a", "b")
	s.holds("a", "9")
	s.holds("b", "0")
	s.Write("a", "UPDATE seat SET who = who || '!'")
	s.Expect("a", "SELECT who FROM seat", "bo!")
}

func TestManyLocksComeAndGoBackInOneTry(t *testing.T) {
	s := newShop(t, 1000)
	s.serve("a")
	s.Clone("a", "b")
	s.Must(s.aql("b", "UPDATE seat SET who = 'bo'"))
	s.Write("a", "DELETE FROM seat WHERE who = 'bo'")
	s.Expect("a", "SELECT count(*) FROM seat", "0")
}

func TestAnotherConfigFolderChangesNothing(t *testing.T) {
	s := newShop(t, 1)
	s.Write("a", "UPDATE pen SET n = n - 8")
	s.Copy("a", "b")
	for name, undone := range map[string]int{"a": 0, "b": 1} {
		stranger, err := synql.Open(s.Path(name), synql.WithConfigDir(t.TempDir()))
		s.Must(err)
		status, err := stranger.Status(t.Context())
		if s.Must(errors.Join(err, stranger.Close())); status.Conflicts != undone {
			t.Errorf("%s has %d conflicts", name, status.Conflicts)
		}
	}
	s.holds("a", "2")
	s.holds("b", "0")
}

func TestARestoredMachineLosesNoIncrement(t *testing.T) {
	s := newShop(t, 1)
	s.Clone("a", "b")
	hit := func(times int) {
		for range times {
			s.Must(s.aql("a", "UPDATE page SET hits = hits + 1"))
		}
	}
	hit(260) // from here on, a writer's differences take each other's places
	kept := filepath.Join(t.TempDir(), "kept")
	s.Copy("a", "backup")
	s.Must(os.CopyFS(kept, os.DirFS(s.Home())))
	for _, pens := range []string{"4", "1", "2"} {
		hit(3)
		s.Must(s.aql("a", "UPDATE pen SET n = n - "+pens))
		s.Sync("a", "b")
		s.Close("b")
		s.Copy("backup", "a")
		s.Must(os.RemoveAll(s.Home()))
		s.Must(os.CopyFS(s.Home(), os.DirFS(kept)))
	}
	s.Settle("a", "b")
	s.Expect("a", "SELECT hits, n FROM page, pen", "269 3")
	s.holds("a", "3")
	s.Write("a", "DELETE FROM seat")
}

func TestOnlyAnAdminTakesOverFromTheOnlyDC(t *testing.T) {
	s := newShop(t, 1)
	server := s.serve("a")
	replicatest.Group{World: s.World}.Join("b", synql.Writer)
	s.Clone("a", "d", "c")
	s.Must(server.Close())
	if err := s.Replica("b").RetireDC(t.Context(), "a"); err == nil || !strings.Contains(err.Error(), "admin") {
		t.Fatal("a writer took over:", err)
	}
	s.Must(s.Replica("c").RetireDC(t.Context(), "a"))
	s.holds("c", "10")
	s.Must(s.Replica("c").AddDC(t.Context(), "d"))
	s.Write("c", "DELETE FROM seat")
}
