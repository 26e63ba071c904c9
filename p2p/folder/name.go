package folder

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"regexp"

	"github.com/synql-go/synql/replicated"
)

// kind is what a file is for.
type kind string

const (
	changes kind = "changes" // a delta, for the members
	welcome kind = "welcome" // a snapshot, for the bearer of an invitation
	request kind = "request" // from that bearer, for the inviter to admit its key
	notice  kind = "notice"  // for a member that was revoked, or a request that was refused
)

// A name is a kind, the writer's tag and a random number. That much is the stem.
// Whatever follows is ignored, so a conflicted copy serves as well as its original.
var stemPattern = regexp.MustCompile(`^(changes|welcome|request|notice)-([0-9a-f]{16})-[0-9a-f]{16}`)

const (
	extension = ".age"
	// A file is written under a name that others pass over, and that most services do not send.
	draftPrefix, draftSuffix = ".~", ".tmp"
)

type name struct {
	stem, tag string
	kind      kind
}

func parseName(text string) (n name, ok bool) {
	parts := stemPattern.FindStringSubmatch(text)
	if parts == nil {
		return n, false
	}
	return name{stem: parts[0], kind: kind(parts[1]), tag: parts[2]}, true
}

func newName(k kind, writerTag string) name {
	return name{stem: fmt.Sprintf("%s-%s-%016x", k, writerTag, replicated.Random()), kind: k, tag: writerTag}
}

// tag stands for something in a name, and means nothing to whoever does not know the database's id.
func tag(database replicated.DatabaseID, of string) string {
	sum := sha256.Sum256(append(database[:], of...))
	return hex.EncodeToString(sum[:8])
}
