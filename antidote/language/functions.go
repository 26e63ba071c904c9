package language

import (
	"slices"
	"strconv"

	"github.com/sqlc-dev/meyer/token"
)

// WithIDs returns the text with each id function renamed by a prefix, and given
// a first argument that tells it which transaction calls.
func (s *Statement) WithIDs(prefix string, transaction int64) string {
	var edits []edit
	for i := range s.tokens {
		if name := s.idCall(i); name != "" {
			call := prefix + name + "(" + strconv.FormatInt(transaction, 10)
			if s.word(i+2) != ")" {
				call += ", "
			}
			edits = append(edits, s.replace(i, 2, call))
		}
	}
	return s.apply(edits)
}

// The id functions. Two are SQLite's, and must give the same again when a
// transaction is replayed, or the lock of a random key would never be the right one.
const (
	UniqueID     = "unique_id"
	SequentialID = "sequential_id"
	Random       = "random"
	RandomBlob   = "randomblob"
)

// idCall returns the id function that the i-th token calls, or "".
func (s *Statement) idCall(i int) string {
	if s.tokens[i].Kind != token.ID || i+1 == len(s.tokens) || s.tokens[i+1].Kind != token.LP ||
		slices.Contains([]string{"into", "table", "references", "."}, s.word(i-1)) {
		return ""
	}
	name, stored := s.word(i), s.word(0) == "create" // a view or a trigger runs in other programs
	switch name {
	case UniqueID, SequentialID:
		return name
	case Random:
		if !stored && s.word(i+2) == ")" {
			return name
		}
	case RandomBlob:
		if _, err := strconv.ParseUint(s.word(i+2), 10, 16); !stored && err == nil && s.word(i+3) == ")" {
			return name
		}
	}
	return ""
}
