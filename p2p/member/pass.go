package member

import (
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/synql-go/synql/p2p/internal/codec"
)

// Pass asks a relay for a way to the admin who signed it. An invitation holds
// one, since its bearer is not a member yet.
type Pass signed

type passBody struct {
	Invitation string `cbor:"1,keyasint"`
	Expires    int64  `cbor:"2,keyasint"` // Unix milliseconds
}

// Passage is what a valid pass allows its bearer.
type Passage struct {
	Invitation string  // tells the passes of different invitations apart
	Inviter    peer.ID // the one member that the bearer may reach
	Expires    time.Time
}

// CheckPass refuses a pass that has expired, or that no present admin signed.
func (r *Roster) CheckPass(p Pass) (Passage, error) {
	signer, ok := signed(p).verify(forPass, r.database)
	host, hostErr := r.Active(signer)
	t, err := codec.Decode[passBody](p.Body)
	expires := time.UnixMilli(t.Expires)
	if !ok || hostErr != nil || host.Role != Admin || err != nil || time.Now().After(expires) {
		return Passage{}, fmt.Errorf("%w: the relay does not honour it; it may have expired", ErrInvitation)
	}
	return Passage{Invitation: t.Invitation, Inviter: signer, Expires: expires}, nil
}
