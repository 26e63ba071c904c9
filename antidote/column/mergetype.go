// Package column has the merge types that AQL adds: the bounded counter, from
// which rights are worked out, and the multi-value register. It is not offered for import.
package column

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated/mergetype"
)

// MergeType adds AQL's merge types to the others.
func MergeType(name string) (mergetype.Type, bool) {
	var b bounded
	switch {
	case name == multiValueName:
		return multiValue{}, true
	case strings.HasPrefix(name, "bounded "):
		_, err := fmt.Sscanf(name, boundedName, &b.scale, &b.null, &b.real)
		return b, err == nil && b.scale > 0
	default:
		return mergetype.Named(name)
	}
}

// MergeTypeName returns the name of a column's merge type, or "".
func MergeTypeName(c *language.Column) string {
	switch {
	case c.Escrow != nil:
		return fmt.Sprintf(boundedName, c.Escrow.Scale, c.Escrow.Bounds[0].Limit, c.Affinity == language.Real)
	case c.Modifier == language.Additive:
		return "counter"
	case c.Modifier == language.MultiValue:
		return multiValueName
	default:
		return c.Merge
	}
}

// IsBounded reports whether a merge type is the bounded counter.
func IsBounded(t mergetype.Type) bool {
	_, ok := t.(bounded)
	return ok
}

func writerKey(kind string, writer uint64) string {
	return string(binary.BigEndian.AppendUint64([]byte(kind), writer))
}

func splitKey(key string) (kind string, writer uint64) {
	if len(key) != 9 {
		return key, 0
	}
	return key[:1], binary.BigEndian.Uint64([]byte(key[1:]))
}

func findPart(parts []mergetype.Part, key string) (value.Value, bool) {
	if i := slices.IndexFunc(parts, func(p mergetype.Part) bool { return p.Key == key }); i >= 0 {
		return parts[i].Value, true
	}
	return value.Value{}, false
}
