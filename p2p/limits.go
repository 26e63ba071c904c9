package p2p

import "time"

// Limits on what peers hold open.
const (
	maxConnections     = 1024
	maxPerAddress      = 256 // connections from one IP address: an office behind a NAT
	maxStreams         = 32  // from one peer
	maxStrangerStreams = 64  // from all strangers
	maxLANPeers        = 1024

	strangerTimeout = 15 * time.Second // for a connection to turn out a member's
	dialTimeout     = 7 * time.Second
)
