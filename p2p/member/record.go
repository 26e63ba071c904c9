package member

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/synql-go/synql/p2p/internal/codec"
	"github.com/synql-go/synql/replicated"
)

// Role is what a member may do. Each includes those before it.
type Role uint8

// The roles.
const (
	Reader Role = iota + 1
	Writer
	Admin
)

func (r Role) valid() bool { return Reader <= r && r <= Admin }

// purpose keeps a signature made for one use from serving another.
type purpose string

const (
	forRecord purpose = "synql record\x00"
	forPass   purpose = "synql pass\x00"
)

// signed is a body, and who vouches for it in one database.
type signed struct {
	Signer    []byte `cbor:"1,keyasint"`
	Body      []byte `cbor:"2,keyasint"`
	Signature []byte `cbor:"3,keyasint"`
}

func (p purpose) message(database replicated.DatabaseID, body []byte) []byte {
	return bytes.Join([][]byte{[]byte(p), database[:], body}, nil)
}

func (k *Key) sign(p purpose, database replicated.DatabaseID, body []byte) signed {
	return signed{Signer: []byte(k.id), Body: body, Signature: codec.Must(k.private.Sign(p.message(database, body)))}
}

// verify returns the signer.
func (s signed) verify(p purpose, database replicated.DatabaseID) (peer.ID, bool) {
	signer, err := peer.IDFromBytes(s.Signer)
	if err != nil {
		return "", false
	}
	public, err := signer.ExtractPublicKey()
	if err != nil {
		return "", false
	}
	ok, err := public.Verify(p.message(database, s.Body), s.Signature)
	return signer, ok && err == nil
}

// statement is the body of a record: an admission, or a revocation.
type statement struct {
	Member  []byte `cbor:"1,keyasint"`
	Name    string `cbor:"2,keyasint,omitempty"`
	Role    Role   `cbor:"3,keyasint,omitempty"`
	Revokes bool   `cbor:"4,keyasint,omitempty"`
	// Keeps lists the admissions by a revoked admin that stay valid.
	Keeps []digest `cbor:"5,keyasint,omitempty"`
}

type digest [sha256.Size]byte

// record is a statement whose signature holds. Whether its signer had the
// right to make it is for the roster to say.
type record struct {
	statement
	signer, member peer.ID
	raw            []byte
	digest         digest
}

func (k *Key) record(database replicated.DatabaseID, s statement) []byte {
	return codec.Encode(k.sign(forRecord, database, codec.Encode(s)))
}

// parseRecord returns nil for anything but a well-formed, well-signed record.
func parseRecord(database replicated.DatabaseID, raw []byte) *record {
	if len(raw) > maxRecord {
		return nil
	}
	envelope, err := codec.Decode[signed](raw)
	if err != nil {
		return nil
	}
	signer, ok := envelope.verify(forRecord, database)
	if !ok {
		return nil
	}
	s, err := codec.Decode[statement](envelope.Body)
	if err != nil || !s.Revokes && (!s.Role.valid() || CheckName(s.Name) != nil) {
		return nil
	}
	member, err := peer.IDFromBytes(s.Member)
	if err != nil {
		return nil
	}
	// The digest is of what was signed, since anyone can re-encode the envelope.
	return &record{statement: s, signer: signer, member: member, raw: raw, digest: sha256.Sum256(envelope.Body)}
}

// CheckName says why a member cannot have this name.
func CheckName(name string) error {
	unprintable := func(r rune) bool { return !unicode.IsPrint(r) }
	if name == "" || name != strings.TrimSpace(name) || name[0] == '/' || utf8.RuneCountInString(name) > maxName ||
		!utf8.ValidString(name) || strings.ContainsFunc(name, unprintable) {
		return fmt.Errorf("%q cannot be a member's name: use 1 to %d printable characters, with no space at either end and no / first",
			codec.Printable(name), maxName)
	}
	return nil
}
