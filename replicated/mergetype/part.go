package mergetype

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/synql-go/synql/internal/value"
)

// idSize is the length of the digests and ids that stand in keys.
const idSize = 8

func (e Edit) part(key string, v value.Value) Part {
	return Part{Key: key, Value: v, Time: e.Time, Writer: e.Writer}
}

// writer returns the edit's writer as it stands in keys.
func (e Edit) writer() string { return string(binary.BigEndian.AppendUint64(nil, e.Writer)) }

func byKey(a, b Part) int { return strings.Compare(a.Key, b.Key) }

func find(parts []Part, key string) (Part, bool) {
	if i, ok := slices.BinarySearchFunc(parts, Part{Key: key}, byKey); ok {
		return parts[i], true
	}
	return Part{}, false
}

func later(a, b Part) bool {
	return cmp.Or(cmp.Compare(a.Time, b.Time), cmp.Compare(a.Writer, b.Writer)) > 0
}

// above returns time, or the first time after floor if time is not.
func above(time, floor int64) int64 { return max(time, min(floor, math.MaxInt64-1)+1) }

// stamp sorts changed and puts each part above the one that it overwrites.
func stamp(parts, changed []Part) []Part {
	slices.SortFunc(changed, byKey)
	for i, p := range changed {
		if old, ok := find(parts, p.Key); ok {
			changed[i].Time = above(p.Time, old.Time)
		}
	}
	return changed
}

// overwrite returns parts with changed written over them. All three are sorted.
func overwrite(parts, changed []Part) []Part {
	out := make([]Part, 0, len(parts)+len(changed))
	for _, p := range changed {
		i, found := slices.BinarySearchFunc(parts, p, byKey)
		out = append(append(out, parts[:i]...), p)
		if found {
			i++
		}
		parts = parts[i:]
	}
	return append(out, parts...)
}

func digest(pieces ...string) string {
	h := sha256.New()
	for _, s := range pieces {
		_, _ = io.WriteString(h, s) // a hash takes every write
	}
	return string(h.Sum(nil)[:idSize])
}

// digestOf runs over a whole value at each Render, so it uses a faster hash.
func digestOf(v value.Value) string {
	return digest(string(binary.AppendUvarint(binary.AppendVarint([]byte{byte(v.Kind)}, v.N), xxhash.Sum64String(v.S))))
}

// idOf returns an edit id that is the same wherever the parts are.
func idOf(parts []Part) [16]byte {
	var b []byte
	for _, p := range parts {
		b = value.Append(appendString(b, p.Key), p.Value)
	}
	sum := sha256.Sum256(b)
	return [16]byte(sum[:16])
}

func appendInt(b []byte, n int) []byte { return binary.AppendUvarint(b, uint64(n)) }

func appendString(b []byte, s string) []byte { return append(appendInt(b, len(s)), s...) }

// readInt reads what appendInt wrote. SQLite's values are under 2^31 bytes.
func readInt(r *value.Reader) int {
	n := r.Uint()
	if n > math.MaxInt32 {
		r.Fail()
		return 0
	}
	return int(n)
}

func readString(r *value.Reader) string { return r.Bytes(r.Uint()) }

func readRest(r *value.Reader) string { return r.Bytes(uint64(r.Len())) }
