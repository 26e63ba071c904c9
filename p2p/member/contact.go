package member

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/rogpeppe/go-internal/robustio"

	"github.com/synql-go/synql/p2p/internal/codec"
	"github.com/synql-go/synql/replicated"
)

// Contact is what a replica last heard of a member. It stays out of the
// database, so that a sync with nothing to say writes nothing there.
type Contact struct {
	Seen    int64              `cbor:"1,keyasint,omitempty"` // Unix milliseconds of the last exchange that succeeded
	Version replicated.Version `cbor:"2,keyasint,omitempty"` // the least that it had then
	Error   string             `cbor:"3,keyasint,omitempty"` // why the last one failed, if it did
	Address []byte             `cbor:"4,keyasint,omitempty"` // where it last answered a dial
	Failed  int64              `cbor:"5,keyasint,omitempty"` // Unix milliseconds at which Error first came
}

// Contact returns what k's replica has noted of a member, in any process.
func (k *Key) Contact(member string) Contact {
	data, err := robustio.ReadFile(k.file("contacts", member))
	if err != nil {
		return Contact{}
	}
	c, _ := codec.Decode[Contact](data) // a damaged note is as good as none
	return c
}

// Saw notes an exchange with a member's file.
func (k *Key) Saw(member string, version replicated.Version) error {
	id, err := peer.Decode(member)
	if err != nil {
		return err
	}
	c := k.Contact(id.String())
	c.Succeeded(version)
	return k.SaveContact(id, c)
}

// SaveContact replaces what is noted of a member.
func (k *Key) SaveContact(id peer.ID, c Contact) error {
	return writeFile(k.file("contacts", id.String()), codec.Encode(c), false)
}

// Succeeded notes an exchange that has just left the member with at least version.
func (c *Contact) Succeeded(version replicated.Version) {
	c.Seen, c.Version, c.Error, c.Failed = time.Now().UnixMilli(), version, "", 0
}
