package member

import (
	"context"
	"crypto/rand"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/rogpeppe/go-internal/robustio"

	"github.com/synql-go/synql/p2p/internal/codec"
)

// Key is a replica's identity.
type Key struct {
	private crypto.PrivKey
	id      peer.ID
	keyring Keyring
}

// NewKey returns a key that is not saved yet.
func NewKey() *Key {
	private, _, err := crypto.GenerateEd25519Key(rand.Reader)
	return &Key{private: codec.Must(private, err), id: codec.Must(peer.IDFromPrivateKey(private))}
}

// ID is the id of the member that holds k.
func (k *Key) ID() string { return k.id.String() }

// PeerID is ID as libp2p has it.
func (k *Key) PeerID() peer.ID { return k.id }

// Private is the secret half of k.
func (k *Key) Private() crypto.PrivKey { return k.private }

func (k *Key) file(name ...string) string {
	return filepath.Join(string(k.keyring), k.ID(), filepath.Join(name...))
}

// Save keeps k in a keyring, for the replica at the absolute path.
func (k *Key) Save(keyring Keyring, path string) error {
	k.keyring = keyring
	if err := writeFile(k.file("path"), []byte(path), true); err != nil {
		return err
	}
	return k.write(k.file("key"))
}

func (k *Key) write(file string) error {
	return writeFile(file, codec.Must(crypto.MarshalPrivateKey(k.private)), true)
}

// Remove deletes a saved key and all that is kept beside it.
func (k *Key) Remove() error {
	if k.keyring == "" {
		return nil
	}
	err := robustio.RemoveAll(k.file())
	_ = os.Remove(string(k.keyring)) // only if this was its last key
	return err
}

// HasNeighbour reports whether a member's key is in k's keyring, which puts it on this machine.
func (k *Key) HasNeighbour(id peer.ID) bool {
	_, err := os.Stat(filepath.Join(string(k.keyring), id.String(), "key"))
	return k.keyring != "" && err == nil
}

// ServeLock returns the lock, not yet taken, that a process holds while it serves the replica.
func (k *Key) ServeLock() *flock.Flock { return flock.New(k.file("serve.lock")) }

// LockStart takes the lock that a process holds from before it takes ServeLock until it has published its addresses.
func (k *Key) LockStart(ctx context.Context) (FileLock, error) {
	return Lock(ctx, k.file("start.lock"))
}

// NoteWaiting tells other processes whether the replica's server is waiting for the application.
func (k *Key) NoteWaiting(waiting bool) error {
	if waiting {
		return os.WriteFile(k.file("waiting"), nil, 0o600)
	}
	return os.RemoveAll(k.file("waiting"))
}

// Waiting reports whether the replica has a server that is waiting for the application.
func (k *Key) Waiting() bool {
	_, err := os.Stat(k.file("waiting"))
	return err == nil && k.Served()
}

// Served reports whether any process serves the replica.
func (k *Key) Served() bool {
	lock := k.ServeLock()
	defer FileLock{lock}.Release()
	free, err := lock.TryRLock()
	return err == nil && !free
}
