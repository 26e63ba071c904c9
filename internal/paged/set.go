package paged

import (
	"iter"
	"maps"
	"math/bits"
	"slices"
)

// Set is a set of integers in memory, at little over a bit each where they run. The zero value is
// empty, and so is nil, which cannot be added to. Even reading it is for one goroutine at a time.
type Set[K ~int64] struct {
	pages map[K]uint64
	size  int
	// The page that was used last is kept out of the map, as a walk stays on it for 64 members.
	page  K
	bits  uint64
	dirty bool
}

func (s *Set[K]) turnTo(page K) {
	switch {
	case !s.dirty:
	case s.bits == 0:
		delete(s.pages, s.page)
	case s.pages == nil:
		s.pages = map[K]uint64{s.page: s.bits}
	default:
		s.pages[s.page] = s.bits
	}
	s.page, s.bits, s.dirty = page, s.pages[page], false
}

// Has reports whether k is in the set.
func (s *Set[K]) Has(k K) bool {
	if s == nil {
		return false
	}
	if k>>6 != s.page {
		s.turnTo(k >> 6)
	}
	return s.bits&(1<<(k&63)) != 0
}

// Add inserts k, and reports whether it is new.
func (s *Set[K]) Add(k K) bool {
	if s.Has(k) {
		return false
	}
	s.bits, s.dirty, s.size = s.bits|1<<(k&63), true, s.size+1
	return true
}

// Delete removes k.
func (s *Set[K]) Delete(k K) {
	if s.Has(k) {
		s.bits, s.dirty, s.size = s.bits&^(1<<(k&63)), true, s.size-1
	}
}

// Len returns the number of members.
func (s *Set[K]) Len() int {
	if s == nil {
		return 0
	}
	return s.size
}

// Clear removes all members.
func (s *Set[K]) Clear() {
	if s != nil {
		*s = Set[K]{}
	}
}

// All yields the members in ascending order. The caller may delete as it goes.
func (s *Set[K]) All() iter.Seq[K] {
	return func(yield func(K) bool) {
		if s.Len() == 0 {
			return
		}
		s.turnTo(s.page)
		for _, page := range slices.Sorted(maps.Keys(s.pages)) {
			s.turnTo(page)
			for rest := s.bits; rest != 0; rest &= rest - 1 {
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
