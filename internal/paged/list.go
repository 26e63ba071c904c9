package paged

import "iter"

// List grows without copying what it holds, which matters at a million items.
// A pointer into it is valid until the next Add.
type List[T any] struct {
	chunks [][]T
	length int
}

const chunk = 1024

// Len returns the number of items.
func (l *List[T]) Len() int { return l.length }

// At returns an item, counting from 0.
func (l *List[T]) At(i int) *T { return &l.chunks[i/chunk][i%chunk] }

// Add appends an item.
func (l *List[T]) Add(item T) *T {
	if l.length%chunk == 0 {
		l.chunks = append(l.chunks, make([]T, 0, min(l.length, chunk)))
	}
	last := &l.chunks[len(l.chunks)-1]
	*last = append(*last, item)
	l.length++
	return l.At(l.length - 1)
}

// All yields the items with their indexes.
func (l *List[T]) All() iter.Seq2[int, *T] {
	return func(yield func(int, *T) bool) {
		for i := 0; i < l.length; i++ {
			if !yield(i, l.At(i)) {
				return
			}
		}
	}
}
