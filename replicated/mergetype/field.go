package mergetype

import (
	"strings"

	"github.com/synql-go/synql/internal/value"
)

// field is a field's parts, opened at the base that the next edit builds on.
type field struct {
	gen   string
	base  value.Value
	parts []Part
	head  head // with no gen, head.written is shown and the parts are not
}

// A field's parts, by key:
//
//	""          the plain register
//	"="         the head, which each edit writes
//	GEN         a copy of the base, if that is small
//	GEN + key   what the shape has recorded against the base
//
// The base is the plain value that edits were made against, and GEN is its
// digest. The later of the plain register and the head says what is shown.
const headKey = "="

// maxBaseCopy bounds what a first edit sends so that it can still be shown
// after an older write has taken the plain register.
const maxBaseCopy = 4 << 10

// A shape merges the values that fit it. Its base always fits, and it sees only
// the parts made against that base, with GEN cut from their keys.
type shape interface {
	fits(v value.Value) bool
	empty() value.Value
	// merge returns what the parts make of base, in the shape's own spelling.
	merge(base value.Value, parts []Part) value.Value
	// change returns the parts that make merge give to, spelling aside.
	change(base value.Value, parts []Part, to value.Value, edit Edit) []Part
}

// typeOf adds to a shape what all types share: bases, values that do not fit,
// and the exact bytes of a value that nobody else has touched.
type typeOf struct{ shape }

// head says what the last edit left.
type head struct {
	gen     string      // empty if written replaced the whole value
	merged  string      // digest of the merged value that written spells; empty if it needs no spelling
	written value.Value // the application's value
}

func (h head) encode() value.Value {
	b := appendString(appendString(nil, h.gen), h.merged)
	return value.OfBlob(string(value.Append(b, h.written)))
}

func (t typeOf) open(parts []Part) field {
	plain, _ := find(parts, "")
	f := field{gen: digestOf(plain.Value), base: plain.Value, head: head{written: plain.Value}}
	if h, ok := headOf(parts); ok {
		if h.gen == "" || h.gen == f.gen {
			f.head = h
		} else if base, ok := find(parts, h.gen); ok {
			f.head, f.gen, f.base = h, h.gen, base.Value
		}
	}
	if !t.fits(f.base) {
		f.base = t.empty()
	}
	for _, p := range parts {
		if key, ok := strings.CutPrefix(p.Key, f.gen); ok && key != "" {
			p.Key = key
			f.parts = append(f.parts, p)
		}
	}
	return f
}

// headOf returns the head, unless the plain register was written after it.
func headOf(parts []Part) (head, bool) {
	p, ok := find(parts, headKey)
	if plain, written := find(parts, ""); !ok || written && later(plain, p) {
		return head{}, false
	}
	r := value.NewReader(p.Value.S)
	h := head{gen: readString(&r), merged: readString(&r), written: r.Value()}
	return h, r.Err() == nil
}

func (t typeOf) Render(parts []Part) value.Value {
	if len(parts) == 1 && parts[0].Key == "" {
		return parts[0].Value
	}
	f := t.open(parts)
	if f.head.gen == "" {
		return f.head.written
	}
	merged := t.merge(f.base, f.parts)
	if f.head.merged != "" && f.head.merged == digestOf(merged) {
		return f.head.written
	}
	return merged
}

func (t typeOf) Diff(parts []Part, to value.Value, edit Edit) []Part {
	var out []Part
	h := head{written: to}
	if t.fits(to) {
		out, h = t.changes(parts, to, edit)
	}
	plain, _ := find(parts, "")
	last, _ := find(parts, headKey)
	edit.Time = above(above(edit.Time, plain.Time), last.Time)
	return overwrite(out, []Part{edit.part(headKey, h.encode())})
}

// changes returns the parts, sorted, and the head for a value that fits.
func (t typeOf) changes(parts []Part, to value.Value, edit Edit) ([]Part, head) {
	f := t.open(parts)
	var out []Part
	apply := func(to value.Value, edit Edit) {
		changed := stamp(f.parts, t.change(f.base, f.parts, to, edit))
		f.parts, out = overwrite(f.parts, changed), overwrite(out, changed)
	}
	if f.head.gen == "" {
		// The application started from a value that hides the merged one. Getting
		// there is an edit of its own, which all who start there have in common.
		shown := f.head.written
		if !t.fits(shown) {
			shown = t.empty()
		}
		if shown != f.base || len(f.parts) > 0 {
			apply(shown, Edit{ID: idOf(f.parts), Time: edit.Time, Writer: edit.Writer})
		}
	}
	apply(to, edit)

	if _, ok := find(parts, f.gen); !ok && len(f.base.S) <= maxBaseCopy {
		out = overwrite(out, []Part{edit.part("", f.base)})
	}
	for i := range out {
		out[i].Key = f.gen + out[i].Key
	}
	if merged := t.merge(f.base, f.parts); merged != to {
		return out, head{gen: f.gen, merged: digestOf(merged), written: to}
	}
	return out, head{gen: f.gen}
}

// Replaced reports whether a merge that turned the parts before into the parts
// after put another value in place of the one shown, where it would otherwise
// combine the two. If the writes were concurrent, the earlier one was lost.
func Replaced(t Type, before, after []Part) bool {
	o, ok := t.(interface{ open(parts []Part) field })
	if !ok {
		return false
	}
	was, is := o.open(before), o.open(after)
	if is.head.gen != "" && is.gen == was.gen {
		if _, edited := headOf(before); was.head.gen != "" || !edited {
			return false
		}
	}
	return t.Render(before) != t.Render(after)
}
