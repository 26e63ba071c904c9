package mergetype

import (
	"strings"

	"github.com/synql-go/synql/internal/value"
)

// list is a JSON array, kept as a sequence with an element on each line.
// Compact JSON has no line break of its own.
type list struct{}

var byElement = grain{levels: []boundary{atLine}}

func (list) fits(v value.Value) bool { return isJSON(v, "[") }

func (list) empty() value.Value { return arrayOf(nil) }

func (list) merge(base value.Value, parts []Part) value.Value {
	return arrayOf(elementsIn(readSequence(linesOf(items(compact(base.S))), parts).String()))
}

func (list) change(base value.Value, parts []Part, to value.Value, edit Edit) []Part {
	s := readSequence(linesOf(items(compact(base.S))), parts)
	// An element that is only spelled anew has not changed.
	known, spelling := map[string]bool{}, map[string]string{}
	for _, e := range elementsIn(s.String()) {
		known[e], spelling[identity(e)] = true, e
	}
	elements := items(compact(to.S))
	for i, e := range elements {
		if known[e] {
			continue
		}
		if old, ok := spelling[identity(e)]; ok {
			elements[i] = old
		}
	}
	return s.change(linesOf(elements), byElement, edit)
}

func linesOf(elements []string) string { return strings.Join(append(elements, ""), "\n") }

func elementsIn(lines string) []string {
	var out []string
	for line := range strings.Lines(lines) {
		if e := compact(line); e != "" {
			out = append(out, e)
		}
	}
	return out
}
