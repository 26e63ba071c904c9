package p2p

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/synql-go/synql/replicated"
)

const (
	invitationPrefix = "synql:"
	secretSize       = 16
)

// Invitation lets its bearer become a member, once.
type Invitation struct {
	Database  replicated.DatabaseID `cbor:"1,keyasint"`
	Inviter   []byte                `cbor:"2,keyasint"`
	Addresses addressList           `cbor:"3,keyasint"`
	Secret    []byte                `cbor:"4,keyasint"`
	Pass      *signed               `cbor:"5,keyasint,omitempty"` // if an address goes through a relay
}

// IsInvitation reports whether text is meant as an invitation.
func IsInvitation(text string) bool {
	return strings.HasPrefix(strings.TrimSpace(text), invitationPrefix)
}

func (i *Invitation) String() string {
	return invitationPrefix + base64.RawURLEncoding.EncodeToString(encode(i))
}

// ParseInvitation is the reverse of String. It forgives the line breaks that mail adds.
func ParseInvitation(text string) (*Invitation, error) {
	damaged := fmt.Errorf("%w: it is cut short or damaged; copy the whole line", ErrInvitation)
	if len(text) > maxInvitation {
		return nil, damaged
	}
	text, prefixed := strings.CutPrefix(strings.Join(strings.Fields(text), ""), invitationPrefix)
	data, err := base64.RawURLEncoding.DecodeString(text)
	if !prefixed || err != nil {
		return nil, damaged
	}
	i, err := decode[Invitation](data)
	if err != nil || len(i.Secret) != secretSize || len(i.Addresses.parse()) == 0 {
		return nil, damaged
	}
	if _, err := peer.IDFromBytes(i.Inviter); err != nil {
		return nil, damaged
	}
	return &i, nil
}

// InviterID is the id of the member that made the invitation.
func (i *Invitation) InviterID() string { return peer.ID(i.Inviter).String() }

func (i *Invitation) inviter() peer.AddrInfo {
	return peer.AddrInfo{ID: peer.ID(i.Inviter), Addrs: i.Addresses.parse()}
}

// terms is what the inviter keeps of an invitation, in a file named by the hash of its secret.
type terms struct {
	Role    Role  `cbor:"1,keyasint"`
	Expires int64 `cbor:"2,keyasint"` // Unix milliseconds
}

func (t terms) expired() bool { return time.Now().UnixMilli() >= t.Expires }

func secretName(secret []byte) string {
	sum := sha256.Sum256(secret)
	return hex.EncodeToString(sum[:])
}

func readTerms(file string) (terms, error) {
	data, err := os.ReadFile(file)
	if err != nil {
		return terms{}, err
	}
	return decode[terms](data)
}

// Invite returns an invitation that this replica will honour while it serves.
func (n *Node) Invite(ctx context.Context, role Role, lifetime time.Duration) (*Invitation, error) {
	roster, err := n.Roster(ctx)
	if err != nil {
		return nil, err
	}
	if err := roster.CheckAdmin(n.key); err != nil {
		return nil, err
	}
	published, err := readAddresses(ctx, n.store)
	if err != nil {
		return nil, err
	}
	addresses := published[n.key.id]
	if len(addresses) == 0 {
		return nil, errors.New("this replica has no address yet; start synql serve, then invite")
	}
	i := &Invitation{Database: roster.database, Inviter: []byte(n.key.id), Addresses: listOf(addresses), Secret: make([]byte, secretSize)}
	must(rand.Read(i.Secret))
	t := terms{Role: role, Expires: time.Now().Add(lifetime).UnixMilli()}
	if slices.ContainsFunc(addresses, relayed) {
		i.Pass = new(n.key.sign(forPass, i.Database, encode(ticket{Invitation: secretName(i.Secret)[:16], Expires: t.Expires})))
	}
	n.dropExpired()
	if err := writeFile(n.key.file("invitations", secretName(i.Secret)), encode(t), true); err != nil {
		return nil, fmt.Errorf("keep the invitation: %w", err)
	}
	return i, nil
}

func (n *Node) dropExpired() {
	entries, _ := os.ReadDir(n.key.file("invitations")) // there may be none
	for _, entry := range entries {
		file := n.key.file("invitations", entry.Name())
		if t, err := readTerms(file); err == nil && t.expired() {
			_ = os.Remove(file) // it is refused all the same
		}
	}
}

// redeem admits the bearer of a secret. The caller lets one run at a time.
func (n *Node) redeem(ctx context.Context, id peer.ID, j *join) (Member, error) {
	roster := n.lastRoster()
	member, err := roster.active(id)
	if errors.Is(err, ErrRevoked) {
		return Member{}, err
	}
	file := n.key.file("invitations", secretName(j.Secret))
	t, unknown := readTerms(file)
	switch {
	case err == nil && (unknown != nil || t.expired()):
		return member, nil // it was admitted, and its clone then failed
	case unknown != nil:
		return Member{}, fmt.Errorf("%w: it was used already, or has expired; ask for a new one", ErrInvitation)
	case t.expired():
		return Member{}, fmt.Errorf("%w: it has expired; ask for a new one", ErrInvitation)
	case roster.CheckAdmin(n.key) != nil:
		return Member{}, fmt.Errorf("%w: its maker is no longer an admin", ErrInvitation)
	}
	admission, err := roster.Admission(n.key, id.String(), j.Name, t.Role)
	if err != nil {
		return Member{}, err
	}
	// Spent first: a crash may waste an invitation, but not let it work twice.
	if err := os.Remove(file); err != nil {
		return Member{}, n.private(err)
	}
	if err := n.store.AddRecord(ctx, admission); err != nil {
		return Member{}, n.private(errors.Join(err, writeFile(file, encode(t), true)))
	}
	if roster, err = n.Roster(ctx); err != nil {
		return Member{}, err
	}
	member, err = roster.active(id)
	n.log.Info("admitted", "member", member.Name)
	return member, err
}

// private logs an error, and returns one that tells a stranger nothing.
func (n *Node) private(err error) error {
	n.log.Warn("cannot answer a peer", "error", err)
	return errors.New("it cannot answer now; try again later")
}

// Applicant is the key under which an invitation is used. It outlives a failed
// attempt, because the invitation may by then have admitted this key and no other.
type Applicant struct {
	*Key
	file string
	lock FileLock
}

// Apply returns the applicant for an invitation, and waits while another process has it.
func (f Folder) Apply(ctx context.Context, i *Invitation) (*Applicant, error) {
	file := filepath.Join(string(f), "joining-"+secretName(i.Secret)[:32])
	lock, err := Lock(ctx, filepath.Join(string(f), "joining.lock"))
	if err != nil {
		return nil, err
	}
	key, err := f.readKey(file)
	if errors.Is(err, ErrNoKey) {
		key = NewKey()
		key.folder, err = f, key.write(file)
	}
	if err != nil {
		lock.Release()
		return nil, err
	}
	return &Applicant{Key: key, file: file, lock: lock}, nil
}

// Finish ends an attempt that had this outcome.
func (a *Applicant) Finish(outcome error) error {
	defer a.lock.Release()
	if outcome == nil || errors.Is(outcome, ErrInvitation) || errors.Is(outcome, ErrRevoked) {
		return errors.Join(outcome, os.Remove(a.file))
	}
	return outcome
}
