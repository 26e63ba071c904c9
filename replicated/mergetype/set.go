package mergetype

import "github.com/synql-go/synql/internal/value"

// set is a JSON array in which an addition wins over a concurrent removal.
type set struct{}

func (set) fits(v value.Value) bool { return isJSON(v, "[") }

func (set) empty() value.Value { return arrayOf(nil) }

func (set) merge(base value.Value, parts []Part) value.Value {
	var elements []string
	for _, m := range readMembers(elementsOf(base), parts).inOrder() {
		elements = append(elements, m.json)
	}
	return arrayOf(elements)
}

func (set) change(base value.Value, parts []Part, to value.Value, edit Edit) []Part {
	return readMembers(elementsOf(base), parts).change(elementsOf(to), parts, edit)
}

func elementsOf(array value.Value) []member {
	var out []member
	for _, e := range items(compact(array.S)) {
		out = append(out, member{id: digest(identity(e)), json: e})
	}
	return out
}
