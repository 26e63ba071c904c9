package folder

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"io"
	"slices"

	"filippo.io/age"
	"filippo.io/age/agessh"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/crypto/ssh"

	"github.com/synql-go/synql/p2p/internal/codec"
	"github.com/synql-go/synql/p2p/member"
	"github.com/synql-go/synql/replicated"
)

// A file is encrypted by age. Inside it is the format's number in one byte, and then
// frames, each a four-byte length and that many bytes:
//
//	the header, signed
//	the body, in any number of frames
//	an empty frame
//	the SHA-256 of the header's frame and the body, signed
//
// The header is signed by itself, so that what a file holds is known without reading on.
const format = 1

// Why a file cannot be read.
var (
	errNotForUs = errors.New("it is not encrypted to this replica")
	errDamaged  = errors.New("it is cut short or damaged")
	errNewer    = errors.New("it needs a newer version of synql")
)

// header says what a file holds. Which fields are set depends on its kind.
type header struct {
	Stem string `cbor:"1,keyasint"`
	Time int64  `cbor:"2,keyasint"` // Unix milliseconds, by the writer's clock
	// Records are the writer's admissions and revocations. They count before any file is merged.
	Records [][]byte `cbor:"3,keyasint,omitempty"`
	// Readers are the tags of the members that a file of changes is encrypted to.
	Readers []string `cbor:"4,keyasint,omitempty"`
	// The body brings a replica that has From to at least To. With no From, the file is whole.
	From  replicated.Version `cbor:"5,keyasint,omitempty"`
	To    replicated.Version `cbor:"6,keyasint,omitempty"`
	Epoch string             `cbor:"7,keyasint,omitempty"`
	// Behind is set if the writer must upgrade, so that the files of those who have are no use to it.
	Behind bool `cbor:"8,keyasint,omitempty"`
	// Pleads is set if the writer asks for a whole file.
	Pleads bool `cbor:"13,keyasint,omitempty"`

	// For is the id of the guest of a welcome, the inviter of a request, or the subject of a notice.
	For    string      `cbor:"9,keyasint,omitempty"`
	Secret []byte      `cbor:"10,keyasint,omitempty"`
	Role   member.Role `cbor:"11,keyasint,omitempty"`
	Name   string      `cbor:"12,keyasint,omitempty"`
}

// recipient returns a member's key as age takes it. An id holds its Ed25519 key, so no other has to be published.
func recipient(id string) (age.Recipient, error) {
	decoded, err := peer.Decode(id)
	if err != nil {
		return nil, err
	}
	public, err := decoded.ExtractPublicKey()
	if err != nil || public.Type() != crypto.Ed25519 {
		return nil, fmt.Errorf("%s is not an Ed25519 key", id)
	}
	key, err := ssh.NewPublicKey(ed25519.PublicKey(codec.Must(public.Raw())))
	if err != nil {
		return nil, err
	}
	return agessh.NewEd25519Recipient(key)
}

func writeFrame(w io.Writer, data []byte) error {
	_, err := w.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(data))), data...))
	return err
}

// seal writes a file that key has signed, and that it and the readers can open. The body may be nil.
func seal(w io.Writer, database replicated.DatabaseID, key *member.Key, readers []string, h header, body source) error {
	readers = slices.Compact(slices.Sorted(slices.Values(append(slices.Clip(readers), key.ID()))))
	if len(readers) > maxReaders {
		return fmt.Errorf("a file can be encrypted to %d members, and there are %d", maxReaders, len(readers))
	}
	recipients := make([]age.Recipient, len(readers))
	for i, id := range readers {
		var err error
		if recipients[i], err = recipient(id); err != nil {
			return err
		}
	}
	plain, err := age.Encrypt(w, recipients...)
	if err != nil {
		return err
	}
	return errors.Join(writePlain(plain, database, key, h, body), plain.Close())
}

func writePlain(w io.Writer, database replicated.DatabaseID, key *member.Key, h header, body source) error {
	signed, sum := key.SignFile(database, codec.Encode(h)), sha256.New()
	if len(signed) > maxHeader {
		return fmt.Errorf("a header of %d bytes is over the limit of %d", len(signed), maxHeader)
	}
	if _, err := w.Write([]byte{format}); err != nil {
		return err
	}
	if err := writeFrame(io.MultiWriter(w, sum), signed); err != nil {
		return err
	}
	if body != nil {
		if err := body(io.MultiWriter(chunker{w}, sum)); err != nil {
			return err
		}
	}
	return errors.Join(writeFrame(w, nil), writeFrame(w, key.SignFile(database, sum.Sum(nil))))
}

