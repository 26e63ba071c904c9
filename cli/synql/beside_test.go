//go:build unix

package main

import (
	"database/sql"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// patientPair returns two machines that are in step, and the first one's server.
func patientPair(t testing.TB, journalMode string) (a, b *machine, served server) {
	a, b = newMachine(t), newMachine(t)
	a.exec("PRAGMA journal_mode = " + journalMode + "; CREATE TABLE note (id INTEGER PRIMARY KEY, body)")
	a.synql("init", "notes.db")
	served = a.serve(patient...)
	b.join(a, "b", "writer")
	b.serve(loopback...)
	b.tell(a, "hello")
	return a, b, served
}

// impatient connects as an application with no busy timeout.
func (m *machine) impatient() *sql.DB {
	db, err := sql.Open("sqlite", filepath.Join(m.folder, "notes.db")+"?_pragma=synchronous(0)")
	check(m.t, err)
	db.SetMaxOpenConns(1)
	m.t.Cleanup(func() { check(m.t, db.Close()) })
	return db
}

// readThenWrite is the transaction that no busy timeout protects.
func readThenWrite(db *sql.DB, between func()) error {
	tx, err := db.Begin()
	if err != nil {
		return err
	}
	var count int
	if err = tx.QueryRow("SELECT count(*) FROM note").Scan(&count); err == nil {
		between()
		_, err = tx.Exec("INSERT INTO note (body) VALUES ('mine')")
	}
	if err != nil {
		return errors.Join(err, tx.Rollback())
	}
	return tx.Commit()
}

func TestServeWaitsForABusyApplication(t *testing.T) {
	for _, mode := range []string{"WAL", "DELETE"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			a, b, _ := patientPair(t, mode)
			db := a.impatient()
			// serve may still be at work, but from the first read on it must keep away.
			eventually(t, "a first transaction", func() bool {
				return readThenWrite(db, func() {
					b.exec("INSERT INTO note (body) VALUES ('theirs')")
					eventually(t, "status to tell", func() bool { return strings.Contains(a.synql("status", "notes.db"), "serve is waiting") })
				}) == nil
			})
			eventually(t, "both rows", func() bool {
				return a.holds("EXISTS (SELECT 1 FROM note WHERE body = 'theirs')") && b.holds("EXISTS (SELECT 1 FROM note WHERE body = 'mine')")
			})
		})
	}
}

func TestServeWaitsForTransactionsThatChangeNothing(t *testing.T) {
	for _, mode := range []string{"WAL", "DELETE"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			a, b, _ := patientPair(t, mode)
			db := a.impatient()
			const arrived = "EXISTS (SELECT 1 FROM note WHERE body = 'theirs')"
			// burst leaves the files as they are, and reports whether the other's row stayed away.
			burst := func() (undisturbed bool) {
				var before, after int
				count := func(into *int) bool { return db.QueryRow("SELECT count(*) FROM note").Scan(into) == nil }
				for i := range 200 {
					if i == 20 {
						undisturbed = count(&before)
						b.exec("INSERT INTO note (body) VALUES ('theirs')")
					}
					if _, err := db.Exec("BEGIN IMMEDIATE; UPDATE note SET body = 0 WHERE id < 0"); err != nil {
						undisturbed = false
						continue
					}
					time.Sleep(5 * time.Millisecond)
					_, err := db.Exec("COMMIT")
					check(t, err)
					time.Sleep(time.Millisecond)
				}
				return undisturbed && count(&after) && before == after
			}
			// A busy machine can make a pause of any gap, but not in every burst.
			eventually(t, "a burst with no sync in it", burst)
			eventually(t, "the row", func() bool { return a.holds(arrived) })
		})
	}
}

