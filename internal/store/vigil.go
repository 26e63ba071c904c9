package store

import (
	"time"

	"github.com/synql-go/synql/internal/sqlite"
)

// vigil watches the file's locks at the end of a pause. A transaction that ends up changing
// nothing leaves no mark on the files, but fails like any other if synql gets in its way.
// Whoever has the File's turn may use it.
type vigil struct {
	watched time.Duration // for how long the locks have been free
	read    time.Duration // of that, how long readers have had them
	last    time.Time     // when they were last watched
	// busy is when they were last in use, and sightings how often that was so while the files had this footprint.
	busy      time.Time
	sightings int
	files     footprint
}

const (
	vigilLength = 40 * time.Millisecond
	// vigilStep is how long the turn is kept from other work.
	vigilStep = 10 * time.Millisecond
	// vigilLife is how long a finished vigil is good for, so that one exchange needs only one.
	vigilLife = 100 * time.Millisecond
	// A reader that is there for less than one part in pollShare merely polls, and is in nobody's way.
	pollShare = 6
	// wariness is how long the whole of each pause is watched, after an application has shown that it works so.
	wariness = time.Minute
)

// keep watches for a step, unless the locks have been free for long enough, and reports whether they have.
func (v *vigil) keep(path string, files footprint) (free bool) {
	if !files.equal(v.files) { // so a lock that was seen is explained
		v.files, v.sightings = files, 0
	}
	if time.Since(v.last) > vigilLife {
		v.watched, v.read = 0, 0
	}
	needed := vigilLength
	if v.sightings > 1 && time.Since(v.busy) < wariness {
		needed = pauseLength
	}
	if v.watched >= needed {
		return true
	}
	writing, read := sqlite.Watch(path, vigilStep)
	v.last, v.watched, v.read = time.Now(), v.watched+vigilStep, v.read+read
	if writing || v.read > needed/pollShare {
		v.watched, v.read = 0, 0
	}
	if writing {
		v.busy, v.sightings = v.last, v.sightings+1
	}
	return v.watched >= needed
}
