package store

import (
	"fmt"
	"os"

	"github.com/djherbis/times"
	"github.com/rogpeppe/go-internal/robustio"
)

// An anchor is an empty file beside a marker, with a note of when the system last
// changed it. No program can set that time, so it differs once the config folder
// has been restored from a backup. That it also differs after a chmod does no harm.

func anchorPaths(marker string) (anchor, note string) { return marker + ".anchor", marker + ".since" }

// changeTime returns "" if there is no such file.
func changeTime(path string) string {
	switch t, err := times.Stat(path); {
	case err != nil:
		return ""
	case t.HasChangeTime():
		return fmt.Sprint(t.ChangeTime().UnixNano())
	default:
		return fmt.Sprint(t.ModTime().UnixNano())
	}
}

// dropAnchor makes a marker's anchor, unless it has one. Without one, only a restore goes unnoticed.
func dropAnchor(marker string) {
	anchor, note := anchorPaths(marker)
	if file, err := os.OpenFile(anchor, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600); err == nil && file.Close() == nil {
		_ = os.WriteFile(note, []byte(changeTime(anchor)), 0o600)
	}
}

func anchorMoved(marker string) bool {
	anchor, note := anchorPaths(marker)
	noted, _ := robustio.ReadFile(note)
	return len(noted) > 0 && string(noted) != changeTime(anchor)
}

// fileIdentity returns what a file keeps when it is written or renamed, and a copy of it lacks.
// Where the system tells too little for that, the file's place has to do.
func fileIdentity(path string) string {
	number, born := fileNumber(path), int64(0)
	if t, err := times.Stat(path); err == nil && t.HasBirthTime() {
		born = t.BirthTime().UnixNano()
	}
	if number != 0 && born > 0 {
		return fmt.Sprint(number, " ", born)
	}
	host, _ := os.Hostname()
	return fmt.Sprint(number, " ", born, " ", host, " ", path)
}