func TestAnApplicationThatNeverPausesIsStillSynced(t *testing.T) {
	t.Parallel()
	a, b, _ := patientPair(t, "WAL")
	db, failures := a.impatient(), 0
	work := func() {
		if readThenWrite(db, func() {}) != nil {
			failures++
		}
	}
	work()
	b.exec("INSERT INTO note (body) VALUES ('theirs')")
	eventually(t, "both rows", func() bool {
		work()
		return a.holds("EXISTS (SELECT 1 FROM note WHERE body = 'theirs')") && b.holds("EXISTS (SELECT 1 FROM note WHERE body = 'mine')")
	})
	t.Logf("%d transactions failed", failures)
}

func TestServeFollowsThePath(t *testing.T) {
	t.Parallel()
	a, b, served := patientPair(t, "WAL")
	path := func(name string) string { return filepath.Join(a.folder, name) }
	// whole waits until serve has let go, and stays away.
	whole := func() {
		since := time.Now()
		eventually(t, "the log to go", func() bool {
			if _, err := os.Stat(path("notes.db-wal")); err == nil {
				since = time.Now()
			}
			return time.Since(since) > 500*time.Millisecond
		})
	}
	a.tell(b, "before")
	a.exec("VACUUM INTO ?", path("compact.db"))
	whole()
	check(t, os.Rename(path("compact.db"), path("notes.db")))
	a.tell(b, "after")

	// A backup has no new commit to tell of, and must not wait for the sync that comes every half minute.
	a.exec("VACUUM INTO ?", path("backup.db"))
	b.tell(a, "since the backup")
	whole()
	check(t, os.Rename(path("backup.db"), path("notes.db")))
	within(t, 20*time.Second, "what the backup lacks", func() bool { return a.holds("EXISTS (SELECT 1 FROM note WHERE body = 'since the backup')") })

	whole()
	check(t, os.Rename(path("notes.db"), path("away.db")))
	b.exec("INSERT INTO note (body) VALUES ('meanwhile')")
	eventually(t, "word that it is gone", func() bool { return strings.Contains(served.log(), "no such file") })
	other := newMachine(t)
	other.found()
	check(t, os.Rename(filepath.Join(other.folder, "notes.db"), path("notes.db")))
	eventually(t, "word that it is another", func() bool { return strings.Contains(served.log(), "another database") })
	for range 3 {
		b.try("sync", "notes.db", served.addresses()[0]) // to be refused
	}
	whole()
	check(t, os.Rename(path("away.db"), path("notes.db")))
	eventually(t, "the row from meanwhile", func() bool { return a.holds("EXISTS (SELECT 1 FROM note WHERE body = 'meanwhile')") })
	a.synql("check", "notes.db")
	if times := strings.Count(served.log(), "another database"); times > 2 { // once of its own accord, and once when asked
		t.Errorf("it said %d times that the file is another", times)
	}
}

// BenchmarkFailuresAtRandomMoments gives the share of an application's transactions
// that fail, with no busy timeout, while a member writes every second.
func BenchmarkFailuresAtRandomMoments(b *testing.B) {
	for _, mode := range []string{"WAL", "DELETE"} {
		for _, gap := range []time.Duration{100 * time.Millisecond, 300 * time.Millisecond} {
			b.Run(fmt.Sprint(mode, "/every-", gap), func(b *testing.B) {
				here, there, _ := patientPair(b, mode)
				db, rng, failures := here.impatient(), rand.New(rand.NewPCG(1, 2)), 0
				stop := make(chan struct{})
				defer func() { stop <- struct{}{} }()
				go func() {
					for {
						select {
						case <-stop:
							return
						case <-time.After(time.Second):
							there.exec("INSERT INTO note (body) VALUES ('theirs')")
						}
					}
				}()
				for b.Loop() {
					time.Sleep(time.Duration(rng.ExpFloat64() * float64(gap)))
					if readThenWrite(db, func() { time.Sleep(time.Millisecond) }) != nil {
						failures++
					}
				}
				b.ReportMetric(100*float64(failures)/float64(b.N), "%failed")
			})
		}
	}
}
