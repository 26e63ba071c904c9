// Package codec is the strict CBOR of frames, records and invitations, and makes
// the text in them safe to print. It is not offered for import.
package codec

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"unicode"

	"github.com/fxamacker/cbor/v2"
)

// ErrMalformed is for bytes that are not what they should be.
var ErrMalformed = errors.New("malformed message")

// Limits on what is decoded. docs/protocol.md lists them.
const (
	maxNesting  = 8       // of CBOR arrays and maps
	maxElements = 1 << 16 // in one CBOR array or map
	maxMessage  = 1000    // characters kept of a peer's error
)

var (
	encoding = Must(cbor.CoreDetEncOptions().UserBufferEncMode())
	decoding = Must(cbor.DecOptions{
		DupMapKey:         cbor.DupMapKeyEnforcedAPF,
		IndefLength:       cbor.IndefLengthForbidden,
		TagsMd:            cbor.TagsForbidden,
		ExtraReturnErrors: cbor.ExtraDecErrorUnknownField,
		MaxNestedLevels:   maxNesting,
		MaxArrayElements:  maxElements,
		MaxMapPairs:       maxElements,
	}.DecMode())
)

// Must is for calls that only a mistake in the program can fail.
func Must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// Encode gives the same bytes for the same value, so that they can be signed.
func Encode[T any](v T) []byte { return Must(encoding.Marshal(v)) }

// EncodeTo is Encode that appends to a buffer.
func EncodeTo[T any](buffer *bytes.Buffer, v T) { Must(0, encoding.MarshalToBuffer(v, buffer)) }

// Decode is the one way in for bytes from a peer, a record or an invitation. It keeps none of them.
func Decode[T any](data []byte) (T, error) {
	var v T
	if err := decoding.Unmarshal(data, &v); err != nil {
		return v, fmt.Errorf("%w: %s", ErrMalformed, Printable(err.Error()))
	}
	return v, nil
}

// Printable makes a peer's text fit for a line of a terminal or a log.
func Printable(text string) string {
	kept := 0
	return strings.Map(func(r rune) rune {
		switch kept++; {
		case kept > maxMessage:
			return -1
		case !unicode.IsPrint(r):
			return ' '
		}
		return r
	}, text)
}
