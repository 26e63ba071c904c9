package member

import (
	"bytes"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/synql-go/synql/p2p/internal/codec"
	"github.com/synql-go/synql/replicated"
)

// signed is a body, and who vouches for it in one database.
type signed struct {
	Signer    []byte `cbor:"1,keyasint"`
	Body      []byte `cbor:"2,keyasint"`
	Signature []byte `cbor:"3,keyasint"`
}

// purpose keeps a signature made for one use from serving another.
type purpose string

const (
	forRecord purpose = "synql record\x00"
	forPass   purpose = "synql pass\x00"
	forFile   purpose = "synql file\x00"
)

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
