// Package value is SQLite's five storage classes as one comparable Go type.
// It is not offered for import.
package value

import (
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"math"
	"strconv"
	"strings"
	"unsafe"
)

// Kind is a storage class. Its numbers are part of the file format.
type Kind uint8

// The storage classes.
const (
	Null Kind = iota
	Int
	Real
	Text
	Blob
)

// Value is one SQLite value. Two values are == when class and bytes agree.
// The zero Value is NULL.
type Value struct {
	Kind Kind
	N    int64  // an Int, or the bits of a Real
	S    string // the bytes of a Text, which need not be UTF-8, or of a Blob
}

// OfInt returns an INTEGER.
func OfInt(n int64) Value { return Value{Kind: Int, N: n} }

// OfReal returns a REAL.
func OfReal(f float64) Value { return Value{Kind: Real, N: int64(math.Float64bits(f))} }

// OfText returns a TEXT.
func OfText(s string) Value { return Value{Kind: Text, S: s} }

// OfBlob returns a BLOB.
func OfBlob(s string) Value { return Value{Kind: Blob, S: s} }

// IsNull reports whether v is NULL.
func (v Value) IsNull() bool { return v.Kind == Null }

// Float returns the number that a Real or an Int holds.
func (v Value) Float() float64 {
	if v.Kind == Int {
		return float64(v.N)
	}
	return math.Float64frombits(uint64(v.N))
}

// Whole returns the integer that v equals, if it is a number that equals one.
func (v Value) Whole() (int64, bool) {
	if v.Kind != Real {
		return v.N, v.Kind == Int
	}
	f := v.Float()
	return int64(f), f == math.Trunc(f) && f >= -(1<<63) && f < 1<<63
}

// Compare is a total order for breaking ties. It is not SQL's order.
func Compare(a, b Value) int {
	return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.N, b.N), strings.Compare(a.S, b.S))
}

// Go returns v as database/sql would: nil, int64, float64, string or []byte.
func (v Value) Go() any {
	switch v.Kind {
	case Int:
		return v.N
	case Real:
		return v.Float()
	case Text:
		return v.S
	case Blob:
		return []byte(v.S)
	default:
		return nil
	}
}

// String shows v to a person, with control characters escaped.
func (v Value) String() string {
	switch v.Kind {
	case Int:
		return strconv.FormatInt(v.N, 10)
	case Real:
		return strconv.FormatFloat(v.Float(), 'g', -1, 64)
	case Text:
		return strconv.Quote(v.S)
	case Blob:
		return "x'" + hex.EncodeToString([]byte(v.S)) + "'"
	default:
		return "NULL"
	}
}

// Append adds v's binary form to b: a tag that holds the class and any length, then the bytes.
func Append(b []byte, v Value) []byte {
	b = binary.AppendUvarint(b, uint64(len(v.S))<<3|uint64(v.Kind))
	switch v.Kind {
	case Null:
		return b
	case Real:
		return binary.BigEndian.AppendUint64(b, uint64(v.N))
	case Text, Blob:
		return append(b, v.S...)
	default:
		return binary.AppendVarint(b, v.N)
	}
}

// Borrow returns a BLOB that shares b's memory, and must not outlive a change of it.
func Borrow(b []byte) Value { return OfBlob(unsafe.String(unsafe.SliceData(b), len(b))) }

// OfBool returns 1 or 0.
func OfBool(b bool) Value {
	if b {
		return OfInt(1)
	}
	return OfInt(0)
}
