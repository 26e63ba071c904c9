package compute

import (
	"maps"
)

// Recover rebuilds the computed state after some of its tables were lost and made again empty.
// The records and the map of rows each say which row is which tuple, so one of them must have survived.
func (e *Engine) Recover(lostKeys bool) {
	for num, r := range e.records.All(0) {
		if r.Placed {
			e.rows.Put(int64(r.Table), r.Handle, Num(num))
		}
	}
	for _, t := range e.Tables {
		for handle, num := range e.Placed(t.Num) {
			e.Place(t, num, handle)
		}
	}
	e.Reset()
	for _, t := range e.Tables {
		if lostKeys && t.WithoutRowid {
			e.renewHandles(t)
		}
	}
}

// renewHandles gives each row of a WITHOUT ROWID table the handle of the key that its tuple shows.
func (e *Engine) renewHandles(t *Table) {
	placed := maps.Collect(e.Placed(t.Num))
	for _, num := range placed {
		e.Unplace(t.Num, num)
	}
	for _, num := range placed {
		if tuple := e.State.Load(num); tuple != nil {
			handle, _ := t.handleFor(e.Display(t, tuple))
			e.Place(t, num, handle)
		}
	}
}
