package replicated

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/fxamacker/cbor/v2"
	"github.com/klauspost/compress/zstd"
)

type header struct {
	Names   [][]byte       `cbor:"1,keyasint"`
	Writers []headerWriter `cbor:"2,keyasint"`
}

// A delta is a run of frames, each a four-byte length and a CBOR map: a header,
// batches of tuples, and a last batch that says so.

// ErrBadDelta means that a peer sent something that is not a delta for this replica.
var ErrBadDelta = errors.New("malformed delta")

type headerWriter struct {
	ID WriterID `cbor:"1,keyasint"`
	// The delta has the writer's changes after seal Floor, up to History.
	Floor   uint64   `cbor:"2,keyasint,omitempty"`
	History *history `cbor:"3,keyasint,omitempty"`
}

type batch struct {
	Data       []byte `cbor:"1,keyasint,omitempty"`
	Compressed bool   `cbor:"2,keyasint,omitempty"`
	Last       bool   `cbor:"3,keyasint,omitempty"`
}

// strict is the one decoder of all that is read as CBOR.
var strict = func() cbor.DecMode {
	mode, err := cbor.DecOptions{
		DupMapKey: cbor.DupMapKeyEnforcedAPF, IndefLength: cbor.IndefLengthForbidden, TagsMd: cbor.TagsForbidden,
		ExtraReturnErrors: cbor.ExtraDecErrorUnknownField, MaxNestedLevels: 8, MaxArrayElements: maxNames, MaxMapPairs: 16,
	}.DecMode()
	if err != nil {
		panic(err) // the options are constant
	}
	return mode
}()

var (
	compressor = sync.OnceValues(func() (*zstd.Encoder, error) {
		return zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(1<<20))
	})
	decompressor = sync.OnceValues(func() (*zstd.Decoder, error) {
		return zstd.NewReader(nil, zstd.WithDecoderConcurrency(2), zstd.WithDecoderMaxMemory(maxBatch), zstd.WithDecodeAllCapLimit(true))
	})
)

var frameBuffers sync.Pool

func frameBuffer() *bytes.Buffer {
	buffer, ok := frameBuffers.Get().(*bytes.Buffer)
	if !ok {
		return new(bytes.Buffer)
	}
	buffer.Reset()
	return buffer
}

func writeFrame[T header | batch](w io.Writer, frame T) error {
	data := frameBuffer()
	defer frameBuffers.Put(data)
	data.WriteString("size")
	if err := cbor.MarshalToBuffer(frame, data); err != nil {
		return err
	}
	binary.BigEndian.PutUint32(data.Bytes(), uint32(data.Len()-4))
	_, err := w.Write(data.Bytes())
	return err
}

func readFrame[T header | batch](r io.Reader, limit uint32) (frame T, err error) {
	var prefix [4]byte
	if _, err := io.ReadFull(r, prefix[:]); err != nil {
		return frame, fmt.Errorf("%w: it is cut short: %w", ErrBadDelta, err)
	}
	size := binary.BigEndian.Uint32(prefix[:])
	if size > limit {
		return frame, fmt.Errorf("%w: a frame of %d bytes is over the limit of %d", ErrBadDelta, size, limit)
	}
	data := frameBuffer() // it grows as bytes arrive, not on trust
	defer frameBuffers.Put(data)
	data.Grow(int(min(size, 2*batchSize)) + bytes.MinRead)
	if _, err := io.CopyN(data, r, int64(size)); err != nil {
		return frame, fmt.Errorf("%w: it is cut short: %w", ErrBadDelta, err)
	}
	if err := strict.Unmarshal(data.Bytes(), &frame); err != nil {
		return frame, fmt.Errorf("%w: %w", ErrBadDelta, err)
	}
	return frame, nil
}

func writeBatch(w io.Writer, b batch, compress bool) error {
	// What compresses beyond belief is sent as it is: see maxExpansion.
	if compress && len(b.Data) > 0 {
		encoder, err := compressor()
		if err != nil {
			return err
		}
		if packed := encoder.EncodeAll(b.Data, nil); len(packed) < len(b.Data) && believable(len(packed), uint64(len(b.Data))) {
			b.Data, b.Compressed = packed, true
		}
	}
	return writeFrame(w, b)
}

// believable keeps a small message from claiming a great deal of memory.
func believable(packed int, plain uint64) bool {
	return plain <= 32*batchSize || plain <= uint64(packed)*maxExpansion
}

func readBatch(r io.Reader) (batch, error) {
	b, err := readFrame[batch](r, maxBatch)
	if err != nil || !b.Compressed {
		return b, err
	}
	var head zstd.Header
	if head.Decode(b.Data) != nil || !believable(len(b.Data), head.FrameContentSize) || head.FrameContentSize > maxBatch {
		return b, fmt.Errorf("%w: a compressed batch is damaged or too large", ErrBadDelta)
	}
	decoder, err := decompressor()
	if err != nil {
		return b, err
	}
	// zstd leaves out the size of what is under 256 bytes.
	if b.Data, err = decoder.DecodeAll(b.Data, make([]byte, 0, max(256, head.FrameContentSize))); err != nil {
		return b, fmt.Errorf("%w: %w", ErrBadDelta, err)
	}
	return b, nil
}
