package compute

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// Apply writes the Stale tuples to the application's tables. Deletes go first
// and inserts last, so that a key is free by the time it is taken.
func (e *Engine) Apply() {
	e.listUnrestored()
	a := applier{Engine: e, view: e.final(), work: map[*Table]*work{}}
	for num := range e.Stale.All() {
		if r := e.Record(num); e.Table(int64(r.Table)) != nil && (r.Shown() || r.Placed) {
			a.sort(num, r)
		}
	}
	if len(a.work) > 0 {
		e.Conn.FireTriggers(false) // an AQL transaction leaves them on, since switching is slow
		a.effects, _ = e.installEffects()
		a.effects.arm()
		a.run()
		a.effects.listMissed()
		a.effects.drop()
	}
	e.noteMerged()
	e.Stale.Clear()
	clear(e.Former)
	e.hasBirth.Clear()
	clear(e.places)
	e.replaced.Clear()
	e.births = nil
}

type applier struct {
	*Engine
	view       view
	effects    *effects
	batch      *sqlite.Batch
	updating   updateRun
	inRuns     bool
	batchOf    *Table
	batched    []Num
	version    *int64 // of the application's SQLite, once it is needed
	work       map[*Table]*work
	want, have []value.Value
	changed    []int
	buffer     replicated.Buffer
}

type work struct {
	deletes, updates, inserts *paged.Set[Num]
	returns                   *paged.Set[Num]   // the inserts of rows that were hidden
	freed                     *paged.Set[int64] // the handles of rows that are deleted only to be inserted in another place
	moves                     []move
	vacated                   [][2]Num // a duplicate that had a row, and the tuple that stands for it
}

func (a *applier) sort(num Num, r Record) {
	t := a.Table(int64(r.Table))
	if a.Touched != nil {
		a.Touched(t, num)
	}
	w := a.work[t]
	if w == nil {
		w = &work{deletes: &paged.Set[Num]{}, updates: &paged.Set[Num]{}, inserts: &paged.Set[Num]{}, returns: &paged.Set[Num]{}}
		w.freed, a.work[t] = &paged.Set[int64]{}, w
	}
	switch {
	case !r.Shown():
		w.deletes.Add(num)
	case r.Placed && a.replaced.Has(num) && a.movable(t):
		w.deletes.Add(num)
		w.inserts.Add(num)
		w.freed.Add(r.Handle)
	case r.Placed:
		w.updates.Add(num)
	default:
		if w.inserts.Add(num); r.Remembered && a.wasHidden(num) {
			w.returns.Add(num)
		}
	}
}

func (a *applier) run() {
	tables := slices.DeleteFunc(slices.Clone(a.Tables), func(t *Table) bool { return a.work[t] == nil })
	for _, t := range slices.Backward(tables) {
		a.findEntries(t)
		for num := range a.work[t].deletes.All() {
			a.delete(t, num)
		}
	}
	a.finishCascades()
	a.assignHandles(tables)
	for _, t := range tables {
		for _, pair := range a.work[t].vacated {
			if id := a.Record(pair[0]).Handle; id != a.Record(pair[1]).Handle {
				a.Vacated = append(a.Vacated, id)
				a.noteRenumbered(t, pair[0], id)
			}
		}
	}
	for _, t := range tables {
		w := a.work[t]
		t.Forget()
		// A key may be waiting for a later row to give it up. What still waits after
		// a pass in each direction is a swap: see swap.
		blocked := slices.Collect(w.updates.All())
		a.inRuns = len(blocked) >= runRows
		blocked = slices.DeleteFunc(blocked, func(num Num) bool { return a.update(t, num) })
		a.flushRun()
		a.inRuns = false
		slices.Reverse(blocked)
		a.swap(t, slices.DeleteFunc(blocked, func(num Num) bool { return a.update(t, num) }))
		for num := range w.inserts.All() {
			if len(a.effects.list) > 0 && w.returns.Has(num) {
				a.insertAgain(t, num)
			} else {
				a.insert(t, num)
			}
		}
		if a.flushInserts(t); len(w.moves) > 0 {
			a.repoint(t, w.moves)
		}
		a.unpark(t)
	}
	a.finishCascades()
}

// delete removes a row. Its local children go with it only if somebody deleted it:
// those of a duplicate move to the row that stands for it, and those of a hidden row wait for it.
func (a *applier) delete(t *Table, num Num) {
	r := a.Record(num)
	gone := r.Reason == Deleted || r.Reason == Orphaned && a.Record(r.Root).Reason == Deleted
	winner, _ := a.Resolve(num)
	folded := winner != num && a.Record(winner).Shown()
	if folded && t.Numbered() {
		a.work[t].vacated = append(a.work[t].vacated, [2]Num{num, winner})
	}
	if folded && len(a.effects.list) > 0 {
		if row := t.Read(r.Handle, nil); row != nil {
			a.work[t].moves = append(a.work[t].moves, move{row, winner})
		}
	}
	if folded || !gone {
		a.park(t, num)
	}
	a.effects.without(t, func(effect schema.LocalEffect) bool {
		return effect.Acts && (folded || !gone) || effect.Guards && folded
	},
		func() { a.remove(t, num) })
	a.Unplace(t.Num, num)
}

