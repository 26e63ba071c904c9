package member

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	"github.com/rogpeppe/go-internal/robustio"

	"github.com/synql-go/synql/p2p/internal/codec"
	"github.com/synql-go/synql/replicated"
)

// Invitation lets its bearer become a member, once.
type Invitation struct {
	Database  replicated.DatabaseID `cbor:"1,keyasint"`
	Inviter   []byte                `cbor:"2,keyasint"`
	Addresses AddressList           `cbor:"3,keyasint"`
	Secret    []byte                `cbor:"4,keyasint"`
	Pass      *Pass                 `cbor:"5,keyasint,omitempty"` // if an address goes through a relay
	// FolderUntil is set if it works through a shared folder, to when it expires in Unix milliseconds.
	// It then has no addresses, and Secret is the seed of its Guest.
	FolderUntil int64 `cbor:"6,keyasint,omitempty"`
}

const (
	invitationPrefix = "synql:"
	secretSize       = 16
)

// IsInvitation reports whether text is meant as an invitation.
func IsInvitation(text string) bool {
	return strings.HasPrefix(unwrap(text), invitationPrefix)
}

// unwrap removes what mail, chat and careful people put around an invitation and
// inside it: line breaks, quotes, brackets, and the punctuation of a sentence.
// An invitation itself has none of these.
func unwrap(text string) string {
	return strings.TrimRight(strings.Map(func(r rune) rune {
		if unicode.In(r, unicode.White_Space, unicode.Cf, unicode.Quotation_Mark, unicode.Ps, unicode.Pe) || strings.ContainsRune("<>`", r) {
			return -1
		}
		return r
	}, text), ".,;:!?")
}

func (i *Invitation) String() string {
	return invitationPrefix + base64.RawURLEncoding.EncodeToString(codec.Encode(i))
}

// ParseInvitation is the reverse of String. It forgives what unwrap removes.
func ParseInvitation(text string) (*Invitation, error) {
	damaged := fmt.Errorf("%w: it is cut short or damaged; copy the whole line", ErrInvitation)
	if len(text) > maxInvitation {
		return nil, damaged
	}
	text, prefixed := strings.CutPrefix(unwrap(text), invitationPrefix)
	data, err := base64.RawURLEncoding.DecodeString(text)
	if !prefixed || err != nil {
		return nil, damaged
	}
	i, err := codec.Decode[Invitation](data)
	whole := len(i.Secret) == secretSize && len(i.Addresses.Parse()) > 0
	if i.ByFolder() {
		whole = len(i.Secret) == ed25519.SeedSize
	}
	if err != nil || !whole {
		return nil, damaged
	}
	if _, err := peer.IDFromBytes(i.Inviter); err != nil {
		return nil, damaged
	}
	return &i, nil
}

// InviterID is the id of the member that made the invitation.
func (i *Invitation) InviterID() string { return peer.ID(i.Inviter).String() }

// AddrInfo says where to dial the inviter.
func (i *Invitation) AddrInfo() peer.AddrInfo {
	return peer.AddrInfo{ID: peer.ID(i.Inviter), Addrs: i.Addresses.Parse()}
}

// invitationTerms is what the inviter keeps of an invitation, in a file named by the hash of its secret.
type invitationTerms struct {
	Role    Role  `cbor:"1,keyasint"`
	Expires int64 `cbor:"2,keyasint"` // Unix milliseconds
}

func (t invitationTerms) expired() bool { return time.Now().UnixMilli() >= t.Expires }

func secretName(secret []byte) string {
	sum := sha256.Sum256(secret)
	return hex.EncodeToString(sum[:])
}

func readTerms(file string) (t invitationTerms, known bool) {
	data, err := robustio.ReadFile(file)
	if err == nil {
		t, err = codec.Decode[invitationTerms](data)
	}
	return t, err == nil
}

// Invite returns an invitation to dial k's replica at these addresses, and keeps its terms for Redeem.
func (k *Key) Invite(database replicated.DatabaseID, addresses []ma.Multiaddr, role Role, lifetime time.Duration) (*Invitation, error) {
	i := &Invitation{Database: database, Inviter: []byte(k.id), Addresses: NewAddressList(addresses), Secret: make([]byte, secretSize)}
	codec.Must(rand.Read(i.Secret))
	t := invitationTerms{Role: role, Expires: time.Now().Add(lifetime).UnixMilli()}
	if slices.ContainsFunc(addresses, Relayed) {
		i.Pass = new(Pass(k.sign(forPass, i.Database, codec.Encode(passBody{Invitation: secretName(i.Secret)[:16], Expires: t.Expires}))))
	}
	k.dropExpired()
	if err := writeFile(k.file("invitations", secretName(i.Secret)), codec.Encode(t), true); err != nil {
		return nil, fmt.Errorf("keep the invitation: %w", err)
	}
	return i, nil
}

func (k *Key) dropExpired() {
	entries, _ := os.ReadDir(k.file("invitations")) // there may be none
	for _, entry := range entries {
		file := k.file("invitations", entry.Name())
		if t, known := readTerms(file); known && t.expired() {
			_ = os.Remove(file) // it is refused all the same
		}
	}
}

// Redeem admits the bearer of the secret of one of k's invitations, and reports
// whether that took a new admission. The caller lets one run at a time. Errors
// of this machine, which are not for the bearer to read, go through conceal.
func (k *Key) Redeem(ctx context.Context, store Store, roster *Roster, id peer.ID, secret []byte, name Name, conceal func(error) error) (bool, error) {
	_, err := roster.Active(id)
	if errors.Is(err, ErrRevoked) {
		return false, err
	}
	file := k.file("invitations", secretName(secret))
	t, known := readTerms(file)
	switch {
	case err == nil && (!known || t.expired()):
		return false, nil // it was admitted, and its clone then failed
	case !known:
		return false, fmt.Errorf("%w: it was used already, or has expired; ask for a new one", ErrInvitation)
	case t.expired():
		return false, fmt.Errorf("%w: it has expired; ask for a new one", ErrInvitation)
	case roster.CheckAdmin(k) != nil:
		return false, fmt.Errorf("%w: its maker is no longer an admin", ErrInvitation)
	}
	admission, err := roster.Admission(k, id.String(), name, t.Role)
	if err != nil {
		return false, err
	}
	// Spent first: a crash may waste an invitation, but not let it work twice.
	if err := os.Remove(file); err != nil {
		return false, conceal(err)
	}
	if err := store.AddRecord(ctx, admission); err != nil {
		return false, conceal(errors.Join(err, writeFile(file, codec.Encode(t), true)))
	}
	return true, nil
}
