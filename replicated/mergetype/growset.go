package mergetype

import "github.com/synql-go/synql/internal/value"

// growSet is a set that refuses removal.
type growSet struct{ typeOf }

// Diff keeps the elements that to lacks, so Render may then give more than to.
func (g growSet) Diff(parts []Part, to value.Value, edit Edit) []Part {
	shown := g.Render(parts)
	if !g.fits(shown) || !g.fits(to) {
		return g.typeOf.Diff(parts, to, edit)
	}
	had, written := elementsOf(shown), elementsOf(to)
	if len(without(had, written)) == 0 {
		return g.typeOf.Diff(parts, to, edit)
	}
	added := without(written, had)
	if len(added) == 0 {
		return nil
	}
	return g.typeOf.Diff(parts, arrayOf(append(without(had, nil), added...)), edit)
}

// without returns the elements of a that are not in b.
func without(a, b []member) []string {
	in := make(map[string]bool, len(b))
	for _, m := range b {
		in[m.id] = true
	}
	var out []string
	for _, m := range a {
		if !in[m.id] {
			out = append(out, m.json)
		}
	}
	return out
}
