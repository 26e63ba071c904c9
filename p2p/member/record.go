package member

import (
	"crypto/sha256"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/synql-go/synql/p2p/internal/codec"
	"github.com/synql-go/synql/replicated"
)

// record is a statement whose signature holds. Whether its signer had the
// right to make it is for the roster to say.
type record struct {
	statement
	signer, member peer.ID
	raw            []byte
	digest         digest
}

// statement is the body of a record: an admission, a revocation, or a new name.
type statement struct {
	Member  []byte `cbor:"1,keyasint"`
	Name    string `cbor:"2,keyasint,omitempty"`
	Role    Role   `cbor:"3,keyasint,omitempty"`
	Revokes bool   `cbor:"4,keyasint,omitempty"`
	// Keeps lists the admissions by a revoked admin that stay valid.
	Keeps []digest `cbor:"5,keyasint,omitempty"`
	// Renames counts the member's new names, from 1, in a statement that only gives it one.
	Renames uint64 `cbor:"6,keyasint,omitempty"`
}

type digest [sha256.Size]byte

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
