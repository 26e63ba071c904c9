package value

// Arena copies many short strings into a few allocations, which it never writes over.
// A string that is kept keeps its neighbours. A nil Arena allocates each on its own.
type Arena struct{ chunk []byte }

const maxShared, maxChunk = 1 << 10, 32 << 10

// Keep returns a copy of b.
func (a *Arena) Keep(b []byte) string {
	if a == nil || len(b) > maxShared {
		return string(b)
	}
	if len(b) > cap(a.chunk)-len(a.chunk) {
		a.chunk = make([]byte, 0, min(max(2*cap(a.chunk), maxShared), maxChunk))
	}
	a.chunk = append(a.chunk, b...)
	return Borrow(a.chunk[len(a.chunk)-len(b):]).S
}
