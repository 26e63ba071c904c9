package mergetype

import (
	"encoding/json"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/synql-go/synql/internal/value"
)

func pick[T any](rng *rand.Rand, from ...T) T { return from[rng.IntN(len(from))] }

// editors make an application's next value out of the one that it sees.
var editors = map[string]func(rng *rand.Rand, shown value.Value) value.Value{
	"counter": func(rng *rand.Rand, shown value.Value) value.Value {
		return pick(rng, value.OfInt(shown.N+1), value.OfInt(rng.Int64N(20)-10), value.OfReal(rng.NormFloat64()),
			value.OfInt(pick[int64](rng, math.MaxInt64, math.MinInt64)),
			value.OfReal(pick(rng, 2, 1e308, -1e308, 5e-324, math.Copysign(0, -1))))
	},
	"set":      func(rng *rand.Rand, shown value.Value) value.Value { return editArray(rng, shown, 3) },
	"list":     func(rng *rand.Rand, shown value.Value) value.Value { return editArray(rng, shown, 3) },
	"grow-set": func(rng *rand.Rand, shown value.Value) value.Value { return editArray(rng, shown, 1) },
	"map": func(rng *rand.Rand, shown value.Value) value.Value {
		if !isJSON(shown, "{") {
			shown.S = emptyObject
		}
		return value.OfText(pick(rng, "", "", " ") + editObject(rng, compact(shown.S)))
	},
	"text": func(rng *rand.Rand, shown value.Value) value.Value {
		s := shown.S
		for range 1 + rng.IntN(3) {
			from := rng.IntN(len(s) + 1)
			to := min(len(s), from+pick(rng, 0, 0, 1, 5))
			s = s[:from] + pick(rng, "", "a", "aa ", "the cat. ", "\r\n", "ë", "e\u0308", "🇳🇴", "🙂", "\xff", "\x80", "\x00") + s[to:]
		}
		return value.OfText(s)
	},
}

func someJSON(rng *rand.Rand) string {
	return pick(rng, fmt.Sprint(rng.IntN(9)), fmt.Sprint(rng.IntN(99)), "1.0", "1e400", "null", `"a"`, `"\u0061"`, `"\",:]"`,
		"\"\xff\"", "\"\xfe\\n\"", `"\ud800"`, `[1,[2]]`, `{}`, `{"a":1,"b":{"c":2}}`, `{"b":{"c":2},"a":1}`)
}

func editArray(rng *rand.Rand, shown value.Value, removals int) value.Value {
	var elements []string
	if isJSON(shown, "[") {
		elements = items(compact(shown.S))
	}
	for range 1 + rng.IntN(2) {
		at := rng.IntN(len(elements) + 1)
		elements = slices.Replace(elements, at, min(len(elements), at+rng.IntN(removals)), someJSON(rng))
	}
	return value.OfText("[" + strings.Join(elements, pick(rng, ",", ",", ", ", ",\n")) + "]")
}

func editObject(rng *rand.Rand, object string) string {
	var members []string
	for pair := range slices.Chunk(items(object), 2) {
		switch {
		case pair[1][0] == '{' && rng.IntN(2) == 0:
			members = append(members, pair[0]+":"+editObject(rng, pair[1]))
		case rng.IntN(5) > 0:
			members = append(members, pair[0]+":"+pair[1])
		}
	}
	members = slices.Insert(members, rng.IntN(len(members)+1), pick(rng, `"a"`, `"\u0061"`, `"b"`, `"c"`, `""`, "\"\xff\"")+":"+someJSON(rng))
	return "{" + strings.Join(members, ",") + "}"
}

func misfit(rng *rand.Rand, name string) value.Value {
	if name == "text" {
		return pick(rng, value.Value{}, value.OfBlob("abc"), value.OfInt(4))
	}
	return pick(rng, value.Value{}, value.OfBlob("[1]"), value.OfText("[1,"), value.OfText("7"), value.OfReal(math.Inf(1)))
}

var long = flag.Bool("long", false, "play all the random histories of each law, not a quarter")

func eachType(t *testing.T, seeds uint64, law func(t *testing.T, name string, rng *rand.Rand)) {
	if !*long {
		seeds = (seeds + 3) / 4
	}
	for _, name := range Names() {
		t.Run(name, func(t *testing.T) {
			for seed := range seeds {
				t.Run(fmt.Sprint(seed), func(t *testing.T) { law(t, name, rand.New(rand.NewPCG(seed, 0))) })
			}
		})
	}
}

