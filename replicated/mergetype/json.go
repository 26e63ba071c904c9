package mergetype

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/synql-go/synql/internal/value"
)

// Decoding JSON would change numbers, escapes and invalid UTF-8. So values stay
// as they were spelled, less white space, and are only cut apart.

// maxDepth is how deep JSON is taken apart. What lies deeper is one value.
const maxDepth = 64

// isJSON reports whether v is a JSON text that starts with open.
func isJSON(v value.Value, open string) bool {
	return v.Kind == value.Text && strings.HasPrefix(strings.TrimLeft(v.S, " \t\r\n"), open) && json.Valid([]byte(v.S))
}

// compact returns s without white space, or "" if s is not JSON.
func compact(s string) string {
	var b bytes.Buffer
	if json.Compact(&b, []byte(s)) != nil {
		return ""
	}
	return b.String()
}

// items cuts a compact array into its elements, or a compact object into its
// names and values in turn.
func items(s string) []string {
	if len(s) <= len("[]") {
		return nil
	}
	var out []string
	depth, start, quoted := 0, 1, false
	for i := 1; i < len(s)-1; i++ {
		switch c := s[i]; {
		case quoted && c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == '[' || c == '{':
			depth++
		case c == ']' || c == '}':
			depth--
		case depth == 0 && (c == ',' || c == ':'):
			out, start = append(out, s[start:i]), i+1
		}
	}
	return append(out, s[start:len(s)-1])
}

func arrayOf(elements []string) value.Value {
	return value.OfText("[" + strings.Join(elements, ",") + "]")
}

// identity is the same for compact values that differ only as one program's JSON
// differs from another's: in escapes, in the order of names, and in 1.0 for 1.
func identity(s string) string { return identityAt(s, 0) }

func identityAt(s string, depth int) string {
	switch {
	case depth == maxDepth:
		return s
	case s[0] == '"':
		return stringIdentity(s)
	case s[0] == '[':
		elements := items(s)
		for i, e := range elements {
			elements[i] = identityAt(e, depth+1)
		}
		return arrayOf(elements).S
	case s[0] == '{':
		var members []string
		for m := range slices.Chunk(items(s), 2) {
			members = append(members, stringIdentity(m[0])+":"+identityAt(m[1], depth+1))
		}
		slices.Sort(members)
		return "{" + strings.Join(members, ",") + "}"
	case strings.Contains(s, ".") && !strings.ContainsAny(s, "eE"):
		return strings.TrimSuffix(strings.TrimRight(s, "0"), ".")
	default:
		return s
	}
}

var quoteEscaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

func stringIdentity(s string) string {
	var decoded string
	if !strings.Contains(s, `\`) || json.Unmarshal([]byte(s), &decoded) != nil || strings.ContainsRune(decoded, utf8.RuneError) {
		return s // decoding would make different faults look alike
	}
	return `"` + quoteEscaper.Replace(decoded) + `"`
}
