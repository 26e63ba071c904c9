package p2p

import "time"

// protocolVersion opens every stream, in both directions.
const protocolVersion = 1

// Limits on what is read from a peer. docs/protocol.md lists them.
const (
	maxFrame    = 1 << 20  // holds a version of some 30,000 writers
	maxNesting  = 8        // of CBOR arrays and maps
	maxElements = 1 << 16  // in one CBOR array or map
	maxTransfer = 64 << 30 // bytes of one delta or snapshot
	maxMessage  = 1000     // characters kept of a peer's error
	chunkSize   = 64 << 10 // of a delta or snapshot, to a frame
)

// patience tells a busy peer from a stalled one.
type patience struct {
	pulse   time.Duration // between signs of life
	silence time.Duration // without a byte from a peer that we wait for
	busy    time.Duration // with nothing but signs of life
}

var defaultPatience = patience{pulse: time.Second, silence: 10 * time.Second, busy: time.Hour}
