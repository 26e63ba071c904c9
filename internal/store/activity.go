package store

import (
	"os"
	"sync"
	"time"
)

// activity follows writes to the database by the sizes and times of its files.
// That takes no lock, whereas even a read by SQLite can fail an application's
// write if it has no busy timeout.
type activity struct {
	path string

	mu      sync.Mutex
	last    footprint
	since   time.Time // when last was first seen
	foreign time.Time // when a change was last seen that this File did not make
	working bool      // this File is using the database
}

// footprint is the sizes and times of a database's files. Each is nil if the file is missing or empty.
type footprint struct{ database, log os.FileInfo }

func footprintOf(path string) footprint {
	stat := func(path string) os.FileInfo {
		if info, err := os.Stat(path); err == nil && info.Size() > 0 {
			return info
		}
		return nil
	}
	return footprint{stat(path), stat(path + "-wal")}
}

func (p footprint) equal(other footprint) bool {
	same := func(a, b os.FileInfo) bool {
		if a == nil || b == nil {
			return a == nil && b == nil
		}
		return a.Size() == b.Size() && a.ModTime().Equal(b.ModTime()) && os.SameFile(a, b)
	}
	return same(p.database, other.database) && same(p.log, other.log)
}

// modified returns when the database was last written.
func (p footprint) modified() (when time.Time) {
	for _, info := range []os.FileInfo{p.database, p.log} {
		if info != nil && info.ModTime().After(when) {
			when = info.ModTime()
		}
	}
	return when
}

// grain is how long after a write another one can leave the same footprint.
func (p footprint) grain() time.Duration {
	if p.database != nil && p.modified().Nanosecond() == 0 {
		return 2 * time.Second // the file system keeps whole seconds, or pairs of them
	}
	return 20 * time.Millisecond
}

// sighting is one look at the files.
type sighting struct {
	footprint
	// settled is set if any later write is sure to change the footprint.
	settled bool
	// still is for how long no other connection has written.
	still time.Duration
}

func (a *activity) look() sighting {
	a.mu.Lock()
	defer a.mu.Unlock()
	now, found := time.Now(), footprintOf(a.path)
	switch {
	case a.since.IsZero():
		a.since = now.Add(-min(max(0, now.Sub(found.modified())), time.Hour))
		a.foreign = a.since
	case found.equal(a.last):
	case a.working:
		a.since = now
	default:
		a.since, a.foreign = now, now
	}
	a.last = found
	return sighting{found, now.Sub(a.since) >= found.grain(), now.Sub(a.foreign)}
}

// own runs work, whose changes to the files are not to be taken for the application's.
func (a *activity) own(work func(before sighting)) {
	before := a.look()
	a.setWorking(true)
	defer a.setWorking(false)
	work(before)
	a.look()
}

func (a *activity) setWorking(working bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.working = working
}
