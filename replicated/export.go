package replicated

import (
	"io"
	"slices"

	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// Export writes the cells that want does not cover, and returns how many rows they belong to.
func (s *State) Export(want Version, compress bool, w io.Writer) (rows int, err error) {
	s.blocks.flush()
	s.flushChanges()
	var head header
	for _, name := range s.names {
		head.Names = append(head.Names, []byte(name))
	}
	floors, blocks := map[WriterID]uint64{}, &paged.Set[Num]{}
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
	var burials map[int64]*burial
	if blocks.Has(burialBlock) {
		blocks.Delete(burialBlock)
		burials = s.burialsAbove(floors)
	}
	barriers := s.barriers(burials, floors, &head)
	if err := writeFrame(w, head); err != nil {
		return 0, err
	}

	x := exporter{State: s, floors: floors, w: w, compress: compress, floor: Dot{0, floors[0]}}
	for _, t := range barriers {
		x.send(s.encoder.append(x.data, t))
	}
	s.notices(burials, func(notice *Tuple) { x.send(s.encoder.append(x.data, notice)) })
	s.blocks.ahead.fresh = takeFresh()
	for block := range blocks.All() {
		if block%shedEvery == shedEvery-1 {
			s.conn.ShedCache()
		}
		for num := block << blockShift; num < (block+1)<<blockShift; num++ {
			if body := s.blocks.get(num); body != "" && !s.condemned.Has(num) {
				x.export(body)
			}
		}
		s.blocks.release()
	}
	if err := s.conn.Err(); err != nil {
		return 0, err
	}
	return x.rows, writeBatch(w, batch{Data: x.data, Last: true}, compress)
}

// shedEvery is after how many blocks an export empties its page cache, which it would only fill at a merge's cost.
const shedEvery = 128

type exporter struct {
	*State
	floors   map[WriterID]uint64
	w        io.Writer
	compress bool

	data  []byte
	tuple Tuple
	rows  int
	// floor is that of the writer who was last asked about.
	floor Dot
}

func (x *exporter) covered(d Dot) bool {
	if d.Writer != x.floor.Writer {
		x.floor = Dot{d.Writer, x.floors[d.Writer]}
	}
	return d.Seal <= x.floor.Seal
}

// export sends what the peer lacks of one tuple. Its lives go with any of its cells,
// and all of its cells go with a life that is new to the peer.
func (x *exporter) export(body string) {
	t, r := &x.tuple, value.NewReader(body)
	if x.decoder.head(&r, t); r.Err() != nil {
		x.conn.Fail(sqlite.ErrDamaged)
	}
	known := 0
	for i := range t.stamps {
		if x.covered(t.stamps[i].Dot) {
			known++
		}
	}
	if known == len(t.stamps) {
		return
	}
	if x.IsRow(t) {
		x.rows++
	}
	var lives []Cell
	if known > 0 {
		if x.decoder.cells(&r, t); r.Err() != nil {
			x.conn.Fail(sqlite.ErrDamaged)
			return
		}
		lives = x.lives(t)
	}
	if known == 0 || slices.ContainsFunc(lives, func(c Cell) bool { return !x.covered(c.Dot) }) {
		x.send(append(x.data, body...))
		return
	}
	life := Born
	if len(lives) > 0 {
		life = lives[0].Name
	}
	t.Cells = slices.DeleteFunc(t.Cells, func(c Cell) bool { return x.covered(c.Dot) && (life == Born || c.Name != life) })
	x.send(x.encoder.append(x.data, t))
}

// send takes the batch so far, and writes it once it is full.
func (x *exporter) send(data []byte) {
	if x.data = data; len(data) >= batchSize {
		x.conn.Fail(writeBatch(x.w, batch{Data: data}, x.compress))
		x.data = data[:0]
	}
}
