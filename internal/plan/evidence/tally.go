package evidence

import (
	"encoding/json"
	"fmt"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// tally is what this replica has seen its application write. It stays at home; what is decided from it replicates.
type tally struct {
	Subjects map[string]*history `json:",omitempty"`
	// Made has each table's last new row, for as long as a write in the next seal may take its id.
	Made map[string]made `json:",omitempty"`

	stored string
}

// history is the writes of one subject. Its maps are by the parent's wire name.
type history struct {
	// Missed has values that were no ids of the parent when they were written.
	Missed map[string][]int64 `json:",omitempty"`
	Sights map[string]*sights `json:",omitempty"`
}

// sights counts the new rows of a table whose ids a subject took at once.
type sights struct {
	Telling, Slight int
	// Nearest counts the sights in which no table with an equal id had been given its row later.
	Nearest int
	// Chances counts the new rows that were followed by any write of the subject, from the first sight on.
	Chances int
	// Last is the id of the latest such row, and Taken whether it was counted as a sight.
	Last  int64
	Taken bool
}

type made struct{ ID, Time int64 }

const (
	keyTally  = "own:evidence"
	maxMissed = 20
)

// Remembering makes the scale count in what the replica has seen its application write.
func (s *Scale) Remembering() *Scale {
	s.tally.stored = replicated.Local(s.conn, keyTally).S
	_ = json.Unmarshal([]byte(s.tally.stored), s.tally) // a missing or damaged tally is an empty one
	return s
}

func (s *Scale) storeTally() {
	data, err := json.Marshal(s.tally)
	if s.conn.Fail(err); string(data) != s.tally.stored && (s.tally.stored != "" || string(data) != "{}") {
		replicated.SetLocal(s.conn, keyTally, value.OfBlob(string(data)))
		s.tally.stored = string(data)
	}
}

func (s Subject) id() string { return schema.Join(s.Table.Wire, s.Table.ColumnWires[s.Column], s.Is) }

// of returns a subject's history, to read.
func (t *tally) of(subject Subject) history {
	if h := t.Subjects[subject.id()]; h != nil {
		return *h
	}
	return history{}
}

// edit returns a subject's history, to write.
func (t *tally) edit(subject Subject) *history {
	if t.Subjects == nil {
		t.Subjects = map[string]*history{}
	}
	h := t.of(subject)
	if h.Missed == nil {
		h.Missed = map[string][]int64{}
	}
	if h.Sights == nil {
		h.Sights = map[string]*sights{}
	}
	t.Subjects[subject.id()] = &h
	return &h
}

func (c *Case) bySights(h history) {
	seen := h.Sights[c.Parent.Wire]
	if seen == nil {
		return
	}
	// A number that now and then equals a new id is a coincidence.
	if count := seen.Telling + seen.Slight; count*2 > seen.Chances {
		c.sights = min(enough, seen.Telling*tellingSight+min(seen.Slight, enough-severalIDs-1)*slightSight)
		c.telling = seen.Telling > 0
		c.add(c.sights, fmt.Sprintf("it took the id of the row just made, %d of %d times", count, seen.Chances))
		c.nearest = c.telling && count > 1 && seen.Nearest == seen.Chances
	}
}
