package replicated

import (
	"iter"
	"slices"

	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/value"
)

// Since yields the rows' tuples that have been written after a version. It lends
// them. Like Version.Covers, it goes by the seals' numbers alone, so it can inform but not decide what to send.
func (s *State) Since(v Version) iter.Seq[*Tuple] {
	return func(yield func(*Tuple) bool) {
		s.blocks.flush()
		s.flushChanges()
		floors, blocks := map[WriterID]uint64{}, &paged.Set[Num]{}
		for _, writer := range s.writers {
			floor := uint64(0)
			if heads := v[writer.id]; len(heads) > 0 {
				floor = heads[len(heads)-1].Seal
			}
			if floor >= writer.last() {
				continue
			}
			floors[writer.id] = floor
			for row := range s.conn.Rows("SELECT block FROM _synql_change WHERE writer = ? AND seal > ?",
				value.OfInt(int64(writer.num)), value.OfInt(int64(floor))) {
				blocks.Add(Num(row.Int(0)))
			}
		}
		blocks.Delete(burialBlock)
		later := func(c Cell) bool {
			floor, counts := floors[c.Writer]
			return counts && c.Seal > floor
		}
		var buffer Buffer
		for block := range blocks.All() {
			for num := block << blockShift; num < (block+1)<<blockShift; num++ {
				if t := s.Peek(num, &buffer); t != nil && s.IsRow(t) && slices.ContainsFunc(t.Cells, later) && !yield(t) {
					return
				}
			}
		}
	}
}
