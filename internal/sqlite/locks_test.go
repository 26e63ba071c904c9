//go:build linux || darwin

package sqlite_test

import (
	"errors"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/synql-go/synql/internal/sqlite"
)

// visit opens a file, runs work and closes it.
func visit(t *testing.T, path string, work func(*sqlite.Conn) error) {
	t.Helper()
	conn, err := sqlite.Open(path)
	if err == nil {
		err = errors.Join(work(conn), conn.Close())
	}
	if err != nil {
		t.Error(err)
	}
}

func fileIn(t *testing.T, mode string) (path string) {
	t.Helper()
	path = filepath.Join(t.TempDir(), "test.db")
	if err := os.WriteFile(path, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	visit(t, path, func(conn *sqlite.Conn) error {
		return errors.Join(conn.Try("PRAGMA journal_mode = "+mode), conn.Try("CREATE TABLE t (v)"))
	})
	return path
}

func TestWatchSeesAWriteThatChangesNothing(t *testing.T) {
	for _, mode := range []string{"WAL", "DELETE"} {
		path := fileIn(t, mode)
		visit(t, path, func(conn *sqlite.Conn) error {
			return conn.Write(t.Context(), func() error {
				if writing, _ := sqlite.Watch(path, time.Millisecond); !writing {
					t.Errorf("in %s mode it saw no write", mode)
				}
				return nil
			})
		})
		if writing, busy := sqlite.Watch(path, time.Millisecond); writing || busy != 0 {
			t.Errorf("in %s mode it saw a closed file in use", mode)
		}
	}
}

// Many programs open the file for each query. Taken for writers, they would keep serve waiting.
func TestWatchTakesOpeningAndClosingForNoWrite(t *testing.T) {
	const watches = 40
	var (
		path    = fileIn(t, "WAL")
		polling sync.WaitGroup
		stop    atomic.Bool
	)
	polling.Go(func() {
		for !stop.Load() {
			visit(t, path, func(conn *sqlite.Conn) error { return conn.Try("SELECT * FROM t") })
		}
	})
	writes, inUse := 0, time.Duration(0)
	for range watches {
		writing, busy := sqlite.Watch(path, 5*time.Millisecond)
		if inUse += busy; writing {
			writes++
		}
	}
	stop.Store(true)
	polling.Wait()
	if writes > watches/4 || inUse == 0 { // the locks are asked about one by one, so a few looks may mislead
		t.Fatalf("%d of %d watches saw a write, and the file was in use for %v", writes, watches, inUse)
	}
}
