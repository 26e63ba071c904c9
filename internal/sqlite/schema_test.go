package sqlite

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// twoConns opens a new file twice.
func twoConns(t *testing.T) (conns [2]*Conn) {
	path := filepath.Join(t.TempDir(), "a.db")
	if err := os.WriteFile(path, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	for i := range conns {
		c, err := Open(path)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = c.Close() })
		conns[i] = c
	}
	return conns
}

func TestManyTriggersAreMadeAsFewAre(t *testing.T) {
	for _, count := range []int{3, fewTriggers + 1} {
		conns := twoConns(t)
		ours, app := conns[0], conns[1]
		app.FireTriggers(true)
		app.Exec("CREATE TABLE t (v)")
		app.Exec("CREATE TABLE log (n)")
		var triggers []Trigger
		var names []string
		for n := range count {
			names = append(names, fmt.Sprint("tr", n))
			triggers = append(triggers, Trigger{names[n], "t", fmt.Sprintf("CREATE TRIGGER tr%[1]d AFTER INSERT ON t BEGIN INSERT INTO log VALUES (%[1]d); END", n)})
		}
		replace := func(drop []string, create []Trigger) error {
			return ours.Write(t.Context(), func() error { ours.ReplaceTriggers(drop, create); return nil })
		}
		expect := func(err error, want string) {
			t.Helper()
			app.Exec("DELETE FROM log")
			app.Exec("INSERT INTO t VALUES (1)")
			if got := app.Value("SELECT count(*) || ' ' || ifnull((SELECT n FROM log LIMIT 1), '') FROM log").S; got != want || errors.Join(err, app.Err()) != nil {
				t.Fatalf("fired %q, want %q: %v, %v", got, want, err, app.Err())
			}
		}
		if replace(nil, append(triggers[:count:count], Trigger{"bad", "t", "CREATE TRIGGER bad AFTER"})) == nil {
			t.Fatal("a wrong trigger was taken")
		}
		expect(nil, "0 ")
		expect(replace(nil, triggers), fmt.Sprint(count, " ", count-1)) // the newest fires first
		expect(replace(names, triggers[:1]), "1 0")
	}
}

func TestAWriteThatOutgrowsTheCacheGivesUpOnAReader(t *testing.T) {
	conns := twoConns(t)
	writer, reader := conns[0], conns[1]
	writer.Patience = time.Millisecond
	writer.Exec("CREATE TABLE t (v)")
	writer.Exec("PRAGMA cache_size = 10")
	rows := 0
	err := reader.Read(t.Context(), func() error {
		return writer.Write(t.Context(), func() error {
			for ; rows < 300 && writer.Err() == nil; rows++ {
				writer.Exec("INSERT INTO t VALUES (zeroblob(4000))")
			}
			return nil
		})
	})
	if !errors.Is(err, ErrLocked) || rows > 50 {
		t.Fatalf("after %d rows: %v", rows, err)
	}
}
