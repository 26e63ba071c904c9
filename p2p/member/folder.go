package member

import (
	"crypto/ed25519"
	"crypto/rand"
	"os"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/rogpeppe/go-internal/robustio"

	"github.com/synql-go/synql/p2p/internal/codec"
	"github.com/synql-go/synql/replicated"
)

// This file has what package folder needs of keys and invitations.

// SignFile returns body, a part of a file in a shared folder, with k's signature.
func (k *Key) SignFile(database replicated.DatabaseID, body []byte) []byte {
	return codec.Encode(k.sign(forFile, database, body))
}

// VerifyFile is the reverse of SignFile.
func VerifyFile(database replicated.DatabaseID, data []byte) (signer string, body []byte, ok bool) {
	envelope, err := codec.Decode[signed](data)
	if err != nil {
		return "", nil, false
	}
	id, ok := envelope.verify(forFile, database)
	return id.String(), envelope.Body, ok
}

// FolderInvitation returns an invitation with a new guest. It is for the caller to leave something for that guest.
func (k *Key) FolderInvitation(database replicated.DatabaseID, expires time.Time) *Invitation {
	i := &Invitation{Database: database, Inviter: []byte(k.id), Secret: make([]byte, ed25519.SeedSize), FolderUntil: expires.UnixMilli()}
	codec.Must(rand.Read(i.Secret))
	return i
}

// ByFolder reports whether the invitation works through a shared folder.
func (i *Invitation) ByFolder() bool { return i.FolderUntil != 0 }

// Guest returns the key with which the bearer of an invitation by folder reads what was left for it. It is never a member's.
func (i *Invitation) Guest() *Key {
	private := codec.Must(crypto.UnmarshalEd25519PrivateKey(ed25519.NewKeyFromSeed(i.Secret)))
	return &Key{private: private, id: codec.Must(peer.IDFromPrivateKey(private))}
}

// Kept returns what Keep has put beside the key, or nil.
func (k *Key) Kept(name string) []byte {
	data, _ := robustio.ReadFile(k.file("folder", name))
	return data
}

// Keep puts data beside the key or, if that is nil, removes what is there.
func (k *Key) Keep(name string, data []byte, durable bool) error {
	if data == nil {
		return robustio.RemoveAll(k.file("folder", name))
	}
	return writeFile(k.file("folder", name), data, durable)
}

// KeptNames lists what Keep has put there.
func (k *Key) KeptNames() (names []string) {
	entries, _ := os.ReadDir(k.file("folder")) // there may be none
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}
