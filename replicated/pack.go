package replicated

import (
	"encoding/binary"
	"math/bits"

	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// A pack takes each of a block's bodies apart into its texts, and the rest, which is its
// skeleton. Each kind is compressed as one zstd frame, since their bytes have little in common.
// A skeleton is mostly the same as the one before it, so only the bytes that differ are kept.
//
//	pack     = length zstd(skeleton * 64) zstd(text*)
//	skeleton = length (mask byte*)*
//
// There is a mask for every eight bytes, with a bit for each that is not as in the skeleton
// before, and the XOR of the two follows. A body that is absent or large has the length 0.

const maxPack = 2 * blockSize * maxPacked

// skeleton has room to be read eight bytes at a time. Past its length it keeps what the last ones left.
type skeleton [maxPacked + 8]byte

// eachText reads a body or a skeleton, and calls found after the tag of each text.
func eachText(r *value.Reader, found func(length uint64)) {
	r.Uint()
	r.Bytes(16)
	for range r.Count() {
		_, _, _ = r.Uint(), r.Uint(), r.Uint()
		for range 2 * r.Count() {
			r.Uint()
		}
	}
	for range r.Count() {
		if r.Uint()&1 != 0 {
			r.Bytes(r.Uint())
		}
		r.Uint()
		switch tag := r.Uint(); value.Kind(tag & 7) {
		case value.Int:
			r.Uint()
		case value.Real:
			r.Bytes(8)
		case value.Text:
			found(tag >> 3)
		default:
			r.Bytes(tag >> 3)
		}
	}
}

// packer keeps its scratch space between packs.
type packer struct{ skeletons, texts, whole []byte }

// pack returns the pack of some bodies, or nothing if all are empty.
func (p *packer) pack(bodies *[blockSize]string) []byte {
	var before, now skeleton
	p.skeletons, p.texts = p.skeletons[:0], p.texts[:0]
	for _, body := range bodies {
		if body == "" {
			p.skeletons = append(p.skeletons, 0)
			continue
		}
		r, from, size := value.NewReader(body), 0, 0
		eachText(&r, func(length uint64) {
			size += copy(now[size:], body[from:len(body)-r.Len()])
			p.texts = append(p.texts, r.Bytes(length)...)
			from = len(body) - r.Len()
		})
		size += copy(now[size:], body[from:])
		p.skeletons = appendChanges(binary.AppendUvarint(p.skeletons, uint64(size)), &before, &now, size)
	}
	if len(p.skeletons) == blockSize {
		return nil
	}
	p.whole = deflate(p.whole[:0], p.skeletons)
	first := len(p.whole)
	p.whole = deflate(p.whole, p.texts)
	return append(binary.AppendUvarint(make([]byte, 0, len(p.whole)+binary.MaxVarintLen32), uint64(first)), p.whole...)
}

// appendChanges makes before the same as now, and appends how.
func appendChanges(b []byte, before, now *skeleton, size int) []byte {
	for at := 0; at < size; at += 8 {
		word, mask := binary.LittleEndian.Uint64(now[at:]), len(b)
		b = append(b, 0)
		for change := word ^ binary.LittleEndian.Uint64(before[at:]); change != 0; {
			shift := bits.TrailingZeros64(change) &^ 7
			b[mask] |= 1 << (shift / 8)
			b, change = append(b, byte(change>>shift)), change&^(0xff<<shift)
		}
		binary.LittleEndian.PutUint64(before[at:], word)
	}
	return b
}

// applyChanges reads what appendChanges wrote, and returns what is left of changes.
func (s *skeleton) applyChanges(changes string, size int) (rest string, ok bool) {
	for at := 0; at < size; at += 8 {
		if changes == "" || len(changes) <= bits.OnesCount8(changes[0]) {
			return "", false
		}
		next := 1
		for mask := changes[0]; mask != 0; mask, next = mask&(mask-1), next+1 {
			s[at+bits.TrailingZeros8(mask)] ^= changes[next]
		}
		changes = changes[next:]
	}
	return changes, true
}

// unpack is the inverse of pack.
func (p *packer) unpack(pack string, bodies *[blockSize]string) (err error) {
	frames := value.NewReader(pack)
	if p.skeletons, err = inflate(p.skeletons, frames.Bytes(frames.Uint()), maxPack); err != nil {
		return err
	}
	if p.texts = p.texts[:0]; frames.Len() > 0 {
		p.texts, err = inflate(p.texts, pack[len(pack)-frames.Len():], maxPack)
	}
	var (
		now     skeleton
		ends    [blockSize + 1]int
		changes = value.Borrow(p.skeletons).S
		texts   = value.NewReader(value.Borrow(p.texts).S)
	)
	p.whole = p.whole[:0]
	for i := 0; i < blockSize && err == nil; i++ {
		size, n := binary.Uvarint(bytesOf(changes))
		ok := n > 0 && size <= maxPacked
		if ok {
			changes, ok = now.applyChanges(changes[n:], int(size))
		}
		if !ok {
			return sqlite.ErrDamaged
		}
		if size > 0 {
			p.whole = appendJoined(p.whole, value.Borrow(now[:size]).S, &texts)
		}
		ends[i+1] = len(p.whole)
	}
	if err != nil || texts.Err() != nil {
		return sqlite.ErrDamaged
	}
	all := string(p.whole)
	for i := range bodies {
		bodies[i] = all[ends[i]:ends[i+1]]
	}
	return nil
}

// appendJoined puts a skeleton's texts back into it.
func appendJoined(b []byte, bare string, texts *value.Reader) []byte {
	r, from := value.NewReader(bare), 0
	eachText(&r, func(length uint64) {
		to := len(bare) - r.Len()
		b, from = append(append(b, bare[from:to]...), texts.Bytes(length)...), to
	})
	return append(b, bare[from:]...)
}
