package p2p

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
)

// Errors that callers tell apart.
var (
	ErrOtherDatabase = errors.New("the two are replicas of different databases")
	ErrProtocol      = errors.New("the peer speaks another version of the protocol")
	ErrNotMember     = errors.New("not a member of the database")
	ErrRevoked       = errors.New("membership was revoked")
	ErrInvitation    = errors.New("the invitation is not valid")
	ErrNotAdmin      = errors.New("only an admin can do this")
	ErrUnreachable   = errors.New("cannot be reached")
	ErrNoKey         = errors.New("this replica has no key on this machine")
	ErrReader        = errors.New("nothing is taken from a reader")
)

var (
	errMalformed = errors.New("malformed message")
	errCut       = errors.New("the connection was cut")
	errOversized = fmt.Errorf("%w: too long", errMalformed)
	errStalled   = errors.New("the peer stalled")
)

// failureCodes are the errors that keep their identity across the wire.
var failureCodes = map[uint8]error{
	1: ErrOtherDatabase,
	2: ErrNotMember,
	3: ErrRevoked,
	4: ErrInvitation,
	5: ErrReader,
}

// failure is the last frame of a side that gives up, and the error that the
// other side returns.
type failure struct {
	Code    uint8  `cbor:"1,keyasint,omitempty"`
	Message string `cbor:"2,keyasint,omitempty"`
}

func failureOf(err error) *failure {
	f := &failure{Message: printable(err.Error())}
	for code, known := range failureCodes {
		if errors.Is(err, known) {
			f.Code = code
		}
	}
	return f
}

func (f *failure) Error() string { return "the peer says: " + printable(f.Message) }
func (f *failure) Unwrap() error { return failureCodes[f.Code] }

// printable makes a peer's text fit for a line of a terminal or a log.
func printable(text string) string {
	kept := 0
	return strings.Map(func(r rune) rune {
		switch kept++; {
		case kept > maxMessage:
			return -1
		case !unicode.IsPrint(r):
			return ' '
		}
		return r
	}, text)
}
