package value

import (
	"encoding/binary"
	"errors"
	"math"
)

// Reader takes varints and values off the front of a string. What it returns
// shares the string's memory. After a fault it returns zeros, so a caller
// checks Err once, at the end.
type Reader struct {
	data string
	at   int // only this changes, as writing a pointer costs more
	bad  bool
}

// ErrMalformed means that bytes are not what Append and its kin write.
var ErrMalformed = errors.New("malformed data")

// NewReader reads from s.
func NewReader(s string) Reader { return Reader{data: s} }

// Len returns the number of unread bytes.
func (r *Reader) Len() int { return len(r.data) - r.at }

// Fail records a fault that the caller found.
func (r *Reader) Fail() { r.at, r.bad = len(r.data), true }

// Err returns ErrMalformed if any read failed.
func (r *Reader) Err() error {
	if r.bad {
		return ErrMalformed
	}
	return nil
}

// Uint reads an unsigned varint.
func (r *Reader) Uint() (n uint64) {
	// It is just short enough to be inlined.
	for shift := 0; r.at < len(r.data) && shift < 64; shift += 7 {
		c := r.data[r.at]
		r.at++
		if n |= uint64(c&0x7f) << shift; c < 0x80 {
			return n
		}
	}
	r.at, r.bad = len(r.data), true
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
	if n > uint64(r.Len()) {
		r.Fail()
		return 0
	}
	return int(n)
}

// Bytes reads n bytes.
func (r *Reader) Bytes(n uint64) string {
	if n > uint64(r.Len()) {
		r.Fail()
		return ""
	}
	r.at += int(n)
	return r.data[r.at-int(n) : r.at]
}

// Fixed reads eight big-endian bytes.
func (r *Reader) Fixed() uint64 {
	s := r.Bytes(8)
	if len(s) < 8 {
		return 0
	}
	return binary.BigEndian.Uint64([]byte(s))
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
