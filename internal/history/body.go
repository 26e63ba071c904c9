package history

import (
	"encoding/binary"
	"iter"
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// An entry's body is a run of chunks, each of whole steps:
//
//	chunk = (length<<1 | is-zstd) bytes
//	step  = (zigzag(tuple - previous tuple)<<2 | op) [cell]
//	cell  = name length key [time - previous time, writer, value]

// op is what a step says of its tuple.
type op uint8

const (
	inserted op = iota
	deleted
	added    // it got a cell that it lacked
	replaced // one of its cells was replaced
)

type step struct {
	op   op
	num  compute.Num
	cell replicated.Cell // the old one; with no stamp if it was added
}

const (
	chunkSize = 1 << 18
	// minPacked is the least that is worth compressing, and maxBody the most that an entry holds.
	minPacked, maxBody = 512, 256 << 20
)

type bodyWriter struct {
	body, chunk []byte
	num         compute.Num
	time        int64
	full        bool
}

var (
	encoder = sync.OnceValues(func() (*zstd.Encoder, error) {
		return zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(chunkSize), zstd.WithLowerEncoderMem(true))
	})
	decoder = sync.OnceValues(func() (*zstd.Decoder, error) {
		return zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxMemory(1<<31))
	})
)

func (w *bodyWriter) write(s step) {
	if w.full && s.op >= added {
		return
	}
	delta := int64(s.num - w.num)
	w.chunk, w.num = binary.AppendUvarint(w.chunk, uint64(delta<<1^delta>>63)<<2|uint64(s.op)), s.num
	if s.op >= added {
		w.chunk = append(binary.AppendUvarint(binary.AppendUvarint(w.chunk, uint64(s.cell.Name)), uint64(len(s.cell.Key))), s.cell.Key...)
	}
	if s.op == replaced {
		w.chunk, w.time = binary.AppendVarint(w.chunk, s.cell.Time-w.time), s.cell.Time
		w.chunk = value.Append(binary.BigEndian.AppendUint64(w.chunk, uint64(s.cell.Writer)), s.cell.Value)
	}
	if len(w.chunk) >= chunkSize {
		w.flush()
	}
}

func (w *bodyWriter) flush() []byte {
	data, packed := w.chunk, uint64(0)
	if len(data) >= minPacked {
		if packer, err := encoder(); err == nil {
			data, packed = packer.EncodeAll(data, nil), 1
		}
	}
	if len(data) > 0 {
		w.body = append(binary.AppendUvarint(w.body, uint64(len(data))<<1|packed), data...)
	}
	w.chunk, w.full = w.chunk[:0], len(w.body) > maxBody
	return w.body
}

// steps yields those of an entry, in the order in which they were taken.
func steps(conn *sqlite.Conn, id int64) iter.Seq[step] {
	return func(yield func(step) bool) {
		var (
			s    step
			time int64
		)
		for chunk := range chunks(conn, conn.Value("SELECT body FROM "+Table+" WHERE id = ?", value.OfInt(id)).S) {
			for r := value.NewReader(chunk); r.Len() > 0; {
				tag := r.Uint()
				s = step{op: op(tag & 3), num: s.num + compute.Num(int64(tag>>3)^-int64(tag>>2&1))}
				if s.op >= added {
					s.cell = replicated.Cell{Name: replicated.Name(r.Uint()), Key: r.Bytes(r.Uint())}
				}
				if s.op == replaced {
					time += r.Int()
					s.cell.Stamp = &replicated.Stamp{Time: time, Dot: replicated.Dot{Writer: replicated.WriterID(r.Fixed())}}
					s.cell.Value = r.Value()
				}
				if r.Err() != nil {
					conn.Fail(sqlite.ErrDamaged)
				}
				if r.Err() != nil || !yield(s) {
					return
				}
			}
		}
	}
}

func chunks(conn *sqlite.Conn, body string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for r := value.NewReader(body); r.Len() > 0; {
			tag := r.Uint()
			chunk, err := r.Bytes(tag>>1), r.Err()
			if tag&1 != 0 && err == nil {
				var unpacker *zstd.Decoder
				if unpacker, err = decoder(); err == nil {
					var plain []byte
					plain, err = unpacker.DecodeAll([]byte(chunk), nil)
					chunk = value.Borrow(plain).S
				}
			}
			if err != nil {
				conn.Fail(sqlite.ErrDamaged)
			}
			if err != nil || !yield(chunk) {
				return
			}
		}
	}
}
