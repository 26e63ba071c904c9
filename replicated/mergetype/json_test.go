package mergetype

import (
	"strings"
	"testing"

	"github.com/synql-go/synql/internal/value"
)

// story has a write its values in turn, then b its own, before they sync.
type story struct {
	name, typ, base string
	a, b, want      []string
}

func of(s ...string) []string { return s }

func tell(t *testing.T, stories []story) {
	for _, s := range stories {
		t.Run(s.name, func(t *testing.T) {
			// Edit ids decide ties, so each story runs with several.
			for edits := range 8 {
				a, b, _ := replicas(t, s.typ, value.OfText(s.base))
				a.edits = edits * 1000
				for _, v := range s.a {
					a.text(v)
				}
				for _, v := range s.b {
					b.text(v)
				}
				var want []value.Value
				for _, v := range s.want {
					want = append(want, value.OfText(v))
				}
				expect(t, settle(a, b), want...)
			}
		})
	}
}

func TestJSONMerges(t *testing.T) {
	deep := func(s string) string { return strings.Repeat(`{"a":`, 500) + s + strings.Repeat("}", 500) }
	tell(t, []story{
		{"additions and a removal", "set", `["old","kept"]`, of(`["kept", "x"]`), of(`["old","kept","y"]`), of(`["kept","x","y"]`)},
		{"an earlier addition wins", "set", `[]`, of(`[1]`), of(`[1]`, `[]`), of(`[1]`)},
		{"adding again wins", "set", `[1]`, of(`[]`, `[1]`), of(`[]`), of(`[1]`)},
		{"one element in two spellings", "set", `[]`, of(`["\u00eb",{"a":1,"b":2.0}]`), of(`["ë",{"b":2,"a":1}]`), of(`["ë",{"b":2,"a":1}]`)},
		{"spelling anew is no addition", "set", `["ë"]`, of(`[]`), of(`["\u00eb",1]`), of(`[1]`)},
		{"invalid UTF-8", "set", `[]`, of("[\"\xff\\n\"]"), of("[\"\xfe\\n\"]"), of("[\"\xff\\n\",\"\xfe\\n\"]")},
		{"large numbers", "set", `[]`, of(`[9007199254740993]`), of(`[9007199254740992,100]`), of(`[9007199254740993,9007199254740992,100]`)},
		{"from another shape", "set", `none`, of(`[1]`), of(`[2]`), of(`[1,2]`)},
		{"no removal", "grow-set", `[1, 2]`, of(`[]`), nil, of(`[1, 2]`)},
		{"the addition beside a removal stays", "grow-set", `[1,2]`, of(`[2,3]`), of(`[1,2,4]`), of(`[1,2,3,4]`)},
		{"name by name", "map", `{"font":{"size":10,"face":"serif"},"tips":true}`, of(`{"font":{"size":12,"face":"serif"}}`),
			of(`{"font":{"size":10,"face":"mono"},"tips":true}`), of(`{"font":{"size":12,"face":"mono"}}`)},
		{"the later update wins", "map", `{"a":1}`, of(`{"a":2}`), of(`{"a":3}`), of(`{"a":3}`)},
		{"an earlier update wins over a removal", "map", `{"a":1}`, of(`{"a":2}`), of(`{"a":3}`, `{}`), of(`{"a":2}`)},
		{"an update inside a removed object", "map", `{"o":{"a":1,"b":1}}`, of(`{"o":{"a":2,"b":1}}`), of(`{}`), of(`{"o":{"a":2}}`)},
		{"a removal inside a removed object", "map", `{"o":{"a":1,"b":1}}`, of(`{}`), of(`{"o":{"b":1}}`), of(`{}`)},
		{"one object made twice", "map", `{}`, of(`{"o":{"a":1}}`), of(`{"o":{"b":2}}`), of(`{"o":{"a":1,"b":2}}`)},
		{"a later number replaces an object", "map", `{"o":{"a":1}}`, of(`{"o":{"a":2}}`), of(`{"o":5}`), of(`{"o":5}`)},
		{"null is a value", "map", `{"a":1}`, of(`{"a":null}`), of(`{"a":1,"b":[1]}`), of(`{"a":null,"b":[1]}`)},
		{"very deep", "map", deep("1"), of(deep("2")), of(deep("3")), of(deep("3"))},
		{"order", "list", `[1,2,3]`, of(`[0,1,2,3]`), of(`[1,3,4,4]`), of(`[0,1,3,4,4]`)},
		{"equal inserts both stay", "list", `[1]`, of(`[1,4]`), of(`[1,4]`), of(`[1,4,4]`)},
		{"elements stay whole", "list", `[11,21]`, of(`[1,11,21]`), of(`[11,1]`), of(`[1,11,1]`)},
		{"runs", "list", `[0,9]`, of(`[0,1,9]`, `[0,1,9,9]`, `[0,1,9,2,9]`), of(`[0,5,9]`, `[0,5,6,9]`), of(`[0,1,9,2,5,6,9]`, `[0,5,6,1,9,2,9]`)},
		{"runs built backwards", "list", `[]`, of(`[2]`, `[1,2]`), of(`[6]`, `[5,6]`), of(`[1,2,5,6]`, `[5,6,1,2]`)},
		{"two programs' spellings", "list", `["ë"]`, of(`["\u00eb", 1]`), of(`[0, "\u00EB"]`), of(`[0,"ë",1]`)},
	})
}

func TestUpdateWinsOverRemovalWhateverTheClock(t *testing.T) {
	a, b, _ := replicas(t, "map", value.OfText(`{}`))
	a.text(`{"a":1}`)
	settle(a, b)
	a.skew = -3600e6
	a.text(`{"a":2}`)
	b.text(`{}`)
	expect(t, settle(a, b), value.OfText(`{"a":2}`))
}
