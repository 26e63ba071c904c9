package p2p

import "time"

// protocolVersion opens every stream, in both directions.
const protocolVersion = 1

// Limits on what is read from a peer. docs/protocol.md lists them.
const (
	maxFrame         = 1 << 20  // holds a version of some 30,000 writers
	maxStrangerFrame = 32 << 10 // holds the longest chain
	maxNesting       = 8        // of CBOR arrays and maps
	maxElements      = 1 << 16  // in one CBOR array or map
	maxTransfer      = 64 << 30 // bytes of one delta or snapshot
	maxMessage       = 1000     // characters kept of a peer's error
	chunkSize        = 64 << 10 // of a delta or snapshot, to a frame

	maxRecord     = 1 << 20 // bytes; a revocation lists up to 30,000 admissions
	maxChain      = 64      // admissions from the founder down to a member
	maxName       = 64      // characters
	maxAddresses  = 32      // of one member
	maxInvitation = 8 << 10 // characters

	// MaxCall is the most bytes in the request or the reply of a call.
	MaxCall = maxFrame / 2
)

// Limits on what peers hold open.
const (
	maxConnections     = 1024
	maxPerAddress      = 256 // connections from one IP address: an office behind a NAT
	maxStreams         = 64  // from one peer
	maxStrangerStreams = 64  // from all strangers
	maxNeighbours      = 1024

	greetingTimeout = 5 * time.Second  // for a stream's first message
	strangerTimeout = 15 * time.Second // for a connection to turn out a member's
	dialTimeout     = 7 * time.Second
)

// patience tells a busy peer from a stalled one.
type patience struct {
	pulse   time.Duration // between signs of life
	silence time.Duration // without a byte from a peer that we wait for
	busy    time.Duration // with nothing but signs of life
}

var defaultPatience = patience{pulse: time.Second, silence: 10 * time.Second, busy: time.Hour}
