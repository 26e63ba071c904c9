package folder

import (
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/synql-go/synql/p2p/exchange"
	"github.com/synql-go/synql/p2p/internal/codec"
	"github.com/synql-go/synql/p2p/member"
	"github.com/synql-go/synql/replicated"
)

// Report is how a folder stands after a visit, and what the visit did.
type Report struct {
	Sent, Received int      // rows
	Admitted       []string // names

	Files int
	Bytes int64
	// Unsent is set if the folder lacks something that this replica would leave there.
	Unsent bool
	// Holds is how much of what this replica has can be had from there. It is empty for a reader.
	Holds replicated.Version
	// Inviter is the name of the member that has yet to admit this replica, if any.
	Inviter string
	Left    []Left
	Skipped []Skipped
}

// Left is what one member has left in a folder.
type Left struct {
	Member member.Member
	Files  int
	Bytes  int64
	// Unread counts its files of changes that this replica has not merged.
	Unread int
	// Time is that of its last file of changes, which may since have been replaced.
	Time time.Time
	// UpToDate is set if it then had all that this replica has now.
	UpToDate bool
}

// Skipped is a file that cannot be used yet.
type Skipped struct{ File, Reason string }

// Why a sound file is not merged.
var (
	errEarly    = errors.New("it follows a file that has not arrived, or cannot be used")
	errAhead    = errors.New("it is from a later version of the program")
	errStranger = errors.New("its writer is not a member that may write")
)

func (v *visit) report() Report {
	r := Report{Sent: v.sent, Received: v.received, Admitted: v.admitted}
	if role, err := v.role(); err == nil && role != member.Reader {
		chain := v.chain()
		r.Unsent, r.Holds = !chain.covers(v.version), chain.end()
	}
	if v.applying() {
		inviter, _ := v.roster.Get(v.application.Inviter)
		if r.Inviter = inviter.Name; r.Inviter == "" {
			r.Inviter = v.application.Inviter
		}
	}
	byTag, reachable := map[string]Left{}, v.reachable()
	for _, f := range v.files {
		if f.draft || errors.Is(f.trouble, fs.ErrNotExist) { // it was replaced since the listing
			continue
		}
		left := byTag[f.tag]
		r.Files, r.Bytes, left.Files, left.Bytes = r.Files+1, r.Bytes+f.size, left.Files+1, left.Bytes+f.size
		if f.kind == changes && !v.holds(f) && !v.predates(f) {
			left.Unread++
			if why := v.whyNot(f, reachable); why != nil {
				r.Skipped = append(r.Skipped, Skipped{codec.Printable(f.file), why.Error()})
			}
		}
		byTag[f.tag] = left
	}
	if v.crowded {
		r.Skipped = append(r.Skipped, Skipped{"*", fmt.Sprintf("only %d files are read, among %d names", maxFiles, maxEntries)})
	}
	for _, m := range v.roster.Members() {
		left := byTag[tag(v.shelf.database, m.ID)]
		if last, wrote := v.latest[m.ID]; wrote {
			left.Time, left.UpToDate = time.UnixMilli(last.Time), last.Version.Covers(v.version)
		}
		if left.Member = m; left.Files > 0 || !left.Time.IsZero() {
			r.Left = append(r.Left, left)
		}
	}
	return r
}

// predates reports whether a file is for other members only, and is no news: it is from before this replica
// was admitted. The time of a file is its writer's word or the folder's, so this decides only what is reported.
func (v *visit) predates(f *file) bool {
	if !errors.Is(f.problem(), errNotForUs) {
		return false
	}
	for _, other := range v.usable() {
		if other.changed >= f.changed && other.Writer != v.Key.ID() {
			return true
		}
	}
	return v.applying()
}

// reachable returns the version that a sync would now bring the replica to.
func (v *visit) reachable() replicated.Version {
	reached, files := v.version, v.usable()
	for more := true; more; {
		more = false
		for i, f := range files {
			if f != nil && !v.putOff(f) && reached.Covers(f.Header.From) {
				reached, files[i], more = exchange.Union(reached, f.Header.To), nil, true
			}
		}
	}
	return reached
}

// whyNot returns nil for a file that the next sync will merge.
func (v *visit) whyNot(f *file, reachable replicated.Version) error {
	switch {
	case f.problem() != nil:
		return f.problem()
	case f.Header == nil || !v.trusts(f.Writer):
		return errStranger
	case v.putOff(f):
		return errAhead
	case !reachable.Covers(f.Header.From):
		return errEarly
	}
	return nil
}
