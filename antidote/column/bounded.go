package column

import (
	"math"

	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated/mergetype"
)

// bounded is an ADDITIVE column with an escrow. Its value and every holder's
// rights come from the same parts, so they cannot drift apart.
type bounded struct {
	scale int64
	null  int64 // the units that NULL counts as
	real  bool
}

// The parts of a bounded counter.
const (
	netPart     = "n" // + writer: the sum of its differences, in units
	openerPart  = "o" // + writer: it inserted the row
	writtenPart = "=" // the last value written, where units do not spell it
)

// boundedName is the form of its name among the merge types.
const boundedName = "bounded %d %d %t"

// units agrees with the guards' SQL.
func (b bounded) units(v value.Value) int64 {
	switch v.Kind {
	case value.Int:
		return v.N * b.scale
	case value.Real:
		x := float64(v.Float() * float64(b.scale)) // the conversion forbids a fused multiply-add
		return int64(x + math.Copysign(0.5, x))
	default:
		return b.null
	}
}

func (b bounded) spell(units int64) value.Value {
	if b.real || units%b.scale != 0 {
		return value.OfReal(float64(units) / float64(b.scale))
	}
	return value.OfInt(units / b.scale)
}

func total(parts []mergetype.Part) (units int64, written bool) {
	for _, p := range parts {
		if kind, _ := splitKey(p.Key); kind == netPart {
			units, written = units+p.Value.N, true
		}
	}
	return units, written
}

func (b bounded) Render(parts []mergetype.Part) value.Value {
	units, written := total(parts)
	if !written {
		plain, _ := findPart(parts, "")
		return plain
	}
	if v, ok := findPart(parts, writtenPart); ok && b.units(v) == units {
		return v
	}
	return b.spell(units)
}

func (b bounded) Diff(parts []mergetype.Part, to value.Value, edit mergetype.Edit) []mergetype.Part {
	var out []mergetype.Part
	write := func(key string, v value.Value) {
		out = append(out, mergetype.Part{Key: key, Value: v, Time: edit.Time, Writer: edit.Writer})
	}
	if _, ok := findPart(parts, writtenPart); ok || b.spell(b.units(to)) != to {
		write(writtenPart, to)
	}
	units, written := total(parts)
	own, _ := findPart(parts, writerKey(netPart, edit.Writer))
	write(writerKey(netPart, edit.Writer), value.OfInt(own.N+b.units(to)-units))
	if !written {
		write(writerKey(openerPart, edit.Writer), value.Value{})
	}
	return out
}

// Add returns the part with which a writer adds some units to a bounded counter, or false if the counter has never been written.
func Add(parts []mergetype.Part, writer uint64, units int64) (mergetype.Part, bool) {
	_, written := total(parts)
	own, _ := findPart(parts, writerKey(netPart, writer))
	return mergetype.Part{Key: writerKey(netPart, writer), Value: value.OfInt(own.N + units)}, written
}
