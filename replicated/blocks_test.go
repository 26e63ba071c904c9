package replicated

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/synql-go/synql/internal/value"
)

// Tuples grow and shrink past the size of a packed one, and change a few or many to a block.
func TestBlocksAgreeWithAModel(t *testing.T) {
	r, rng, model := newReplica(t, 1), rand.New(rand.NewPCG(3, 3)), map[uint32]value.Value{}
	id := func(i uint32) ID { return NewID(1<<40, 0, i) }
	for round := range 60 {
		r.do(func(s *State) {
			for i, want := range model {
				if tuple := s.Load(s.Find(id(i))); tuple == nil || tuple.Cells[0].Value != want {
					t.Fatalf("round %d: tuple %d is not what was stored", round, i)
				}
			}
		})
		r.do(func(s *State) {
			for range []int{1, 3, 200}[rng.IntN(3)] {
				i, text := rng.Uint32N(300), strings.Repeat(string(rune('a'+rng.IntN(26))), []int{0, 5, 900, 990, 1100, 300_000}[rng.IntN(5)+rng.IntN(40)/39])
				tuple := s.Tuple(s.Name("t"), id(i))
				model[i] = []value.Value{value.OfText(text), value.OfBlob(text), value.OfInt(rng.Int64()), value.OfReal(0.5), {}}[rng.IntN(5)]
				s.Set(tuple, s.Name("c"), "", model[i], 1<<50)
				s.Put(tuple)
				if rng.IntN(8) == 0 {
					s.blocks.remove(tuple.Num)
					delete(s.cache, tuple.Num)
					delete(model, i)
				}
			}
			if round%20 == 19 {
				s.blocks.repack()
			}
		})
	}
	count := 0
	r.do(func(s *State) {
		for range s.All() {
			count++
		}
	})
	if count != len(model) {
		t.Fatalf("%d tuples, want %d", count, len(model))
	}
}
