package member

// Limits on records and invitations. docs/protocol.md lists them.
const (
	maxRecord     = 1 << 20 // bytes; a revocation lists up to 30,000 admissions
	MaxChain      = 64      // admissions from the founder down to a member
	maxName       = 64      // characters
	maxAddresses  = 32      // of one member
	maxInvitation = 8 << 10 // characters
)
