// Package history keeps the log of what seals and merges changed on this replica, and takes
// such a change back. It is not offered for import.
//
// An entry stores only which rows came and went, and the cells that were replaced. A row as it
// was is its present tuple with the replaced cells of all later entries put back (replay.go).
// So entries are dropped oldest first, and never from the middle.
package history

import (
	"encoding/json"
	"errors"
	"iter"
	"slices"
	"time"

	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// Table is the name of the log's table.
const Table = "_synql_history"

// Create makes the table, if it is missing. total is the size of an entry and all before it.
func Create(conn *sqlite.Conn) {
	conn.Exec("CREATE TABLE IF NOT EXISTS " + Table + " (id INTEGER PRIMARY KEY, time INT, total INT, head BLOB, body BLOB)")
}

// Kind says how a change was made.
type Kind string

// The kinds of entry.
const (
	Seal    Kind = "seal"    // by the application
	Merge   Kind = "merge"   // by another replica
	Command Kind = "command" // by synql, for the user
)

// Entry is what one writer changed in one seal or merge.
type Entry struct {
	ID   int64 `json:"-"`
	Time int64 `json:"-"` // here, in microseconds

	Kind   Kind                `json:"k"`
	Writer replicated.WriterID `json:"w"`
	Tables []Count             `json:"t"`
	// Undoes is the entry that this one takes back, or 0.
	Undoes int64 `json:"u,omitempty"`
	// Partial is set if it had more replaced values than an entry can hold.
	Partial bool `json:"p,omitempty"`
}

// Count is how many rows of one table an entry changed.
type Count struct {
	Table    int64 `json:"n"`
	Inserted int   `json:"i,omitempty"`
	Updated  int   `json:"u,omitempty"`
	Deleted  int   `json:"d,omitempty"`
	// Emptied is set if a merge left fewer rows than it took.
	Emptied bool `json:"e,omitempty"`
}

// ErrNoSuchChange means that an id is not in the log.
var ErrNoSuchChange = errors.New("no such change in the log")

// Entries yields those after an id, the newest first.
func Entries(conn *sqlite.Conn, after int64) iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		for row := range conn.Rows("SELECT id, time, head FROM "+Table+" WHERE id > ? AND head IS NOT NULL ORDER BY id DESC", value.OfInt(after)) {
			entry := Entry{ID: row.Int(0), Time: row.Int(1)}
			if json.Unmarshal([]byte(row.Text(2)), &entry) != nil {
				conn.Fail(sqlite.ErrDamaged)
				return
			}
			if !yield(entry) {
				return
			}
		}
	}
}

// Last returns the highest id that has been given out.
func Last(conn *sqlite.Conn) int64 { return conn.Int("SELECT max(id) FROM " + Table) }

// rowOverhead is about what SQLite adds to an entry.
const rowOverhead = 32

func add(conn *sqlite.Conn, entry *Entry, body []byte) {
	head, err := json.Marshal(entry)
	conn.Fail(err)
	entry.ID = Last(conn) + 1
	conn.Exec("INSERT INTO "+Table+" VALUES (?1, ?2, ?3 + coalesce((SELECT total FROM "+Table+" WHERE id = ?1 - 1), 0), ?4, ?5)",
		value.OfInt(entry.ID), value.OfInt(entry.Time), value.OfInt(int64(len(head)+len(body)+rowOverhead)), value.Borrow(head), value.Borrow(body))
}

// dropThrough removes an entry and all before it. Its row stays, empty, so that no id is given out again.
func dropThrough(conn *sqlite.Conn, id int64) {
	conn.Exec("DELETE FROM "+Table+" WHERE id < ?", value.OfInt(id))
	conn.Exec("UPDATE "+Table+" SET head = NULL, body = NULL WHERE id = ? AND head IS NOT NULL", value.OfInt(id))
}

// Clear empties the log.
func Clear(conn *sqlite.Conn) { dropThrough(conn, Last(conn)) }

// leastRoom is what the log may take of a small file.
const leastRoom = 4 << 20

// Trim drops the entries that are older than keep, and then the oldest until the rest fit. They may take
// leastRoom, or a quarter of the file. The largest is not counted, since that is the one most worth undoing.
func Trim(conn *sqlite.Conn, keep time.Duration) {
	cutoff, through := time.Now().UnixMicro()-keep.Microseconds(), int64(0)
	for row := range conn.Rows("SELECT id, time FROM " + Table + " WHERE head IS NOT NULL ORDER BY id") {
		if row.Int(1) >= cutoff {
			break
		}
		through = row.Int(0)
	}
	total := conn.Int("SELECT total FROM " + Table + " ORDER BY id DESC LIMIT 1")
	if used := total - conn.Int("SELECT total FROM "+Table+" WHERE head IS NULL AND id = (SELECT min(id) FROM "+Table+")"); used > leastRoom {
		room := max(leastRoom, (conn.Int("PRAGMA page_count")-conn.Int("PRAGMA freelist_count"))*conn.Int("PRAGMA page_size")/4)
		if used > room {
			through = max(through, overflow(conn, total, room))
		}
	}
	if through != 0 {
		dropThrough(conn, through)
	}
}

// overflow returns the newest entry that there is no room for, or 0. It frees a little more, so that the next ones fit too.
func overflow(conn *sqlite.Conn, total, room int64) (id int64) {
	var used, largest, later int64
	for row := range conn.Rows("SELECT id, total FROM " + Table + " ORDER BY id DESC") {
		size := total - row.Int(1)
		if used, largest, total = used+size, max(largest, size), row.Int(1); used-largest > room-room/8 && id == 0 {
			id = later
		}
		if later = row.Int(0); used-largest > room {
			return id
		}
	}
	return 0
}

// Credit notes that the latest seal after one entry undoes another, and returns its id, or 0.
func Credit(conn *sqlite.Conn, after, undoes int64) int64 {
	for _, entry := range slices.Collect(Entries(conn, after)) {
		if entry.Kind == Seal {
			entry.Undoes = undoes
			head, err := json.Marshal(entry)
			conn.Fail(err)
			conn.Exec("UPDATE "+Table+" SET head = ? WHERE id = ?", value.Borrow(head), value.OfInt(entry.ID))
			return entry.ID
		}
	}
	return 0
}
