package member

import (
	"github.com/rogpeppe/go-internal/robustio"

	"github.com/synql-go/synql/p2p/internal/codec"
)

// Presence is what a replica's server tells the other processes of its machine.
type Presence struct {
	Addresses []string `cbor:"1,keyasint,omitempty"` // where it listens
	Connected []string `cbor:"2,keyasint,omitempty"` // the members that it has a connection to, by Member.ID, in order
	Path      string   `cbor:"3,keyasint,omitempty"` // the file that it serves
}

// Elsewhere reports whether the server looks for the replica at another path, as it does after the file was moved.
func (p Presence) Elsewhere(path string) bool { return p.Path != "" && !sameFile(p.Path, path) }

// NotePresence replaces the note. Only the holder of ServeLock may call it.
func (k *Key) NotePresence(p Presence) error {
	return writeFile(k.file("presence"), codec.Encode(p), false)
}

// Presence reports whether any process serves the replica, and what that has noted.
func (k *Key) Presence() (p Presence, served bool) {
	if !k.Served() {
		return p, false // a note would be that of a server which has ended
	}
	if data, err := robustio.ReadFile(k.file("presence")); err == nil {
		p, _ = codec.Decode[Presence](data) // a damaged note is as good as none
	}
	return p, true
}
