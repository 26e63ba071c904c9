package column

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated/mergetype"
)

// multiValue is a MULTI_VALUE column. Each writer has one part, with its last
// value and how many of each writer's writes to the field it had seen.
type multiValue struct{}

const (
	multiValueName = "multi-value"
	assignmentPart = "v" // + writer
)

type assignment struct {
	writer uint64
	value  value.Value
	seen   map[uint64]uint64
}

func assignments(parts []mergetype.Part) []assignment {
	var all []assignment
	for _, p := range parts {
		kind, writer := splitKey(p.Key)
		if kind != assignmentPart {
			continue
		}
		r := value.NewReader(p.Value.S)
		a := assignment{writer, r.Value(), map[uint64]uint64{}}
		for r.Len() > 0 {
			other := r.Fixed()
			a.seen[other] = r.Uint()
		}
		if r.Err() == nil {
			all = append(all, a)
		}
	}
	return all
}

func (multiValue) Render(parts []mergetype.Part) value.Value {
	all := assignments(parts)
	var live []value.Value
	for _, a := range all {
		if !slices.ContainsFunc(all, func(b assignment) bool { return b.writer != a.writer && b.seen[a.writer] >= a.seen[a.writer] }) {
			live = append(live, a.value)
		}
	}
	slices.SortFunc(live, inSQLOrder)
	switch live = slices.Compact(live); len(live) {
	case 0:
		plain, _ := findPart(parts, "")
		return plain
	case 1:
		return live[0]
	}
	items := make([]string, len(live))
	for i, v := range live {
		items[i] = asJSON(v)
	}
	return value.OfText("[" + strings.Join(items, ",") + "]")
}

func (multiValue) Diff(parts []mergetype.Part, to value.Value, edit mergetype.Edit) []mergetype.Part {
	seen := map[uint64]uint64{}
	for _, a := range assignments(parts) {
		seen[a.writer] = a.seen[a.writer]
	}
	seen[edit.Writer]++
	b := value.Append(nil, to)
	for _, writer := range slices.Sorted(maps.Keys(seen)) {
		b = binary.AppendUvarint(binary.BigEndian.AppendUint64(b, writer), seen[writer])
	}
	return []mergetype.Part{{Key: writerKey(assignmentPart, edit.Writer), Value: value.OfBlob(string(b)), Time: edit.Time, Writer: edit.Writer}}
}

func inSQLOrder(a, b value.Value) int {
	isNumber := func(v value.Value) bool { return v.Kind == value.Int || v.Kind == value.Real }
	if isNumber(a) && isNumber(b) {
		return cmp.Or(cmp.Compare(a.Float(), b.Float()), value.Compare(a, b))
	}
	return value.Compare(a, b)
}

// asJSON spells a BLOB, which JSON lacks, as a string of hexadecimal digits.
func asJSON(v value.Value) string {
	switch v.Kind {
	case value.Null:
		return "null"
	case value.Int:
		return v.String()
	case value.Real:
		if math.IsInf(v.Float(), 0) {
			return strconv.Itoa(int(math.Copysign(9, v.Float()))) + "e999"
		}
		if strings.ContainsAny(v.String(), ".e") {
			return v.String()
		}
		return v.String() + ".0"
	case value.Blob:
		return `"` + hex.EncodeToString([]byte(v.S)) + `"`
	default:
		var text bytes.Buffer
		encoder := json.NewEncoder(&text)
		encoder.SetEscapeHTML(false)
		_ = encoder.Encode(v.S) // a string always encodes
		return strings.TrimSuffix(text.String(), "\n")
	}
}
