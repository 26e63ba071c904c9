package compute

import (
	"encoding/json"
	"fmt"

	"github.com/cespare/xxhash/v2"

	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// Note is a conflict that is no tuple's fate: something that a merge left undone
// on this replica, or is unsure of. There is one for each subject, however many rows it concerns.
type Note struct {
	Kind           NoteKind
	Table, Subject string
	Reason         string
	// Tuple is the latest row that it concerns, or 0, and Count how many there have been.
	Tuple Num
	Count int
	// Parent and Is are the wire name of the table, and the text of the type column, that a Doubt is about.
	Parent, Is string
	// Choices are the flags of init that would settle it.
	Choices []Choice
}

// Choice is a flag of init with its argument, and when it is the right one.
type Choice struct{ When, Flag, Value string }

// NoteKind says what a Note is about.
type NoteKind string

// The kinds of note.
const (
	// Skipped is a local effect that failed.
	Skipped NoteKind = "skipped"
	// Doubt is a column that may hold ids which nobody translates.
	Doubt NoteKind = "doubt"
)

// notePrefix starts the keys of notes in _synql_local. A clone starts without them.
const notePrefix = "own:note:"

// ID names the note on this replica.
func (n Note) ID() string {
	return fmt.Sprintf("n%d", xxhash.Sum64String(string(n.Kind)+"\x00"+n.Table+"\x00"+n.Subject)%1e9)
}

// AddNote lists a note, or adds its count to the one that is there.
func AddNote(conn *sqlite.Conn, note Note) {
	var earlier Note
	if json.Unmarshal([]byte(replicated.Local(conn, notePrefix+note.ID()).S), &earlier) == nil {
		note.Count += earlier.Count
	}
	data, err := json.Marshal(note)
	conn.Fail(err)
	replicated.SetLocal(conn, notePrefix+note.ID(), value.OfBlob(string(data)))
}

// Notes returns those that are listed.
func Notes(conn *sqlite.Conn) (notes []Note) {
	for row := range conn.Rows("SELECT value FROM _synql_local WHERE key GLOB '" + notePrefix + "*'") {
		var note Note
		if json.Unmarshal([]byte(row.Text(0)), &note) == nil {
			notes = append(notes, note)
		}
	}
	return notes
}

// RemoveNote takes a note off the list.
func RemoveNote(conn *sqlite.Conn, note Note) {
	conn.Exec("DELETE FROM _synql_local WHERE key = ?", value.OfText(notePrefix+note.ID()))
}
