package value

import (
	"errors"
	"math"
)

// Reader takes varints and values off the front of a string. What it returns
// shares the string's memory. After a fault it returns zeros, so a caller
// checks Err once, at the end.
type Reader struct {
	rest string
	bad  bool
}

// ErrMalformed means that bytes are not what Append and its kin write.
var ErrMalformed = errors.New("malformed data")

// NewReader reads from s.
func NewReader(s string) Reader { return Reader{rest: s} }

// Len returns the number of unread bytes.
func (r *Reader) Len() int { return len(r.rest) }

// Fail records a fault that the caller found.
func (r *Reader) Fail() { r.rest, r.bad = "", true }

// Err returns ErrMalformed if any read failed.
func (r *Reader) Err() error {
	if r.bad {
		return ErrMalformed
	}
	return nil
}

// Uint reads an unsigned varint.
func (r *Reader) Uint() uint64 {
	if s := r.rest; len(s) > 0 && s[0] < 0x80 {
		r.rest = s[1:]
		return uint64(s[0])
	}
	return r.longUint()
}

func (r *Reader) longUint() uint64 {
	var n uint64
	for i := 0; i < len(r.rest) && i < 10; i++ {
		c := r.rest[i]
		n |= uint64(c&0x7f) << (7 * i)
		if c < 0x80 {
			r.rest = r.rest[i+1:]
			return n
		}
	}
	r.Fail()
	return 0
}

// Int reads a signed varint.
func (r *Reader) Int() int64 {
	n := r.Uint()
	return int64(n>>1) ^ -int64(n&1)
}

// Count reads the length of a list, which cannot have more items than bytes remain.
func (r *Reader) Count() int {
	n := r.Uint()
	if n > uint64(len(r.rest)) {
		r.Fail()
		return 0
	}
	return int(n)
}

// Bytes reads n bytes.
func (r *Reader) Bytes(n uint64) string {
	if n > uint64(len(r.rest)) {
		r.Fail()
		return ""
	}
	s := r.rest[:n]
	r.rest = r.rest[n:]
	return s
}

// Fixed reads eight big-endian bytes.
func (r *Reader) Fixed() uint64 {
	var n uint64
	s := r.Bytes(8)
	for i := range len(s) {
		n = n<<8 | uint64(s[i])
	}
	return n
}

// Value reads what Append wrote.
func (r *Reader) Value() Value {
	tag := r.Uint()
	v := Value{Kind: Kind(tag & 7)}
	switch v.Kind {
	case Null:
	case Int:
		v.N = r.Int()
	case Real:
		if v.N = int64(r.Fixed()); math.IsNaN(v.Float()) { // SQLite has no NaN
			r.Fail()
		}
	case Text, Blob:
		v.S = r.Bytes(tag >> 3)
	default:
		r.Fail()
	}
	return v
}
