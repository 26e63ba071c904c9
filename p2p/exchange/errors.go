package exchange

import (
	"errors"
	"fmt"

	"github.com/synql-go/synql/p2p/internal/codec"
	"github.com/synql-go/synql/p2p/internal/refusal"
)

// failure is the last frame of a side that gives up, and the error that the
// other side returns.
type failure struct {
	Code    uint8  `cbor:"1,keyasint,omitempty"`
	Message string `cbor:"2,keyasint,omitempty"`
}

// Errors that callers tell apart.
var (
	ErrOtherDatabase = errors.New("the two are replicas of different databases")
	ErrProtocol      = errors.New("the peer speaks another version of the protocol")
	ErrReader        = errors.New("nothing is taken from a reader")
)

// The ways in which a conversation breaks down.
var (
	ErrCut       = errors.New("the connection was cut")
	ErrOversized = fmt.Errorf("%w: too long", codec.ErrMalformed)
	ErrStalled   = errors.New("the peer stalled")
)

// failureCodes are the errors that keep their identity across the wire.
var failureCodes = map[uint8]error{
	1: ErrOtherDatabase,
	2: refusal.ErrNotMember,
	3: refusal.ErrRevoked,
	4: refusal.ErrInvitation,
	5: ErrReader,
}

func failureOf(err error) *failure {
	f := &failure{Message: codec.Printable(err.Error())}
	for code, known := range failureCodes {
		if errors.Is(err, known) {
			f.Code = code
		}
	}
	return f
}

func (f *failure) Error() string { return "the peer says: " + codec.Printable(f.Message) }
func (f *failure) Unwrap() error { return failureCodes[f.Code] }
