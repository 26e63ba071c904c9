package column

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/antidote/reservation"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/replicated/mergetype"
)

// field is one replica's parts of a column, by key.
type field struct {
	merge mergetype.Type
	parts map[string]mergetype.Part
}

func declare(t *testing.T, definition string) (field, []Counter) {
	t.Helper()
	catalog, _, err := language.Replay([]string{"CREATE TABLE t(k PRIMARY KEY, " + definition + ")"})
	if err != nil {
		t.Fatal(err)
	}
	merge, ok := MergeType(MergeTypeName(catalog.Tables[0].Columns[1]))
	if !ok {
		t.Fatal("its merge type is not found by its name")
	}
	return field{merge, map[string]mergetype.Part{}}, Counters(catalog.Tables[0])
}

func (f field) sorted() []mergetype.Part {
	return slices.SortedFunc(maps.Values(f.parts), func(a, b mergetype.Part) int { return strings.Compare(a.Key, b.Key) })
}

func (f field) value() value.Value { return f.merge.Render(f.sorted()) }

func (f field) write(writer uint64, v value.Value) field {
	next := field{f.merge, maps.Clone(f.parts)}
	for _, p := range f.merge.Diff(f.sorted(), v, mergetype.Edit{Writer: writer}) {
		p.Time = f.parts[p.Key].Time + 1
		next.parts[p.Key] = p
	}
	return next
}

func (f field) join(other field) field {
	next := field{f.merge, maps.Clone(f.parts)}
	for key, p := range other.parts {
		if p.Time > next.parts[key].Time {
			next.parts[key] = p
		}
	}
	return next
}

func TestAWriteIsShownAsItWasWritten(t *testing.T) {
	for definition, values := range map[string][]value.Value{
		"n INT ADDITIVE CHECK (n > -5)":    {value.OfInt(7), {}, value.OfInt(-4), value.OfInt(language.MaxUnits)},
		"n REAL ADDITIVE CHECK (n <= 1)":   {value.OfReal(0.1), value.OfReal(0.123456), {}, value.OfReal(1)},
		"n NUMERIC ADDITIVE CHECK (n > 0)": {value.OfInt(2), value.OfReal(2.5), value.OfInt(3)},
		"n MULTI_VALUE":                    {value.OfText("[1,2]"), {}, value.OfBlob("\x00"), value.OfReal(1)},
	} {
		f, _ := declare(t, definition)
		for i, v := range values {
			if f = f.write(uint64(i%2+1), v); f.value() != v {
				t.Errorf("%s: wrote %v, and it shows %v", definition, v, f.value())
			}
		}
	}
}

func TestRightsAddUpToTheRoomBeforeEachBound(t *testing.T) {
	f, counters := declare(t, "n REAL ADDITIVE CHECK (n BETWEEN 1 AND 10)")
	f = f.write(1, value.OfReal(4))
	f = f.write(1, value.OfReal(3.9)).join(f.write(2, value.OfReal(6.2)))
	if f.value() != value.OfReal(6.1) {
		t.Fatalf("got %v", f.value())
	}
	for i, want := range []map[reservation.Holder]int64{{1: 29000, 2: 22000}, {1: 61000, 2: -22000}} {
		c := counters[i]
		if got := c.Earned(f.sorted()); !maps.Equal(got, want) || got[1]+got[2] != c.Room(f.value()) {
			t.Errorf("bound %d: earned %v of a room of %d, want %v", i, got, c.Room(f.value()), want)
		}
	}
}

func TestTwoInsertsPayForTheBoundOnce(t *testing.T) {
	f, counters := declare(t, "n INT ADDITIVE CHECK (n >= 2)")
	high := f.write(9, value.OfInt(5))
	both := high.join(f.write(3, value.OfInt(4)))
	alone, together := counters[0].Earned(high.sorted()), counters[0].Earned(both.sorted())
	if both.value() != value.OfInt(9) || alone[9] != 3 || together[9] != 5 || together[3] != 2 {
		t.Errorf("it shows %v, with the rights %v, and before %v", both.value(), together, alone)
	}
}

func TestConcurrentValuesStayUntilAWriteHasSeenThem(t *testing.T) {
	f, _ := declare(t, "n MULTI_VALUE")
	one, two, three := f.write(1, value.OfText("<b>")), f.write(2, value.OfReal(10)), f.write(3, value.OfInt(9))
	for want, f := range map[string]field{
		`[9,10.0,"<b>"]`: one.join(two).join(three),
		`[null,9]`:       one.join(two).write(1, value.Value{}).join(three).join(two),
		`<b>`:            one.join(f.write(2, value.OfText("<b>"))),
	} {
		if got := f.value(); got != value.OfText(want) {
			t.Errorf("got %v, want %s", got, want)
		}
	}
}

func TestNames(t *testing.T) {
	_, counters := declare(t, `"a/b" INT ADDITIVE CHECK ("a/b" BETWEEN 0 AND 1)`)
	id := replicated.NewID(1, 2, 3)
	if down, up := counters[0].Name(id), counters[1].Name(id); down == up || strings.Contains(down, "/") || !strings.HasPrefix(down, id.String()) {
		t.Errorf("the counters are %s and %s", down, up)
	}
	for _, name := range []string{"bounded 0 0 false", "bounded x", "unheard-of"} {
		if _, ok := MergeType(name); ok {
			t.Errorf("%q is taken for a merge type", name)
		}
	}
}
