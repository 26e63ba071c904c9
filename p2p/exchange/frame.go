package exchange

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"sync"

	"github.com/synql-go/synql/p2p/internal/codec"
	"github.com/synql-go/synql/replicated"
)

// frame is one message. Exactly one field is set, or none in a sign of life.
type frame struct {
	Failure *failure `cbor:"1,keyasint,omitempty"`
	Chunk   []byte   `cbor:"2,keyasint,omitempty"`
	End     bool     `cbor:"3,keyasint,omitempty"`
	Hello   *Hello   `cbor:"4,keyasint,omitempty"`
	Turn    *turn    `cbor:"5,keyasint,omitempty"`
	Proof   *Proof   `cbor:"6,keyasint,omitempty"`
	Join    *Join    `cbor:"7,keyasint,omitempty"`
	Pass    *Pass    `cbor:"8,keyasint,omitempty"`
	Call    *Call    `cbor:"9,keyasint,omitempty"`
	Reply   *Reply   `cbor:"10,keyasint,omitempty"`
}

// Hello opens a sync.
type Hello struct {
	Database  []byte             `cbor:"1,keyasint"`
	Version   replicated.Version `cbor:"2,keyasint,omitempty"`
	Direction Direction          `cbor:"3,keyasint,omitempty"`
}

// turn is each later step of a sync.
type turn struct {
	Version replicated.Version `cbor:"1,keyasint,omitempty"`
	// Asks is whether the sender wants a delta, since an empty Want asks for all.
	Asks bool               `cbor:"2,keyasint,omitempty"`
	Want replicated.Version `cbor:"3,keyasint,omitempty"`
}

// fields counts those that are set.
func (f *frame) fields() int {
	count := 0
	for _, set := range []bool{
		f.Failure != nil, len(f.Chunk) > 0, f.End, f.Hello != nil, f.Turn != nil,
		f.Proof != nil, f.Join != nil, f.Pass != nil, f.Call != nil, f.Reply != nil,
	} {
		if set {
			count++
		}
	}
	return count
}

// buffers spare a long transfer three allocations for each chunk.
var buffers sync.Pool

func takeBuffer() *bytes.Buffer {
	buffer, ok := buffers.Get().(*bytes.Buffer)
	if !ok {
		return new(bytes.Buffer)
	}
	buffer.Reset()
	return buffer
}

// addFramed appends v in CBOR, behind its length.
func addFramed[T any](buffer *bytes.Buffer, v T) {
	start := buffer.Len()
	buffer.WriteString("size")
	codec.EncodeTo(buffer, v)
	binary.BigEndian.PutUint32(buffer.Bytes()[start:], uint32(buffer.Len()-start-4))
}

// readFramed is the reverse of addFramed.
func readFramed[T any](r io.Reader, limit uint32) (v T, err error) {
	var head [4]byte
	if _, err := io.ReadFull(r, head[:]); err != nil {
		return v, Cut(err)
	}
	size := binary.BigEndian.Uint32(head[:])
	if size > limit {
		return v, fmt.Errorf("%w: %d bytes, where the limit is %d", ErrOversized, size, limit)
	}
	buffer := takeBuffer()
	defer buffers.Put(buffer)
	buffer.Grow(int(size))
	body := buffer.AvailableBuffer()[:size]
	if _, err := io.ReadFull(r, body); err != nil {
		return v, Cut(err)
	}
	return codec.Decode[T](body)
}

// Cut returns an ErrCut. It does not wrap its cause, so that no reader takes it for a clean io.EOF.
func Cut(cause error) error {
	return fmt.Errorf("%w: %s", ErrCut, codec.Printable(cause.Error()))
}

func readProtocol(r io.Reader) error {
	version, err := readFramed[uint64](r, 9)
	switch {
	case err != nil:
		return err
	case version > protocolVersion:
		return fmt.Errorf("%w: %d, where this synql speaks %d; upgrade this one", ErrProtocol, version, protocolVersion)
	case version < protocolVersion:
		return fmt.Errorf("%w: %d, where this synql speaks %d; upgrade the peer", ErrProtocol, version, protocolVersion)
	}
	return nil
}

func readFrame(r io.Reader, limit uint32) (frame, error) {
	f, err := readFramed[frame](r, limit)
	if err == nil && f.fields() > 1 {
		err = fmt.Errorf("%w: several messages in one frame", codec.ErrMalformed)
	}
	return f, err
}
