package member

import (
	"errors"

	"github.com/synql-go/synql/p2p/internal/refusal"
)

// Errors that callers tell apart.
var (
	ErrNotMember  = refusal.ErrNotMember
	ErrRevoked    = refusal.ErrRevoked
	ErrInvitation = refusal.ErrInvitation
	ErrNotAdmin   = errors.New("only an admin can do this")
	ErrNoKey      = errors.New("this replica has no key on this machine")
)