// meaning is what must be in the parts themselves, and not only in the head's spelling.
func meaning(name string, v value.Value) string {
	switch name {
	case "counter":
		r, _ := exact(v).Rat(nil)
		return r.String()
	case "text":
		return v.S
	case "list":
		return identity(compact(v.S))
	}
	members := elementsOf(v)
	if name == "map" {
		members = flatten(v)
	}
	var ids []string
	for _, m := range members {
		ids = append(ids, m.id+identity(m.json))
	}
	slices.Sort(ids)
	return strings.Join(slices.Compact(ids), ",")
}

func (r *replica) writeAndCheck(name string, v value.Value) {
	r.tb.Helper()
	r.write(v)
	expect(r.tb, r.shown(), v)
	t, ok := r.typ.(typeOf)
	if !ok {
		t = r.typ.(growSet).typeOf
	}
	if f := t.open(r.parts); t.fits(v) {
		if merged := t.merge(f.base, f.parts); meaning(name, merged) != meaning(name, v) {
			r.tb.Fatalf("wrote %v, but the parts hold %v", v, merged)
		}
	}
}

// history runs random writes and pulls, with wrong clocks, and checks that what
// each replica sees is what it sends.
func history(t *testing.T, name string, rng *rand.Rand, steps int) []*replica {
	a, b, c := replicas(t, name, pick(rng, editors[name](rng, value.Value{}), misfit(rng, name)))
	b.skew, c.skew = 3600e6, -3600e6
	for range steps {
		switch r, n := pick(rng, a, b, c), rng.IntN(100); {
		case n < 25:
			r.pull(pick(rng, a, b, c))
		case n < 29:
			r.writeAndCheck(name, misfit(rng, name))
		case n < 31 && steps < 100:
			r.writePlain(editors[name](rng, value.Value{}))
		default:
			r.writeAndCheck(name, editors[name](rng, r.shown()))
		}
	}
	return []*replica{a, b, c}
}

func TestConvergesInAnyOrder(t *testing.T) {
	eachType(t, 16, func(t *testing.T, name string, rng *rand.Rand) {
		rs := history(t, name, rng, pick(rng, 5, 20, 60, 60, 60, 60, 60, 400))
		var all []Part
		for _, r := range rs {
			all = append(all, r.parts...)
		}
		want := settle(rs...)
		rng.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
		late := &replica{world: rs[0].world}
		for _, p := range all {
			late.pull(&replica{parts: []Part{p}})
		}
		expect(t, late.shown(), want)
	})
}

func TestOneWritersBytesArrive(t *testing.T) {
	eachType(t, 20, func(t *testing.T, name string, rng *rand.Rand) {
		rs := history(t, name, rng, 20)
		v := settle(rs...)
		for range 5 {
			v = editors[name](rng, v)
			pick(rng, rs...).write(v)
			expect(t, settle(rs...), v)
		}
	})
}

func TestCopiesDoNotDoubleAnEdit(t *testing.T) {
	eachType(t, 20, func(t *testing.T, name string, rng *rand.Rand) {
		a := history(t, name, rng, pick(rng, 0, 20, 20, 20, 400))[0]
		twin, alone := a.copy(pick(rng, a.writer, 1, math.MaxUint64)), a.copy(a.writer)
		v, edit := editors[name](rng, a.shown()), a.edit()
		a.seal(v, edit)
		twin.seal(v, edit)
		alone.seal(v, edit)
		expect(t, settle(a, twin), v)
		// The spelling in the head could hide a doubling. A write on top of one copy alone cannot.
		if name == "counter" || name == "text" || name == "list" {
			v = editors[name](rng, v)
			alone.write(v)
			expect(t, settle(alone, a, twin), v)
		}
	})
}

func TestCopiesThatShareAWriterLoseNothing(t *testing.T) {
	for name, c := range map[string][4]value.Value{
		"counter":  {value.OfInt(1), value.OfInt(3), value.OfInt(11), value.OfInt(13)},
		"set":      texts(`[1]`, `[1,2]`, `[1,3]`, `[1,2,3]`),
		"grow-set": texts(`[1]`, `[1,2]`, `[1,3]`, `[1,2,3]`),
		"map":      texts(`{"a":1}`, `{"a":2}`, `{"a":1,"b":3}`, `{"a":2,"b":3}`),
		"list":     texts(`[1]`, `[0,1]`, `[1,2]`, `[0,1,2]`),
		"text":     texts(`b`, `ab`, `bc`, `abc`),
	} {
		a, _, _ := replicas(t, name, value.Value{})
		a.write(c[0])
		backup := a.copy(a.writer)
		a.write(c[1])
		backup.write(c[2])
		expect(t, settle(a, backup), c[3])
	}
}

func texts(a, b, c, d string) [4]value.Value {
	return [4]value.Value{value.OfText(a), value.OfText(b), value.OfText(c), value.OfText(d)}
}

