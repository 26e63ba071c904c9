package paged

import (
	"iter"
	"maps"
	"math/bits"
	"slices"
)

// Set is a set of integers in memory, at little over a bit each where they run.
type Set[K ~int64] map[K]uint64

// Add inserts k, and reports whether it is new.
func (s Set[K]) Add(k K) bool {
	page, bit := s[k>>6], uint64(1)<<(k&63)
	s[k>>6] = page | bit
	return page&bit == 0
}

// Has reports whether k is in the set.
func (s Set[K]) Has(k K) bool { return s[k>>6]&(1<<(k&63)) != 0 }

// Delete removes k.
func (s Set[K]) Delete(k K) {
	if page := s[k>>6] &^ (1 << (k & 63)); page != 0 {
		s[k>>6] = page
	} else {
		delete(s, k>>6)
	}
}

// All yields the members in ascending order. The caller may delete as it goes.
func (s Set[K]) All() iter.Seq[K] {
	return func(yield func(K) bool) {
		for _, page := range slices.Sorted(maps.Keys(s)) {
			for rest := s[page]; rest != 0; rest &= rest - 1 {
				if k := page<<6 | K(bits.TrailingZeros64(rest)); s.Has(k) && !yield(k) {
					return
				}
			}
		}
	}
}

// Grow doubles a full slice. Append grows a large one by a quarter, and so copies it five times over.
func Grow[T any](s []T) []T {
	if len(s) < cap(s) {
		return s
	}
	return slices.Grow(s, len(s))
}
