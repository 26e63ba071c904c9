package paged

import (
	"cmp"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/synql-go/synql/internal/sqlite/sqlitetest"
)

// someKey draws keys that run together, keys on more pages than a Map holds, and the extremes.
func someKey(rng *rand.Rand) int64 {
	switch rng.IntN(10) {
	case 0:
		return []int64{math.MinInt64, math.MaxInt64, -1, 0, 63, 64}[rng.IntN(6)]
	case 1, 2, 3, 4:
		return rng.Int64N(64 * 4 * maxPages)
	default:
		return rng.Int64N(400) - 200
	}
}

func TestMapAgreesWithAModel(t *testing.T) {
	conn := sqlitetest.Open(t, "CREATE TABLE m (space INT, page INT, data BLOB, PRIMARY KEY (space, page)) WITHOUT ROWID", "BEGIN")
	rng, model := rand.New(rand.NewPCG(1, 2)), [2]map[int64]int64{{}, {}}
	for range 3 {
		m := NewIntMap[int64](conn, "m") // as in a new transaction
		for range 12_000 {
			space, key := rng.Int64N(2), someKey(rng)
			if got := m.Get(space, key); got != model[space][key] {
				t.Fatalf("key %d has %d, want %d", key, got, model[space][key])
			}
			if rng.IntN(3) == 0 {
				m.Delete(space, key)
				delete(model[space], key)
			} else {
				model[space][key] = rng.Int64()
				m.Put(space, key, model[space][key])
			}
		}
		for space, want := range model {
			var keys []int64
			for key := range m.All(int64(space)) {
				keys = append(keys, key)
			}
			if !slices.IsSorted(keys) || !maps.Equal(maps.Collect(m.All(int64(space))), want) {
				t.Fatalf("space %d has %d keys, want %d in order", space, len(keys), len(want))
			}
		}
	}
	m := NewIntMap[int64](conn, "m")
	for space := range model {
		for key := range m.All(int64(space)) {
			m.Delete(int64(space), key)
		}
	}
	m.Flush()
	sqlitetest.Expect(t, conn, "SELECT count(*) FROM m", "0")
}

func TestSetAgreesWithAModel(t *testing.T) {
	rng, set, model := rand.New(rand.NewPCG(3, 4)), Set[int64]{}, map[int64]bool{}
	for range 20_000 {
		key := someKey(rng)
		switch {
		case set.Has(key) != model[key]:
			t.Fatalf("Has(%d) is %t", key, !model[key])
		case rng.IntN(3) == 0:
			set.Delete(key)
			delete(model, key)
		case set.Add(key) == model[key]:
			t.Fatalf("Add(%d) is wrong about whether it is new", key)
		default:
			model[key] = true
		}
	}
	if !slices.Equal(slices.Collect(set.All()), slices.Sorted(maps.Keys(model))) || set.Len() != len(model) {
		t.Fatal("All or Len differs from the model")
	}
	for key := range set.All() {
		set.Delete(key)
		delete(model, key)
	}
	if set.Len()+len(model) != 0 {
		t.Fatalf("deleting during All left %d members and missed %d", set.Len(), len(model))
	}
}

func TestListKeepsItsOrderAcrossChunks(t *testing.T) {
	var list List[int]
	for i := range 3*chunk + 1 {
		*list.Add(0) = i
	}
	count := 0
	for i, item := range list.All() {
		if count++; *item != i {
			t.Fatalf("item %d is %d", i, *item)
		}
	}
	if count != 3*chunk+1 || list.Len() != count {
		t.Fatalf("%d items, and a length of %d", count, list.Len())
	}
}

func TestIndexAgreesWithAModel(t *testing.T) {
	conn := sqlitetest.Open(t, "CREATE TABLE x"+IndexColumns, "BEGIN")
	rng, model := rand.New(rand.NewPCG(5, 6)), map[Key]int64{}
	inOrder := func(keep func(Key) bool) (entries []Entry) {
		for k, v := range model {
			if keep(k) {
				entries = append(entries, Entry{k, v})
			}
		}
		slices.SortFunc(entries, func(a, b Entry) int { return cmp.Or(cmp.Compare(a.A, b.A), cmp.Compare(a.B, b.B)) })
		return entries
	}
	for round := range int64(6) {
		x := NewIndex(conn, "x")
		for i := range int64(8000) {
			k, v := Key{someKey(rng), someKey(rng)}, rng.Int64N(3)*rng.Int64N(1<<40)
			if i%4000 < 1500 { // a run, which the next round deletes part of
				k, v = Key{round / 2, i}, i
			}
			if got := x.Get(k); got != model[k] {
				t.Fatalf("%v has %d, want %d", k, got, model[k])
			}
			if round%2 == 1 && rng.IntN(3) > 0 {
				x.Delete(k)
				delete(model, k)
			} else {
				x.Put(k, v)
				model[k] = v
			}
			if i%500 == 0 && !slices.Equal(slices.Collect(x.Under(k.A)), inOrder(func(other Key) bool { return other.A == k.A })) {
				t.Fatalf("the entries under %d differ from the model's", k.A)
			}
		}
		x.Flush()
		if !slices.Equal(slices.Collect(x.All()), inOrder(func(Key) bool { return true })) {
			t.Fatalf("round %d: All differs from the model", round)
		}
	}
	x := NewIndex(conn, "x")
	for e := range x.All() {
		x.Delete(e.Key)
	}
	x.Flush()
	sqlitetest.Expect(t, conn, "SELECT count(*) FROM x", "0")
}
