package member

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/synql-go/synql/p2p/internal/codec"
)

// Keyring is the path of the config folder in which one user's replicas of one
// database keep what must stay outside it. Each has a subfolder named by its id:
//
//	key           the private key
//	path          the file that uses it
//	ports         where it last listened
//	invitations/  those that it made and nobody has used
//	contacts/     what it last heard of each member
//
// Several processes may use it at once.
type Keyring string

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
	err := os.RemoveAll(k.file())
	_ = os.Remove(string(k.keyring)) // only if this was its last key
	return err
}

func (ring Keyring) readKey(file string) (*Key, error) {
	data, err := os.ReadFile(file)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, ErrNoKey
	} else if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrNoKey, err)
	}
	private, err := crypto.UnmarshalPrivateKey(data)
	if err != nil {
		return nil, fmt.Errorf("%w: %s is damaged", ErrNoKey, file)
	}
	return &Key{private: private, id: codec.Must(peer.IDFromPrivateKey(private)), keyring: ring}, nil
}

// key returns a member's key, whichever file uses it.
func (ring Keyring) key(member string) (*Key, error) {
	id, err := peer.Decode(member) // it comes from a database, and is about to be a file name
	if err != nil {
		return nil, ErrNoKey
	}
	key, err := ring.readKey(filepath.Join(string(ring), id.String(), "key"))
	if err == nil && key.id != id {
		return nil, ErrNoKey
	}
	return key, err
}

// Claim returns the key of a member for the replica at the absolute path. If
// the key was last used at another path, and inUse says that the member is
// still there, the replica is a copy and gets ErrNoKey. Otherwise it has moved.
func (ring Keyring) Claim(ctx context.Context, member, path string, inUse func(path string) bool) (*Key, error) {
	key, err := ring.key(member)
	if err != nil {
		return nil, err
	}
	if last, _ := os.ReadFile(key.file("path")); string(last) == path {
		return key, nil
	}
	lock, err := Lock(ctx, key.file("path.lock"))
	if err != nil {
		return nil, err
	}
	defer lock.Release()
	last, _ := os.ReadFile(key.file("path")) // without it, the key is free
	if sameFile(string(last), path) {
		return key, nil
	}
	if len(last) > 0 && inUse(string(last)) {
		return nil, fmt.Errorf("%w: it is a copy of %s", ErrNoKey, last)
	}
	return key, writeFile(key.file("path"), []byte(path), true)
}

func sameFile(a, b string) bool {
	one, errOne := os.Stat(a)
	other, errOther := os.Stat(b)
	return a == b || errOne == nil && errOther == nil && os.SameFile(one, other)
}

// AdminKey returns the key of an admin, the preferred member's if possible, or nil.
func (ring Keyring) AdminKey(roster *Roster, preferred string) *Key {
	first, _ := roster.Get(preferred)
	for _, m := range append([]Member{first}, roster.Members()...) {
		if m.Role == Admin && !m.Revoked {
			if key, err := ring.key(m.ID); err == nil {
				return key
			}
		}
	}
	return nil
}

// writeFile replaces a file in one step, so that a reader sees all of it or none.
func writeFile(path string, data []byte, durable bool) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	file, err := os.CreateTemp(filepath.Dir(path), ".new-*") // mode 0600
	if err != nil {
		return err
	}
	if _, err = file.Write(data); err == nil && durable {
		err = file.Sync()
	}
	if err = errors.Join(err, file.Close()); err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		_ = os.Remove(file.Name())
	}
	return err
}

// FileLock excludes other processes, until it is released or its own ends.
type FileLock struct{ flock *flock.Flock }

// Lock waits for the lock of a file, which it makes if need be.
func Lock(ctx context.Context, path string) (FileLock, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return FileLock{}, err
	}
	lock := flock.New(path)
	if _, err := lock.TryLockContext(ctx, 10*time.Millisecond); err != nil {
		return FileLock{}, fmt.Errorf("lock %s: %w", path, err)
	}
	return FileLock{lock}, nil
}

// Release gives the lock up.
func (l FileLock) Release() { _ = l.flock.Close() } // closing unlocks, even if it fails

// ServeLock returns the lock, not yet taken, that a process holds while it serves the replica.
func (k *Key) ServeLock() *flock.Flock { return flock.New(k.file("serve.lock")) }

// Served reports whether any process serves the replica.
func (k *Key) Served() bool {
	lock := k.ServeLock()
	defer FileLock{lock}.Release()
	free, err := lock.TryRLock()
	return err == nil && !free
}
