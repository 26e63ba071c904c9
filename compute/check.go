package compute

import (
	"fmt"
	"slices"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// whole is the four steps over the entire state, as the rules state them. It
// reads no stored fate and no link.
type whole struct {
	*Engine
	nums     []Num
	ids      map[Num]replicated.ID
	edges    map[Num][]Edge
	children map[Num][]Num
	fates    map[Num]Fate
}

func (e *Engine) computeWhole() *whole {
	w := &whole{Engine: e, ids: map[Num]replicated.ID{}, edges: map[Num][]Edge{}, children: map[Num][]Num{}, fates: map[Num]Fate{}}
	var reached []Num
	for tuple := range e.State.All() { // step 1
		t := e.TableOf(tuple)
		if t == nil {
			continue
		}
		num, fate := tuple.Num, Fate{Reason: Present, Into: e.foldedInto(t, tuple)}
		if t.Marked(tuple) {
			fate.Reason = Deleted
		}
		w.nums, w.ids[num], w.fates[num] = append(w.nums, num), tuple.ID, fate
		for _, edge := range e.Edges(t, tuple) {
			if edge.Hard() {
				w.edges[num], w.children[edge.To] = append(w.edges[num], edge), append(w.children[edge.To], num)
			}
			if edge.Kind == schema.Blocking && fate.Reason == Present {
				reached = append(reached, edge.To)
			}
		}
	}
	w.restore(reached)
	for w.hideOrphans(); w.hideInvalidAndColliding() && e.Conn.Err() == nil; {
		w.hideOrphans()
	}
	return w
}

func (w *whole) restore(reached []Num) {
	seen := map[Num]bool{}
	for i := 0; i < len(reached); i++ {
		if num := reached[i]; !seen[num] {
			seen[num] = true
			if fate := w.fates[num]; fate.Reason == Deleted {
				w.fates[num] = Fate{Reason: Present, Restored: true, Into: fate.Into}
			}
			for _, edge := range w.edges[num] {
				if edge.Kind != schema.Yielding {
					reached = append(reached, edge.To)
				}
			}
		}
	}
}

func (w *whole) hide(num Num, reason Reason) {
	fate := w.fates[num]
	fate.Reason = reason
	w.fates[num] = fate
}

func (w *whole) hideOrphans() {
	suspects := slices.Clone(w.nums)
	for i := 0; i < len(suspects); i++ {
		num := suspects[i]
		if w.fates[num].Reason == Present &&
			slices.ContainsFunc(w.edges[num], func(edge Edge) bool { return w.fates[edge.To].Reason != Present }) {
			w.hide(num, Orphaned)
			suspects = append(suspects, w.children[num]...)
		}
	}
}

func (w *whole) view() view {
	return view{w.Engine, finally, func(num Num) Fate { return w.fates[num] }}
}

func (w *whole) hideInvalidAndColliding() bool {
	var invalid []Num
	holders := map[string][]Num{}
	for _, num := range w.nums {
		if tuple, t := w.Load(num); t != nil && w.fates[num].Shown() {
			verdict := w.view().judge(t, tuple, &w.scratch)
			if verdict.Fault != "" {
				invalid = append(invalid, num)
				continue
			}
			for _, key := range verdict.Keys {
				holders[key.exact] = append(holders[key.exact], num)
			}
		}
	}
	byAge := func(a, b Num) int { return w.ids[a].Compare(w.ids[b]) }
	winners := map[Num]Num{}
	for _, nums := range holders {
		slices.SortFunc(nums, byAge)
		for _, loser := range nums[1:] {
			if other, lost := winners[loser]; !lost || byAge(nums[0], other) < 0 {
				winners[loser] = nums[0]
			}
		}
	}
	for _, num := range invalid {
		w.hide(num, Invalid)
	}
	for loser, winner := range winners {
		if _, t := w.Load(loser); t != nil && t.Folds {
			w.fates[loser] = Fate{Reason: Present, Restored: w.fates[loser].Restored, Into: winner}
			w.edges[loser], w.children[winner] = []Edge{{winner, schema.Cascading}}, append(w.children[winner], loser)
		} else {
			w.hide(loser, Collided)
		}
	}
	return len(invalid)+len(winners) > 0
}

// Mismatch is a difference between a table and the state.
type Mismatch struct{ Table, Problem string }

// Check computes the whole state, and holds the stored fates and the tables
// against it. It returns how many rows it compared.
func (e *Engine) Check(report func(Mismatch)) (rows int) {
	w := e.computeWhole()
	shown := map[*Table]int{}
	var want, have []value.Value
	for _, num := range w.nums {
		tuple, t := e.Load(num)
		if t == nil {
			break
		}
		complain := func(format string, args ...any) {
			report(Mismatch{t.Name, fmt.Sprintf("row %v: ", e.Display(t, tuple)) + fmt.Sprintf(format, args...)})
		}
		fate, r := w.fates[num], e.Record(num)
		if fate.Reason != r.Reason || fate.Into != r.Into || fate.Restored != r.Restored || fate.Shown() != r.Placed {
			complain("it was computed as %+v (placed: %t), and should be %+v", r.Fate, r.Placed, fate)
		}
		if !fate.Shown() || !r.Placed {
			continue
		}
		if have = t.Read(r.Handle, have); have == nil || e.At(t, r.Handle) != num {
			complain("it is missing from the table")
			continue
		}
		shown[t]++
		want = w.view().row(t, tuple, want)
		for _, column := range t.stored {
			if !e.shows(have[column], want[column]) {
				complain("the table has %v for %q", have[column], t.Columns[column].Name)
			}
		}
	}
	for _, t := range e.Tables {
		if rows += shown[t]; t.Count() != shown[t] {
			report(Mismatch{t.Name, fmt.Sprintf("rows that are not in the replicated state: %d", t.Count()-shown[t])})
		}
	}
	return rows
}
