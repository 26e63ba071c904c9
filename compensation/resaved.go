package compensation

import (
	"cmp"
	"math"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/triggers"
)

// Many programs save a list by deleting its rows and inserting them again. If those were new
// rows, two replicas that each saved the list would end up with it twice. A row with a unique
// key is known again by that (see takeKeys). This file knows a row with none by its values,
// and tells the other replicas when the rows have come back in another order.

// twins finds the deleted rows of one table by their values. It is filled when it is first asked.
type twins struct {
	byValues map[uint64][]Num
	data     []byte
}

// hash covers a rendered row but for its own id. If two rows share it by chance, one becomes an edit of the other.
func (w *twins) hash(t *compute.Table, row []value.Value) uint64 {
	w.data = w.data[:0]
	for i, v := range row {
		if t.Columns[i].Generated == "" && !t.IsLocalID(i) {
			w.data = compute.AppendRendered(w.data, v)
		}
	}
	return xxhash.Sum64(w.data)
}

// takeTwin gives a new row the tuple of the first deleted row that had its values, or returns 0.
func (s *sealer) takeTwin(t *compute.Table, w *twins, handle int64) Num {
	if w.byValues == nil {
		w.byValues = map[uint64][]Num{}
		for i, row := range s.journal.Table(t.Num).Rows.All() {
			if num := s.nums[t][i]; row.Deleted && s.dead[num] != nil {
				if tuple := s.State.Peek(num, &s.buffer); tuple != nil {
					hash := w.hash(t, s.Judge(t, tuple).Row)
					w.byValues[hash] = append(w.byValues[hash], num)
				}
			}
		}
	}
	if len(w.byValues) == 0 {
		return 0
	}
	if s.row = t.Read(handle, s.row); s.row == nil {
		return 0
	}
	hash := w.hash(t, s.Rendered(t, s.row))
	for i, num := range w.byValues[hash] {
		if d := s.dead[num]; !d.undone {
			d.undone, w.byValues[hash] = true, w.byValues[hash][i+1:]
			s.Place(t, num, handle)
			return num
		}
	}
	return 0
}

func inserts(entries *triggers.Table) bool {
	for _, row := range entries.Rows.All() {
		if !row.Deleted && !row.Existed {
			return true
		}
	}
	return false
}

// arrival is a row that was inserted or given another id.
type arrival struct {
	num      Num
	from, at int64
}

// isNew is the from of a row that had no id, which sorts it after those that had.
const isNew = math.MaxInt64

// arrivals returns those of a table in the order of their ids, and the time of the last. If all are new rows, it returns none.
func (s *sealer) arrivals(t *compute.Table) (list []arrival, time int64) {
	entries := s.journal.Table(t.Num)
	former := func(i int, row *triggers.Row) (from int64, arrived bool) {
		num := s.nums[t][i]
		if r := s.Record(num); row.Deleted || !r.Placed || r.Handle != row.At {
			return 0, false
		}
		if d := s.dead[num]; d != nil {
			return d.handle, true
		}
		if row.Existed {
			return row.From, row.From != row.At
		}
		return isNew, true
	}
	resaved := false
	for i, row := range entries.Rows.All() {
		if len(s.dead) > 0 || row.From != row.At {
			from, arrived := former(i, row)
			resaved = resaved || arrived && from != isNew
		}
	}
	if !resaved {
		return nil, 0
	}
	for i, row := range entries.Rows.All() {
		if from, arrived := former(i, row); arrived {
			list, time = append(list, arrival{s.nums[t][i], from, row.At}), max(time, row.Time)
		}
	}
	slices.SortFunc(list, func(a, b arrival) int { return cmp.Compare(a.at, b.at) })
	return list, time
}

// reordered reports whether rows that were there before have passed each other, a new row, or one that stayed where it was.
func reordered(t *compute.Table, list []arrival) bool {
	if !slices.IsSortedFunc(list, func(a, b arrival) int { return cmp.Compare(a.from, b.from) }) {
		return true
	}
	low, high := int64(math.MaxInt64), int64(math.MinInt64)
	for _, a := range list {
		if a.from != isNew && a.from != a.at {
			low, high = min(low, a.from, a.at), max(high, a.from, a.at)
		}
	}
	within := 0
	for _, a := range list {
		if low <= a.at && a.at <= high {
			within++
		}
	}
	return t.HasMoreBetween(low, high, within)
}

// recordOrder gives a place to each row of a list that was saved in a new order. If the order is the old one, only its new rows need one.
func (s *sealer) recordOrder(t *compute.Table) {
	if s.outdated || !t.Orderable() {
		return
	}
	list, time := s.arrivals(t)
	if len(list) > 0 && !reordered(t, list) {
		list = slices.DeleteFunc(list, func(a arrival) bool { return a.from != isNew })
	}
	time = replicated.BackfillTime(time) // a place is no edit, and is not listed if the row is deleted
	for _, a := range list {
		if cell := s.PlaceCell(s.State.Peek(a.num, &s.buffer)); cell != nil {
			time = max(time, cell.Time+1) // one time for all, so that one replica's order wins as a whole
		}
	}
	for _, a := range list {
		place := compute.Place{Rowid: a.at}
		if before, found := t.Before(a.at); found {
			place.After, _ = replicated.IDOf(s.idOf(s.At(t, before)))
			place.Gap = a.at - before
		}
		if tuple := s.State.Peek(a.num, &s.buffer); tuple != nil {
			s.SetPlace(tuple, place, time)
		}
	}
}