func TestLastWriterWinsBetweenShapes(t *testing.T) {
	replacements := map[string]func(r *replica, name string, rng *rand.Rand) value.Value{
		"another shape": func(r *replica, name string, rng *rand.Rand) value.Value {
			v := misfit(rng, name)
			r.write(v)
			return v
		},
		"a replica that has not heard of the type": func(r *replica, name string, rng *rand.Rand) value.Value {
			v := r.shown()
			for v == r.shown() {
				v = editors[name](rng, v)
			}
			r.writePlain(v)
			return v
		},
	}
	for by, replace := range replacements {
		t.Run(by, func(t *testing.T) {
			eachType(t, 10, func(t *testing.T, name string, rng *rand.Rand) {
				a, b, _ := replicas(t, name, editors[name](rng, value.Value{}))
				edited := editors[name](rng, a.shown())
				var want value.Value
				loser := a
				if rng.IntN(2) == 0 {
					a.write(edited)
					want = replace(b, name, rng)
				} else {
					replace(b, name, rng)
					a.write(edited)
					want, loser = edited, b
				}
				before, lost := loser.parts, loser.shown()
				expect(t, settle(a, b), want)
				if got := Replaced(a.typ, before, a.parts); got != (lost != want) {
					t.Errorf("Replaced = %v when %v became %v", got, lost, want)
				}
			})
		})
	}
}

func TestMergedEditsAreNotReplaced(t *testing.T) {
	eachType(t, 5, func(t *testing.T, name string, rng *rand.Rand) {
		a, b, c := replicas(t, name, editors[name](rng, value.Value{}))
		a.write(editors[name](rng, a.shown()))
		b.write(editors[name](rng, b.shown()))
		for _, r := range []*replica{a, c} {
			before := r.parts
			if r.pull(b); Replaced(r.typ, before, r.parts) {
				t.Error("Replaced")
			}
		}
	})
}

func TestInsertingAgainStartsOver(t *testing.T) {
	eachType(t, 5, func(t *testing.T, name string, rng *rand.Rand) {
		first := editors[name](rng, value.Value{})
		a, b, _ := replicas(t, name, first)
		a.write(editors[name](rng, first))
		a.writePlain(first)
		expect(t, settle(a, b), first)
		twin := a.copy(1)
		next := editors[name](rng, first)
		twin.write(first)
		a.writeAndCheck(name, next)
		if got := settle(a, twin); meaning(name, got) != meaning(name, next) {
			t.Errorf("got %v, want %v", got, next)
		}
	})
}

// survives checks that damaged parts can be shown and written over.
func survives(t *testing.T, name string, rng *rand.Rand, r *replica) {
	r.shown()
	v := editors[name](rng, r.shown())
	r.write(v)
	expect(t, r.shown(), v)
	if typ, ok := r.typ.(typeOf); ok && name != "text" && name != "counter" {
		f := typ.open(r.parts)
		if merged := typ.merge(f.base, f.parts); !json.Valid([]byte(merged.S)) {
			t.Fatalf("merged to %v", merged)
		}
	}
}

func TestGarbageIsHarmless(t *testing.T) {
	eachType(t, 30, func(t *testing.T, name string, rng *rand.Rand) {
		r := history(t, name, rng, 30)[0]
		for range 20 {
			p := &r.parts[rng.IntN(len(r.parts))]
			b := []byte(pick(rng, p.Value.S, p.Value.S, pick(rng, r.parts...).Value.S) + "\x00")
			b[rng.IntN(len(b))] = pick(rng, byte(rng.Uint32()), 0, 1, 0x10, 0xff)
			p.Value = pick(rng, value.OfBlob(string(b[:len(b)-1])), value.OfBlob(string(b[:rng.IntN(len(b))])), value.OfInt(3))
			survives(t, name, rng, r)
		}
	})
}

func FuzzParts(f *testing.F) {
	f.Add(uint64(0), uint8(3), "", []byte("\x10\x00\x00xxa"))
	f.Add(uint64(5), uint8(4), "\x00", []byte("\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01"))
	f.Fuzz(func(t *testing.T, seed uint64, at uint8, key string, data []byte) {
		rng, name := rand.New(rand.NewPCG(seed, 0)), Names()[seed%uint64(len(types))]
		r := history(t, name, rng, 8)[0]
		p := r.parts[int(at)%len(r.parts)]
		p.Key, p.Value = p.Key[:max(0, len(p.Key)-len(key))]+key, value.OfBlob(string(data))
		r.parts = overwrite(r.parts, []Part{p})
		survives(t, name, rng, r)
	})
}
