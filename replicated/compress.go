package replicated

import (
	"slices"
	"sync"
	"unsafe"

	"github.com/klauspost/compress/zstd"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

const (
	// compressed comes before a loose body that is a zstd frame. No plain one starts so, as no table has the name 0.
	compressed = 0
	// maxShrunk spares a small edit of a huge row the time to compress it.
	maxShrunk = 1 << 20
)

// deflaters are quick to set up, which matters to a process that packs one block.
var deflaters = sync.Pool{New: func() any {
	deflater, err := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1),
		zstd.WithWindowSize(1<<17), zstd.WithLowerEncoderMem(true), zstd.WithAllLitEntropyCompression(true), zstd.WithSingleSegment(true), zstd.WithZeroFrames(false))
	if err != nil {
		panic(err) // the options are constant
	}
	return deflater
}}

func deflate(into, plain []byte) []byte {
	deflater, _ := deflaters.Get().(*zstd.Encoder)
	defer deflaters.Put(deflater)
	return deflater.EncodeAll(plain, into)
}

func bytesOf(s string) []byte { return unsafe.Slice(unsafe.StringData(s), len(s)) }

// inflate reuses the memory of into.
func inflate(into []byte, frame string, limit uint64) ([]byte, error) {
	var head zstd.Header
	decoder, err := decompressor()
	if err != nil || head.Decode(bytesOf(frame)) != nil || head.FrameContentSize > limit {
		return nil, sqlite.ErrDamaged
	}
	if into, err = decoder.DecodeAll(bytesOf(frame), slices.Grow(into[:0], int(head.FrameContentSize)+slack)); err != nil {
		return nil, sqlite.ErrDamaged
	}
	return into, nil
}

// slack lets the decoder copy in wide steps to the very end.
const slack = 32

// shrink returns a loose body as it is stored.
func shrink(body string) string {
	if len(body) > maxPacked && len(body) <= maxShrunk {
		if frame := deflate([]byte{compressed}, bytesOf(body)); len(frame) < len(body)-len(body)/8 {
			return value.Borrow(frame).S
		}
	}
	return body
}

// expand is the inverse of shrink.
func expand(stored string) (string, error) {
	if stored == "" || stored[0] != compressed {
		return stored, nil
	}
	body, err := inflate(nil, stored[1:], maxShrunk)
	return value.Borrow(body).S, err
}