type chunker struct{ w io.Writer }

func (c chunker) Write(p []byte) (int, error) {
	for chunk := range slices.Chunk(p, maxChunk) {
		if err := writeFrame(c.w, chunk); err != nil {
			return 0, err
		}
	}
	return len(p), nil
}

// envelope is a file whose header has been verified. Reading it gives the
// body, which is the writer's only once the reading has ended in io.EOF.
type envelope struct {
	header
	writer string

	database replicated.DatabaseID
	plain    io.Reader
	sum      hash.Hash
	chunk    bytes.Buffer
	size     int64
	err      error
}

// unseal opens a file with key, as far as its header.
func unseal(r io.Reader, database replicated.DatabaseID, key *member.Key, stem string) (*envelope, error) {
	identity, err := agessh.NewEd25519Identity(codec.Must(key.Private().Raw()))
	if err != nil {
		return nil, err
	}
	plain, err := age.Decrypt(r, identity)
	if _, other := errors.AsType[*age.NoIdentityMatchError](err); other {
		return nil, errNotForUs
	} else if err != nil {
		return nil, errDamaged
	}
	return readPlain(plain, database, stem)
}

func readPlain(plain io.Reader, database replicated.DatabaseID, stem string) (*envelope, error) {
	e := &envelope{database: database, plain: plain, sum: sha256.New()}
	var number [1]byte
	if _, err := io.ReadFull(plain, number[:]); err != nil || number[0] < format {
		return nil, errDamaged
	} else if number[0] > format {
		return nil, errNewer
	}
	if !e.readFrame(maxHeader) {
		return nil, errDamaged
	}
	_ = writeFrame(e.sum, e.chunk.Bytes()) // a hash takes all
	writer, body, ok := member.VerifyFile(database, e.chunk.Bytes())
	if !ok {
		return nil, errDamaged
	}
	h, err := codec.Decode[header](body)
	// The name says who wrote a file, so it must be true.
	if n, _ := parseName(stem); err != nil || h.Stem != stem || n.tag != tag(database, writer) || !wellFormed(h.From) || !wellFormed(h.To) {
		return nil, errDamaged
	}
	e.header, e.writer, e.chunk = h, writer, bytes.Buffer{}
	return e, nil
}

func wellFormed(v replicated.Version) bool {
	for _, heads := range v {
		if len(heads) == 0 {
			return false
		}
	}
	return true
}

// readFrame puts the next frame in e.chunk, which grows as bytes arrive and not on trust.
func (e *envelope) readFrame(limit uint32) bool {
	var prefix [4]byte
	e.chunk.Reset()
	if _, err := io.ReadFull(e.plain, prefix[:]); err != nil || binary.BigEndian.Uint32(prefix[:]) > limit {
		return false
	}
	_, err := io.CopyN(&e.chunk, e.plain, int64(binary.BigEndian.Uint32(prefix[:])))
	return err == nil
}

func (e *envelope) Read(p []byte) (int, error) {
	if e.err == nil && e.chunk.Len() == 0 {
		e.err = e.advance()
	}
	if e.err != nil {
		return 0, e.err
	}
	return e.chunk.Read(p)
}

func (e *envelope) advance() error {
	if !e.readFrame(maxChunk) {
		return errDamaged
	}
	if e.size += int64(e.chunk.Len()); e.size > maxBody {
		return errDamaged
	}
	if e.chunk.Len() > 0 {
		e.sum.Write(e.chunk.Bytes())
		return nil
	}
	if !e.readFrame(maxSeal) {
		return errDamaged
	}
	signer, sum, ok := member.VerifyFile(e.database, e.chunk.Bytes())
	if _, err := io.ReadFull(e.plain, make([]byte, 1)); !errors.Is(err, io.EOF) || !ok || signer != e.writer || !bytes.Equal(sum, e.sum.Sum(nil)) {
		return errDamaged
	}
	return io.EOF
}

// drain reads the rest of the body, to see that it is sound.
func (e *envelope) drain() error {
	_, err := io.Copy(io.Discard, e)
	return err
}
