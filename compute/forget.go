package compute

import (
	"iter"
	"slices"

	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// Swept counts the deleted rows that a sweep has found.
type Swept struct {
	// Buried were forgotten. Recent are not old enough, and Held are needed by a conflict or a newer tuple.
	Buried, Recent, Held int
}

// Sweep buries the deleted tuples, with what their cascades took, unless they have a
// write that is not ripe or their tables are spared. It changes no row.
func (e *Engine) Sweep(ripe func(replicated.Dot) bool, spared func(*Table) bool) (swept Swept) {
	going := &paged.Set[Num]{}
	var buffer replicated.Buffer
	for num, r := range e.records.All(0) {
		if r.Listed || r.Restored || r.Reason != Deleted && r.Reason != Orphaned {
			continue
		}
		tuple := e.State.Peek(Num(num), &buffer)
		if t := e.TableOf(tuple); t == nil || spared(t) || e.deletion(tuple) == nil {
			continue
		}
		if !ripe(e.deletion(tuple).Dot) || slices.ContainsFunc(tuple.Cells, func(c replicated.Cell) bool { return !ripe(c.Dot) }) {
			swept.Recent++
		} else {
			going.Add(Num(num))
			swept.Held++
		}
	}
	// A row that a cascade took may be all that restores another.
	e.hold(going, e.Restorers(e.labelled(restored)...))
	swept.Buried = e.State.Bury(e.graves(going), e.Touch)
	for range going.All() {
		swept.Held--
	}
	e.Compute()
	e.Apply()
	return swept
}

// deletion returns the stamp of the delete that took a tuple, or nil if it is absent for another reason.
func (e *Engine) deletion(tuple *replicated.Tuple) *replicated.Stamp {
	if r := e.Record(tuple.Num); r.Reason == Orphaned && e.Record(r.Root).Reason == Deleted {
		tuple = e.State.Load(r.Root)
	} else if r.Reason != Deleted {
		return nil
	}
	if tuple == nil || !tuple.Marked() {
		return nil
	}
	return tuple.Cell(replicated.Flag, "").Stamp
}

func (e *Engine) graves(nums *paged.Set[Num]) iter.Seq[replicated.Grave] {
	return func(yield func(replicated.Grave) bool) {
		var buffer replicated.Buffer
		for num := range nums.All() {
			tuple := e.State.Peek(num, &buffer)
			if t := e.TableOf(tuple); t != nil && !yield(replicated.Grave{Tuple: tuple, Deletion: e.deletion(tuple), UpdateWins: t.UpdateWins}) {
				return
			}
		}
	}
}

// hold takes out of going the tuples that are needed, and all that those which stay
// cannot be shown without. What a cascade took stays as long as the row that it went with.
func (e *Engine) hold(going *paged.Set[Num], needed []Num) {
	for num := range going.All() {
		r := e.Record(num)
		if r.Reason == Orphaned && (!going.Has(r.Root) || !going.Has(r.By)) {
			needed = append(needed, num)
		} else if t := e.Table(int64(r.Table)); t != nil && t.linked() {
			for child := range e.scanLabel(label(num)) {
				if !going.Has(child) && slices.Contains(e.needs(child), num) {
					needed = append(needed, num)
					break
				}
			}
		}
	}
	for len(needed) > 0 {
		num := needed[len(needed)-1]
		if needed = needed[:len(needed)-1]; !going.Has(num) {
			continue
		}
		going.Delete(num)
		needed = append(needed, e.needs(num)...)
		for child := range e.scanLabel(label(num)) {
			if e.Record(child).Reason == Orphaned {
				needed = append(needed, child)
			}
		}
	}
}

// needs returns the tuples that one cannot be shown without.
func (e *Engine) needs(num Num) (targets []Num) {
	if into := e.Record(num).Into; into != 0 {
		targets = append(targets, into)
	}
	if tuple, t := e.Load(num); t != nil {
		for _, edge := range e.Edges(t, tuple) {
			if edge.Hard() {
				targets = append(targets, edge.To)
			}
		}
	}
	return targets
}

// Reprieve revives the condemned tuples that are not deleted after all. Their fates must be up to date.
func (e *Engine) Reprieve() {
	var buffer replicated.Buffer
	for num := range e.State.Condemned() {
		tuple := e.State.Peek(num, &buffer)
		if tuple == nil {
			continue
		}
		deleted := tuple.Marked()
		if e.TableOf(tuple) != nil {
			deleted = e.Record(num).Reason == Deleted
		}
		if !deleted || e.State.Outlasts(tuple) {
			e.State.Revive(tuple)
		}
	}
}

// DropCondemned takes out the condemned tuples that no conflict needs, and returns how many.
func (e *Engine) DropCondemned() (dropped int) {
	going := &paged.Set[Num]{}
	var needed []Num
	for num := range e.State.Condemned() {
		if going.Add(num); e.Record(num).Reason > Unknown && e.Record(num).Reason != Deleted {
			needed = append(needed, num) // on a reader, which cannot revive it
		}
	}
	listed := map[int64]bool{}
	for _, loss := range e.Losses() {
		listed[loss.Num], needed = true, append(needed, loss.Tuple)
	}
	for _, loss := range e.State.Losses() { // a lost reference is told by its target
		if id, ok := replicated.IDOf(loss.Value); ok && listed[loss.Num] {
			needed = append(needed, e.State.Find(id))
		}
	}
	if e.hold(going, needed); going.Len() == 0 {
		return 0
	}
	for num := range going.All() {
		e.relabel(num, e.Record(num), nil)
		e.records.Delete(0, int64(num))
	}
	var buffer replicated.Buffer
	for num := range going.All() {
		if tuple := e.State.Peek(num, &buffer); tuple != nil {
			e.State.Drop(tuple, e.anyLabelled(label(num)))
			dropped++
		}
	}
	e.State.DropLosses(going.Has)
	for _, t := range e.Tables {
		for id, num := range e.rows.All(-t.Num) {
			if going.Has(num) {
				e.rows.Delete(-t.Num, id)
			}
		}
	}
	e.DropIdleKeys()
	return dropped
}

// DropIdleKeys takes the primary keys that no row has out of _synql_key. The journal must be sealed.
func (e *Engine) DropIdleKeys() {
	idle := &paged.Set[int64]{}
	for row := range e.Conn.Rows("SELECT handle, key FROM _synql_key ORDER BY handle") {
		if key := value.NewReader(row.Borrow(1)); e.rows.Get(int64(key.Uint()), row.Int(0)) == 0 {
			idle.Add(row.Int(0))
		}
	}
	for handle := range idle.All() {
		e.Conn.Exec("DELETE FROM _synql_key WHERE handle = ?", value.OfInt(handle))
	}
}

// AwaitsRevival reports whether a tuple is hidden until another replica sends again a forgotten row that it would restore.
func (e *Engine) AwaitsRevival(num Num) bool {
	tuple, t := e.Load(num)
	return t != nil && e.Record(num).Reason == Orphaned && !t.Marked(tuple) && slices.ContainsFunc(e.Edges(t, tuple), func(edge Edge) bool {
		return edge.Kind == schema.Blocking && edge.To > 0 && e.State.Load(edge.To) == nil
	})
}
