package replicated

import (
	"io"
	"slices"

	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/value"
)

// Export writes the cells that want does not cover, and returns how many rows they belong to.
func (s *State) Export(want Version, compress bool, w io.Writer) (rows int, err error) {
	s.flushChanges()
	var head header
	for _, name := range s.names {
		head.Names = append(head.Names, []byte(name))
	}
	floors, blocks := map[WriterID]uint64{}, paged.Set[Num]{}
	for _, writer := range s.writers {
		entry, floor := headerWriter{ID: writer.id}, writer.floor(want[writer.id])
		if floors[writer.id] = floor; floor < writer.last() {
			news := writer.above(floor)
			entry.Floor, entry.History = floor, &news
			for row := range s.conn.Rows("SELECT block FROM _synql_change WHERE writer = ? AND seal > ?",
				value.OfInt(int64(writer.num)), value.OfInt(int64(floor))) {
				blocks.Add(Num(row.Int(0)))
			}
		}
		head.Writers = append(head.Writers, entry)
	}
	if err := writeFrame(w, head); err != nil {
		return 0, err
	}

	var (
		data  []byte
		t     Tuple
		stamp *Stamp
		known bool
	)
	covered := func(c Cell) bool {
		if c.Stamp != stamp {
			stamp, known = c.Stamp, c.Seal <= floors[c.Writer]
		}
		return known
	}
	for block := range blocks.All() {
		for num := block << blockShift; num < (block+1)<<blockShift; num++ {
			body := s.blocks.get(num)
			if body == "" || !s.decode(body, &t) {
				continue
			}
			all := len(t.Cells)
			stamp = nil // the next tuple's are in the same place
			switch t.Cells = slices.DeleteFunc(t.Cells, covered); len(t.Cells) {
			case 0:
				continue
			case all:
				data = append(data, body...)
			default:
				data = s.encoder.append(data, &t)
			}
			if s.IsRow(&t) {
				rows++
			}
			if len(data) >= batchSize {
				s.conn.Fail(writeBatch(w, batch{Data: data}, compress))
				data = data[:0]
			}
		}
	}
	if err := s.conn.Err(); err != nil {
		return 0, err
	}
	return rows, writeBatch(w, batch{Data: data, Last: true}, compress)
}
