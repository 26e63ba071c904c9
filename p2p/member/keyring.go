package member

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/rogpeppe/go-internal/robustio"

	"github.com/synql-go/synql/p2p/internal/codec"
)

// Keyring is the path of the config folder in which one user's replicas of one
// database keep what must stay outside it. Each has a subfolder named by its id:
//
//	key           the private key
//	path          the file that uses it
//	ports         where it last listened
//	presence      where its server listens, and who is connected
//	invitations/  those that it made and nobody has used
//	contacts/     what it last heard of each member
//	folder/       what it has read in shared folders, and the admissions under way there
//
// Several processes may use it at once.
type Keyring string

func (ring Keyring) readKey(file string) (*Key, error) {
	data, err := robustio.ReadFile(file)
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
	if last, _ := robustio.ReadFile(key.file("path")); string(last) == path {
		return key, nil
	}
	lock, err := Lock(ctx, key.file("path.lock"))
	if err != nil {
		return nil, err
	}
	defer lock.Release()
	last, _ := robustio.ReadFile(key.file("path")) // without it, the key is free
	if sameFile(string(last), path) {
		return key, nil
	}
	if len(last) > 0 && inUse(string(last)) {
		return nil, fmt.Errorf("%w: it is a copy of %s", ErrNoKey, last)
	}
	return key, writeFile(key.file("path"), []byte(path), true)
}

// Serves reports whether some process serves the replica at the absolute path with one of these keys.
func (ring Keyring) Serves(path string) bool {
	folders, _ := os.ReadDir(string(ring)) // with no keys, nobody does
	return slices.ContainsFunc(folders, func(folder fs.DirEntry) bool {
		key, err := ring.key(folder.Name())
		if err != nil {
			return false
		}
		last, _ := robustio.ReadFile(key.file("path"))
		return sameFile(string(last), path) && key.Served()
	})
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
