package mergetype

import (
	"encoding/binary"
	"math"
	"math/big"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/value"
)

// counter adds differences to its base. Sums are exact, so their order cannot
// matter, and are rounded only to be shown.
//
// A part's key is its writer, followed by the id of the first difference that
// it held. The part with the writer alone for a key is that writer's total.
type counter struct{}

const (
	// maxDifferences is how many differences of one writer keep their ids.
	// Older ones move into the writer's total.
	maxDifferences = 256
	// exactBits holds any sum of finite REALs, from 2^-1074 to well above 2^1024.
	exactBits = 2304
)

// difference is a counter's part.
type difference struct {
	Part
	id   string // the same in two copies of a file that sealed one write
	real bool   // the application wrote a REAL
	// A whole amount under 2^40 is read as small, with no amount: no count of those overflows a sum.
	amount *big.Float
	small  int64
}

func (d difference) exact() *big.Float {
	if d.amount == nil {
		return exact(value.OfInt(d.small))
	}
	return d.amount
}

func (counter) fits(v value.Value) bool {
	return v.Kind == value.Int || v.Kind == value.Real && math.Abs(v.Float()) <= math.MaxFloat64
}

func (counter) empty() value.Value { return value.OfInt(0) }

func (counter) merge(base value.Value, parts []Part) value.Value {
	diffs := differences(parts)
	last := difference{Part: Part{Time: math.MinInt64}, real: base.Kind == value.Real}
	for _, d := range diffs {
		if d.id != "" && later(d.Part, last.Part) {
			last = d
		}
	}
	total := sum(base, diffs)
	if n, accuracy := total.Int64(); !last.real && total.IsInt() && accuracy == big.Exact {
		return value.OfInt(n)
	}
	f, _ := total.Float64()
	return value.OfReal(f)
}

func (counter) change(base value.Value, parts []Part, to value.Value, edit Edit) []Part {
	diffs := differences(parts)
	held := make(map[string]int, len(diffs))
	for _, d := range diffs {
		held[d.id]++
	}
	d := difference{id: digest(string(edit.ID[:])), real: to.Kind == value.Real, amount: exact(to)}
	for held[d.id] > 0 {
		d.id = digest(d.id)
	}
	d.amount.Sub(d.amount, sum(base, diffs))

	writer := edit.writer()
	total := difference{amount: exact(value.OfInt(0))}
	var oldest difference
	own := 0
	for _, o := range diffs {
		edit.Time = above(edit.Time, o.Time)
		switch {
		case o.Key == writer:
			total.amount = o.exact()
		// A difference that two writers hold keeps its id, or it would count twice.
		case strings.HasPrefix(o.Key, writer) && held[o.id] == 1:
			if own++; own == 1 || later(oldest.Part, o.Part) {
				oldest = o
			}
		}
	}
	if own < maxDifferences {
		return []Part{edit.part(writer+d.id, d.encode())}
	}
	total.amount.Add(total.amount, oldest.exact())
	return []Part{edit.part(writer, total.encode()), edit.part(oldest.Key, d.encode())}
}

func exact(v value.Value) *big.Float {
	f := new(big.Float).SetPrec(exactBits)
	if v.Kind == value.Int {
		return f.SetInt64(v.N)
	}
	return f.SetFloat64(v.Float())
}

func sum(base value.Value, diffs []difference) *big.Float {
	total, spare, small := exact(base), exact(base), int64(0)
	seen := make(map[string]bool, len(diffs))
	for _, d := range diffs {
		switch {
		case d.id != "" && seen[d.id]:
		case d.amount == nil:
			small += d.small
		default:
			total, spare = spare.Add(total, d.amount), total
		}
		seen[d.id] = true
	}
	return spare.Add(total, exact(value.OfInt(small)))
}

const (
	flagReal = 1 << iota
	flagNegative
)

// encode gives the id, flags, and the amount as a power of two and an odd factor.
func (d difference) encode() value.Value {
	flags := 0
	if d.real {
		flags |= flagReal
	}
	if d.amount.Sign() < 0 {
		flags |= flagNegative
	}
	power := d.amount.MantExp(nil) - int(d.amount.MinPrec())
	factor, _ := new(big.Float).SetMantExp(d.amount, -power).Int(nil)
	b := binary.AppendVarint(appendInt(appendString(nil, d.id), flags), int64(power))
	return value.OfBlob(string(append(b, factor.Bytes()...)))
}

func differences(parts []Part) []difference {
	diffs := make([]difference, 0, len(parts))
	var factor big.Int
	for _, p := range parts {
		r := value.NewReader(p.Value.S)
		id, flags, power := readString(&r), r.Uint(), r.Int()
		if r.Err() != nil || power < -exactBits || power > exactBits || r.Len() > exactBits/8 {
			continue
		}
		d := difference{Part: p, id: id, real: flags&flagReal != 0}
		if factor.SetBytes([]byte(readRest(&r))); flags&flagNegative != 0 {
			factor.Neg(&factor)
		}
		if power >= 0 && int64(factor.BitLen())+power <= 40 {
			d.small = factor.Int64() << power
		} else {
			d.amount = new(big.Float).SetPrec(exactBits).SetInt(&factor)
			d.amount.SetMantExp(d.amount, int(power))
		}
		diffs = append(diffs, d)
	}
	return diffs
}

// Moved returns v moved by as much as it is from one value to another, if all are numbers.
func Moved(v, from, to value.Value) (value.Value, bool) {
	number := func(v value.Value) float64 {
		if v.Kind == value.Int {
			return float64(v.N)
		}
		return v.Float()
	}
	all := []value.Value{v, from, to}
	switch {
	case slices.ContainsFunc(all, func(v value.Value) bool { return v.Kind != value.Int && v.Kind != value.Real }):
		return v, false
	case v == from:
		return to, true
	case slices.ContainsFunc(all, func(v value.Value) bool { return v.Kind == value.Real }):
		return value.OfReal(number(v) - (number(from) - number(to))), true
	}
	return value.OfInt(v.N - (from.N - to.N)), true
}