// wasHidden reports whether a tuple was left out for a conflict, and not for a delete or a fold.
func (a *applier) wasHidden(num Num) bool {
	former := a.Former[num]
	return former.Into == 0 &&
		(former.Reason == Collided || former.Reason == Invalid || former.Reason == Orphaned && a.Former[former.Root].Listed)
}

// insertAgain brings back a hidden row, whose local children have waited for it.
func (a *applier) insertAgain(t *Table, num Num) {
	a.flushInserts(t)
	a.effects.without(t, func(effect schema.LocalEffect) bool { return effect.Seeds }, func() {
		a.insert(t, num)
		a.flushInserts(t)
	})
}

// swap updates rows that each wait for another's key. They leave the table and
// come back, unseen by the local effects, which see one update of each while the others are away.
func (a *applier) swap(t *Table, nums []Num) {
	unseen := func(work func()) {
		a.effects.without(t, func(schema.LocalEffect) bool { return true }, func() {
			work()
			a.flushInserts(t)
		})
	}
	before := make([][]value.Value, len(nums))
	unseen(func() {
		for i, num := range nums {
			before[i] = t.Read(a.Record(num).Handle, nil)
			a.remove(t, num)
		}
	})
	for i, num := range nums {
		if len(a.effects.live(t.Name)) == 0 {
			break
		}
		a.work[t].moves = append(a.work[t].moves, move{before[i], num})
		unseen(func() { a.insertRow(t, num, a.Record(num).Handle, before[i]) })
		a.effects.without(t, func(effect schema.LocalEffect) bool { return effect.Acts }, func() { a.update(t, num) })
		unseen(func() { a.remove(t, num) })
	}
	unseen(func() {
		for _, num := range nums {
			a.insert(t, num)
		}
	})
}

func (a *applier) tell(t *Table, handle int64) {
	if a.Changed != nil {
		a.Changed(t, handle)
	}
}

func (a *applier) remove(t *Table, num Num) {
	handle := a.Record(num).Handle
	a.tell(t, handle)
	a.fail(t, a.write(t, num, func() error { return t.deleteRow(handle) }))
}

func (a *applier) fail(t *Table, err error) {
	if err != nil {
		a.Conn.Fail(fmt.Errorf("write table %q: %w", t.Name, err))
	}
}

// render fills want, and reports whether it could.
func (a *applier) render(t *Table, num Num) bool {
	tuple := a.State.Peek(num, &a.buffer)
	if tuple != nil {
		a.want = a.view.row(t, tuple, a.want)
	}
	return tuple != nil
}

// rekey moves a row's handle along with its primary key.
func (a *applier) rekey(t *Table, num Num) int64 {
	r := a.Record(num)
	handle, own := t.handleFor(a.want)
	if !own {
		return r.Handle
	}
	if !r.Placed || r.Handle != handle {
		a.Unplace(t.Num, num)
		a.Place(t, num, handle)
	}
	return handle
}

func (a *applier) insert(t *Table, num Num) {
	if !a.render(t, num) {
		return
	}
	for i := range a.want {
		if a.want[i].Kind >= localID {
			a.want[i] = a.display(a.want[i])
		}
	}
	handle := a.rekey(t, num)
	a.insertRow(t, num, handle, a.want)
	a.tell(t, handle)
}

// update reports whether the row is now right.
func (a *applier) update(t *Table, num Num) bool {
	handle := a.Record(num).Handle
	if a.have = t.Read(handle, a.have); a.have == nil {
		a.work[t].inserts.Add(num) // deleted while triggers were off
		return true
	}
	if !a.render(t, num) {
		return true
	}
	a.changed = a.changed[:0]
	for _, column := range t.stored {
		if !a.shows(a.have[column], a.want[column]) {
			a.changed, a.have[column] = append(a.changed, column), a.display(a.want[column])
		}
	}
	if len(a.changed) == 0 {
		return true
	}
	if !a.inRuns || !a.joinRun(t, handle) {
		err := a.write(t, num, func() error { return t.updateRow(handle, a.have, a.changed) })
		if errors.Is(err, sqlite.ErrDuplicate) {
			return false
		}
		a.fail(t, err)
	}
	a.listCleared(t, num)
	a.tell(t, handle)
	a.want, a.have = a.have, a.want
	if moved := a.rekey(t, num); moved != handle {
		a.tell(t, moved)
	}
	return true
}

// Supports refuses a table that synql could not write, and returns warnings about the rest.
func Supports(conn *sqlite.Conn, model *schema.Model) (warnings []string, err error) {
	e := &Engine{Conn: conn, Model: model}
	for _, modelled := range model.Tables {
		t := &Table{Table: modelled, Access: newAccess(conn, modelled, modelled.Binding)}
		if err := cmp.Or(unsupported(t, t.Writable()), e.prepareProbe(t)); err != nil {
			return nil, err
		}
	}
	effects, warnings := e.installEffects()
	effects.drop()
	return warnings, e.Conn.Err()
}

// Refill writes the rows of tables that are empty, each at the handle it had.
// The tables beside them already reflect these rows, so no trigger fires.
func (e *Engine) Refill() {
	a := applier{Engine: e, view: e.final(), effects: &effects{conn: e.Conn}}
	e.Conn.FireTriggers(false)
	for _, t := range e.Tables {
		for _, num := range e.Placed(t.Num) {
			a.insert(t, num)
		}
		a.flushInserts(t)
	}
}
