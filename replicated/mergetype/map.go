package mergetype

import (
	"slices"

	"github.com/synql-go/synql/internal/value"
)

// jsonMap is a JSON object that merges name by name. A nested object is a member
// whose value is emptyObject, and the parent of its own members.
type jsonMap struct{}

const emptyObject = "{}"

func (jsonMap) fits(v value.Value) bool { return isJSON(v, "{") }

func (jsonMap) empty() value.Value { return value.OfText(emptyObject) }

func (jsonMap) merge(base value.Value, parts []Part) value.Value {
	children := map[string][]member{}
	for _, m := range readMembers(flatten(base), parts).inOrder() {
		if m.name != "" && m.name[0] == '"' && compact(m.name) == m.name {
			children[m.parent] = append(children[m.parent], m)
		}
	}
	return value.OfText(string(appendObject(nil, children, "", 0)))
}

func (jsonMap) change(base value.Value, parts []Part, to value.Value, edit Edit) []Part {
	return readMembers(flatten(base), parts).change(flatten(to), parts, edit)
}

// flatten returns the members of an object and of those in it, parents first.
func flatten(object value.Value) []member { return appendMembers(nil, compact(object.S), "", 0) }

func appendMembers(out []member, object, parent string, depth int) []member {
	seen := map[string]bool{}
	for pair := range slices.Chunk(items(object), 2) {
		m := member{id: digest(parent, identity(pair[0])), parent: parent, name: pair[0], json: pair[1]}
		switch {
		case seen[m.id]: // SQLite reads the first of two equal names
		case m.json[0] == '{' && depth < maxDepth:
			m.json = emptyObject
			out = appendMembers(append(out, m), pair[1], m.id, depth+1)
		default:
			out = append(out, m)
		}
		seen[m.id] = true
	}
	return out
}

func appendObject(b []byte, children map[string][]member, id string, depth int) []byte {
	b = append(b, '{')
	for i, m := range children[id] {
		if i > 0 {
			b = append(b, ',')
		}
		b = append(append(b, m.name...), ':')
		if m.json == emptyObject && depth < maxDepth {
			b = appendObject(b, children, m.id, depth+1)
		} else {
			b = append(b, m.json...)
		}
	}
	return append(b, '}')
}

// Overruled reports whether a merge that turned a map's parts before into the parts after has put
// a concurrent value in the place of one of our own. If so, it returns the map with ours put back.
func Overruled(t Type, before, after []Part, own func(writer uint64) bool) (value.Value, bool) {
	typed, _ := t.(typeOf)
	if _, isMap := typed.shape.(jsonMap); !isMap {
		return value.Value{}, false
	}
	was, is := typed.open(before), typed.open(after)
	if was.head.gen == "" || was.head.gen != is.head.gen {
		return value.Value{}, false // see Replaced
	}
	then, now := readMembers(nil, was.parts), readMembers(nil, is.parts)
	winners := map[string]bool{}
	for id, held := range then.held {
		ours := func(p Part) bool { return p == held[0] }
		if at := slices.IndexFunc(now.held[id], ours); at > 0 && own(held[0].Writer) && identity(then.shown[id].json) != identity(now.shown[id].json) {
			for _, p := range now.held[id] {
				winners[p.Key] = !ours(p)
			}
		}
	}
	if len(winners) == 0 {
		return value.Value{}, false
	}
	return typed.merge(is.base, slices.DeleteFunc(is.parts, func(p Part) bool { return winners[p.Key] })), true
}
