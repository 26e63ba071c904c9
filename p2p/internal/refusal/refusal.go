// Package refusal holds the errors that package member gives and package exchange
// carries to a peer, so that neither has to import the other. It is not offered for import.
package refusal

import "errors"

// The reasons to turn a peer away.
var (
	ErrNotMember  = errors.New("not a member of the database")
	ErrRevoked    = errors.New("membership was revoked")
	ErrInvitation = errors.New("the invitation is not valid")
)
