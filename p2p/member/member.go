package member

import (
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/synql-go/synql/p2p/internal/codec"
)

// Member is a replica that was admitted.
type Member struct {
	ID      string // its libp2p peer id
	Name    string
	Role    Role
	Revoked bool
}

// PeerID is m.ID as libp2p has it. m must come from a roster.
func (m Member) PeerID() peer.ID { return codec.Must(peer.Decode(m.ID)) }

// Role is what a member may do. Each includes those before it.
type Role uint8

// The roles.
const (
	Reader Role = iota + 1
	Writer
	Admin
)

func (r Role) valid() bool { return Reader <= r && r <= Admin }
