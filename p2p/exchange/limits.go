package exchange

import "time"

// protocolVersion opens every stream, in both directions.
const protocolVersion = 1

// Limits on what is read from a peer. docs/protocol.md lists them.
const (
	MaxFrame         = 1 << 20  // holds a version of some 30,000 writers
	MaxStrangerFrame = 32 << 10 // holds the longest chain
	maxTransfer      = 64 << 30 // bytes of one delta or snapshot
	chunkSize        = 64 << 10 // of a delta or snapshot, to a frame

	// MaxCall is the most bytes in the request or the reply of a call.
	MaxCall = MaxFrame / 2

	greetingTimeout = 5 * time.Second // for a stranger's first message
)

// timeouts tell a busy peer from a stalled one.
type timeouts struct {
	pulse   time.Duration // between signs of life
	silence time.Duration // without a byte from a peer that we wait for
	busy    time.Duration // with nothing but signs of life
}

var defaultTimeouts = timeouts{pulse: time.Second, silence: 10 * time.Second, busy: time.Hour}
