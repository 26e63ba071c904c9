package compute

import (
	"cmp"
	"math"
	"slices"

	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// birth is what it takes to give a row a rowid.
type birth struct {
	id    replicated.ID
	num   Num
	rowid int64
}

// noRowid stands for the birth of a row in a table that had no rowids.
const noRowid = math.MinInt64

// noteBirth remembers what a row that is to arrive needs for its rowid. One that has a place counts as made when it got that.
func (e *Engine) noteBirth(t *Table, tuple *replicated.Tuple) {
	b := birth{tuple.ID, tuple.Num, noRowid}
	if born := tuple.Cell(replicated.Born, ""); born != nil && born.Value.Kind == value.Int {
		b.rowid = born.Value.N
	}
	if cell := e.PlaceCell(tuple); cell != nil && t.Orderable() {
		if p, ok := readPlace(cell); ok {
			e.places[b.num], b.rowid, b.id = p, p.Rowid, replicated.NewID(replicated.RealTime(cell.Time)/1000, 0, 0)
		}
	}
	e.births = append(paged.Grow(e.births), b)
}

// assignHandles gives a rowid to each arriving row whose values do not: its old
// one if it comes back, else the one it was made with, else the next free one.
func (a *applier) assignHandles(tables []*Table) {
	numberers := map[int32]*numberer{}
	dangling := a.AnyDangling()
	for _, t := range tables {
		if !t.Numbered() || a.work[t].inserts.Len() == 0 {
			continue
		}
		n := &numberer{Engine: a.Engine, table: t, reserving: dangling && t.LocalID && len(t.Referrers) > 0, highest: noRowid}
		n.lastPlaced, n.freed = noRowid, a.work[t].freed
		if n.awaited = a.awaitedAtHome(t); t.Autoincrement {
			n.spent = a.Conn.Int("SELECT seq FROM main.sqlite_sequence WHERE name = ?", value.OfText(t.Name))
		}
		numberers[int32(t.Num)] = n
		for num := range a.work[t].inserts.All() {
			if r := a.Record(num); r.Remembered && !n.freed.Has(r.Handle) && n.free(r.Handle) {
				n.give(num, r.Handle)
			} else if !a.hasBirth.Has(num) {
				if tuple := a.State.Load(num); tuple != nil {
					a.noteBirth(t, tuple)
				}
			}
		}
	}
	slices.SortFunc(a.births, func(x, y birth) int {
		// Rows that were found, not journalled, share a time and have ids in no order.
		return cmp.Or(cmp.Compare(x.id.Time(), y.id.Time()), cmp.Compare(x.rowid, y.rowid), x.id.Compare(y.id))
	})
	for _, b := range a.births {
		r := a.Record(b.num)
		if n := numberers[r.Table]; n != nil && r.Shown() && !r.Placed {
			rowid := b.rowid
			if p, placed := a.places[b.num]; placed {
				rowid = n.follow(b.num, p)
			} else if rowid == noRowid || !n.unused(rowid) {
				rowid = n.next()
			}
			if rowid != b.rowid {
				a.noteRenumbered(n.table, b.num, b.rowid, rowid)
			}
			n.give(b.num, rowid)
		}
	}
}

// noteMerged notes the duplicates that have arrived, and are known here by another row's id.
func (e *Engine) noteMerged() {
	for _, b := range e.births {
		if r := e.Record(b.num); r.Into != 0 && e.Table(int64(r.Table)) != nil && e.Table(int64(r.Table)).Numbered() {
			if winner, _ := e.Resolve(b.num); e.Record(winner).Handle != b.rowid {
				e.noteRenumbered(e.Table(int64(r.Table)), b.num, b.rowid)
			}
		}
	}
}

// noteRenumbered remembers the ids that a row has here and for its author. They
// are kept beside the rows' handles, under the negative of the table's number.
func (e *Engine) noteRenumbered(t *Table, num Num, ids ...int64) {
	for _, id := range ids {
		if id != noRowid {
			e.rows.Put(-t.Num, id, num)
		}
	}
}

// Renumbered returns a row that has an id here but not for its author, or the reverse, or 0.
func (e *Engine) Renumbered(t *Table, id int64) Num { return e.rows.Get(-t.Num, id) }

// AnyRenumbered reports whether some row of a table has another id here than for its author.
func (e *Engine) AnyRenumbered(t *Table) bool {
	e.rows.Flush()
	return e.Conn.Int("SELECT 1 FROM _synql_row WHERE space = ? LIMIT 1", value.OfInt(-t.Num)) == 1
}

type numberer struct {
	*Engine
	table     *Table
	reserving bool // ids that references dangle towards are not free
	// awaited has the ids that local rows refer to in vain, and spent is the last that AUTOINCREMENT has given.
	awaited *paged.Set[int64]
	spent   int64
	highest int64
	asked   bool
	gap     int64
	// freed has the ids of the rows that are moving to new places, and lastPlaced is the last id that such a row got.
	freed      *paged.Set[int64]
	lastPlaced int64
}

func (n *numberer) give(num Num, rowid int64) {
	n.highest = max(n.highest, rowid)
	n.Place(n.table, num, rowid)
}

func (n *numberer) free(rowid int64) bool {
	if n.At(n.table, rowid) != 0 {
		return false
	}
	if !n.reserving {
		return true
	}
	row := make([]value.Value, len(n.table.Columns))
	row[n.table.Alias] = value.OfInt(rowid)
	return len(n.Waiting(n.table, row)) == 0
}

// unused reports whether a row that never had a rowid can have it.
func (n *numberer) unused(rowid int64) bool {
	return (rowid > n.spent || rowid <= 0) && !n.awaited.Has(rowid) && n.free(rowid)
}

// next chooses as SQLite does: above every id, until the largest is taken.
func (n *numberer) next() int64 {
	if t := n.table; !n.asked {
		n.asked, n.highest = true, max(n.spent, n.highest, n.Conn.Int(t.highestRowid()))
	}
	for n.highest < math.MaxInt64 {
		if n.highest++; n.unused(n.highest) {
			return n.highest
		}
	}
	for n.gap++; !n.free(n.gap); {
		n.gap++
	}
	return n.gap
}
