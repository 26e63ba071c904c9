package paged

import (
	"encoding/binary"
	"slices"

	"github.com/synql-go/synql/internal/value"
)

// Entries in order are written as the step from each to the next. A step begins
// with a varint whose two low bits give its form, and whose other bits are n.
const (
	alongB   = iota // B grows by n
	alongA          // A grows by n; the change of B follows
	anyStep         // the value changes by n, zigzag-encoded; the changes of A and B follow
	repeated        // the last step comes n more times

	formBits = 2
	widest   = 1<<(64-formBits) - 1
)

func zigzag(n int64) uint64 { return uint64(n<<1) ^ uint64(n>>63) }

// AppendEntries writes entries in ascending order, none of them before from.
// Two values may differ by less than 2^61.
func AppendEntries(b []byte, from Key, entries []Entry) []byte {
	at, last, repeats := Entry{Key: from}, Entry{}, uint64(0)
	for i, e := range entries {
		step := Entry{Key{e.A - at.A, e.B - at.B}, e.Value - at.Value}
		if at = e; i > 0 && step == last {
			repeats++
			continue
		}
		b, last, repeats = appendRepeats(b, repeats), step, 0
		switch {
		case step.Value == 0 && step.A == 0 && uint64(step.B) <= widest:
			b = binary.AppendUvarint(b, uint64(step.B)<<formBits+alongB)
		case step.Value == 0 && uint64(step.A) <= widest:
			b = appendWide(binary.AppendUvarint(b, uint64(step.A)<<formBits|alongA), step.B)
		default:
			b = binary.AppendUvarint(b, zigzag(step.Value)<<formBits|anyStep)
			b = appendWide(binary.AppendUvarint(b, uint64(step.A)), step.B)
		}
	}
	return appendRepeats(b, repeats)
}

// appendWide writes a large number in halves, as the low half of a step between ids is mostly 0, or else random.
func appendWide(b []byte, n int64) []byte {
	switch {
	case n == int64(int32(n)):
		return binary.AppendVarint(b, n<<1)
	case uint32(n) == 0:
		return binary.AppendVarint(b, n>>32<<2|1)
	default:
		return binary.BigEndian.AppendUint32(binary.AppendVarint(b, n>>32<<2|3), uint32(n))
	}
}

func readWide(r *value.Reader) int64 {
	n := r.Int()
	if n&1 == 0 {
		return n >> 1
	}
	var low [4]byte
	if n&2 != 0 {
		copy(low[:], r.Bytes(4))
	}
	return n>>2<<32 | int64(binary.BigEndian.Uint32(low[:]))
}

func appendRepeats(b []byte, repeats uint64) []byte {
	if repeats == 0 {
		return b
	}
	return binary.AppendUvarint(b, repeats<<formBits|repeated)
}

// ReadEntries is the inverse of AppendEntries. It refuses more entries than limit, and any that are out of order.
func ReadEntries(from Key, data string, limit int) ([]Entry, error) {
	entries := make([]Entry, 0, min(limit, len(data)/2+1))
	r, at, step := value.NewReader(data), Entry{Key: from}, Entry{}
	for r.Len() > 0 {
		tag, times := r.Uint(), uint64(1)
		switch n := tag >> formBits; tag % (1 << formBits) {
		case alongB:
			step = Entry{Key: Key{0, int64(n)}}
		case alongA:
			step = Entry{Key: Key{int64(n), readWide(&r)}}
		case anyStep:
			step = Entry{Key{int64(r.Uint()), readWide(&r)}, int64(n>>1) ^ -int64(n&1)}
		default:
			times = n
		}
		if times > uint64(limit-len(entries)) {
			return nil, value.ErrMalformed
		}
		entries = slices.Grow(entries, int(times))
		for range times {
			next := Entry{Key{at.A + step.A, at.B + step.B}, at.Value + step.Value}
			if next.Less(at.Key) || next.Key == at.Key && len(entries) > 0 {
				return nil, value.ErrMalformed
			}
			at, entries = next, append(entries, next)
		}
	}
	return entries, r.Err()
}
