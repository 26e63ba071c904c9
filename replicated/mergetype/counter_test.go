package mergetype

import (
	"math"
	"testing"

	"github.com/synql-go/synql/internal/value"
)

func (r *replica) add(n int64) { r.write(value.OfInt(r.shown().N + n)) }

func TestCounterMerges(t *testing.T) {
	i, f := value.OfInt, value.OfReal
	for name, c := range map[string]struct{ base, a, b, want value.Value }{
		"differences add up":        {i(10), i(15), i(7), i(12)},
		"equal differences":         {i(10), i(11), i(11), i(12)},
		"from NULL":                 {value.Value{}, i(1), i(2), i(3)},
		"REALs":                     {f(1), f(1.5), f(1.5), f(2)},
		"integers beyond 2^53":      {i(1 << 60), i(1<<60 + 1), i(1<<60 + 2), i(1<<60 + 3)},
		"a difference beyond int64": {i(math.MinInt64), i(math.MaxInt64), i(math.MinInt64), i(math.MaxInt64)},
		"overflow turns REAL":       {i(0), i(math.MaxInt64), i(math.MaxInt64), f(1 << 64)},
		"REAL overflow":             {f(0), f(math.MaxFloat64), f(math.MaxFloat64), f(math.Inf(1))},
		"no cancellation":           {f(1e300), f(0), f(1e300), f(0)},
		"the smallest REAL":         {f(0), f(5e-324), f(5e-324), f(1e-323)},
	} {
		t.Run(name, func(t *testing.T) {
			a, b, _ := replicas(t, "counter", c.base)
			a.write(c.a)
			b.write(c.b)
			expect(t, settle(a, b), c.want)
			b.write(i(3))
			expect(t, settle(a, b), i(3))
		})
	}
}

func TestCounterStartsAfreshAfterNull(t *testing.T) {
	a, b, _ := replicas(t, "counter", value.OfInt(10))
	a.write(value.Value{})
	settle(a, b)
	a.add(1)
	b.add(1)
	expect(t, settle(a, b), value.OfInt(2))
}

func TestCounterStateIsBounded(t *testing.T) {
	a, b, _ := replicas(t, "counter", value.OfInt(0))
	const seals = 3 * maxDifferences
	for i := range seals {
		a.add(1)
		b.add(2)
		if i%300 == 0 {
			settle(a, b)
		}
	}
	twin := a.copy(0xd << 60)
	edit, to := a.edit(), value.OfInt(a.shown().N+1000)
	a.seal(to, edit)
	twin.seal(to, edit)
	a.pull(twin)
	for range seals {
		a.add(1)
	}
	expect(t, settle(a, b, twin), value.OfInt(4*seals+1000))
	if most := 2*(maxDifferences+1) + 5; len(a.parts) > most {
		t.Errorf("%d parts, want at most %d", len(a.parts), most)
	}
}

func BenchmarkCounterSeal(b *testing.B) {
	r, _, _ := replicas(b, "counter", value.OfInt(0))
	var n int64
	for b.Loop() {
		n++
		r.write(value.OfInt(n))
	}
	expect(b, r.shown(), value.OfInt(n))
	b.ReportMetric(float64(size(r.parts)), "state-B")
}
