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
	a := applier{Engine: e, view: e.final(), work: map[*Table]*work{}}
	for num := range e.Stale.All() {
		if r := e.Record(num); e.Table(int64(r.Table)) != nil && (r.Shown() || r.Placed) {
			a.sort(num, r)
		}
	}
	if len(a.work) > 0 {
		e.Conn.FireTriggers(false) // an AQL transaction leaves them on, since switching is slow
		drop, _ := e.installEffects()
		a.run()
		drop()
	}
	clear(e.Stale)
	clear(e.Former)
	clear(e.hasBirth)
	e.births = nil
}

type applier struct {
	*Engine
	view       view
	work       map[*Table]*work
	want, have []value.Value
	changed    []int
	buffer     replicated.Buffer
}

type work struct{ deletes, updates, inserts paged.Set[Num] }

func (a *applier) sort(num Num, r Record) {
	t := a.Table(int64(r.Table))
	if a.Touched != nil {
		a.Touched(t, num)
	}
	w := a.work[t]
	if w == nil {
		w = &work{paged.Set[Num]{}, paged.Set[Num]{}, paged.Set[Num]{}}
		a.work[t] = w
	}
	switch {
	case !r.Shown():
		w.deletes.Add(num)
	case r.Placed:
		w.updates.Add(num)
	default:
		w.inserts.Add(num)
	}
}

func (a *applier) run() {
	tables := slices.DeleteFunc(slices.Clone(a.Tables), func(t *Table) bool { return a.work[t] == nil })
	for _, t := range slices.Backward(tables) {
		for num := range a.work[t].deletes.All() {
			a.remove(t, num)
			a.Unplace(t.Num, num)
		}
	}
	a.assignHandles(tables)
	for _, t := range tables {
		w := a.work[t]
		t.Forget()
		// A key may be waiting for a later row to give it up. What still waits after
		// a pass in each direction is a swap: those rows leave and come back.
		blocked := slices.DeleteFunc(slices.Collect(w.updates.All()), func(num Num) bool { return a.update(t, num) })
		slices.Reverse(blocked)
		for _, num := range slices.DeleteFunc(blocked, func(num Num) bool { return a.update(t, num) }) {
			a.remove(t, num)
			w.inserts.Add(num)
		}
		for num := range w.inserts.All() {
			a.insert(t, num)
		}
		a.fail(t, t.flushInserts())
	}
}

func (a *applier) tell(t *Table, handle int64) {
	if a.Changed != nil {
		a.Changed(t, handle)
	}
}

func (a *applier) remove(t *Table, num Num) {
	handle := a.Record(num).Handle
	a.tell(t, handle)
	t.deleteRow(handle)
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
	a.fail(t, t.insertRow(handle, a.want))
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
	err := t.updateRow(handle, a.have, a.changed)
	if errors.Is(err, sqlite.ErrDuplicate) {
		return false
	}
	a.fail(t, err)
	a.tell(t, handle)
	a.want, a.have = a.have, a.want
	if moved := a.rekey(t, num); moved != handle {
		a.tell(t, moved)
	}
	return true
}

// installEffects makes TEMP triggers of the model's local effects, since the
// schema's own triggers are off. It leaves out those that synql cannot run.
func (e *Engine) installEffects() (drop func(), skipped []string) {
	var names []string
	for i, effect := range e.Model.LocalEffects(e.Conn, schema.List(e.Conn)) {
		name := fmt.Sprintf("_synql_effect_%d", i)
		err := e.Conn.Try("CREATE TEMP TRIGGER " + name + effect.Definition)
		if err == nil {
			if err = e.compilesOn(effect.Table); err != nil {
				e.Conn.Exec("DROP TRIGGER temp." + name)
			}
		}
		switch {
		case err == nil:
			names = append(names, name)
		case errors.Is(err, sqlite.ErrSQL):
			skipped = append(skipped, fmt.Sprintf(
				"A trigger on %q keeps a local table in step, and merges cannot run it (%v). Rebuild that table after a sync.", effect.Table, err))
		default:
			e.Conn.Fail(err)
		}
	}
	return func() {
		for _, name := range names {
			e.Conn.Exec("DROP TRIGGER temp." + name)
		}
	}, slices.Compact(skipped)
}

// compilesOn prepares each kind of write to a table, which compiles its triggers.
func (e *Engine) compilesOn(table string) error {
	if e.Conn.Int("SELECT type = 'view' FROM main.sqlite_schema WHERE name = ?", value.OfText(table)) == 1 {
		return nil
	}
	name := "main." + sqlite.Quote(table)
	set := e.Conn.Value(`SELECT group_concat('"' || replace(name, '"', '""') || '" = NULL') FROM pragma_table_info(?, 'main')`,
		value.OfText(table)).S
	for _, sql := range []string{"INSERT INTO " + name + " DEFAULT VALUES", "UPDATE " + name + " SET " + set, "DELETE FROM " + name} {
		if err := e.Conn.Compiles(sql); err != nil {
			return err
		}
	}
	return nil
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
	drop, warnings := e.installEffects()
	drop()
	return warnings, e.Conn.Err()
}

// Refill writes the rows of tables that are empty, each at the handle it had.
// The tables beside them already reflect these rows, so no trigger fires.
func (e *Engine) Refill() {
	a := applier{Engine: e, view: e.final()}
	e.Conn.FireTriggers(false)
	for _, t := range e.Tables {
		for _, num := range e.Placed(t.Num) {
			a.insert(t, num)
		}
		a.fail(t, t.flushInserts())
	}
}
