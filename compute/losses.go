package compute

import (
	"slices"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/replicated"
)

// listCleared lists each reference that was written here, and that a merge
// sets to NULL although nobody who knew of it deleted its target.
func (a *applier) listCleared(t *Table, num Num) {
	for _, r := range t.Refs {
		if r.Kind != schema.Clearing || !slices.Contains(a.changed, r.Columns[0]) {
			continue
		}
		tuple := a.State.Load(num)
		if tuple == nil || a.clearedTarget(t, tuple, r) == 0 {
			continue
		}
		cell, cause := a.TargetCell(t, tuple, r), a.clearedTarget(t, tuple, r)
		if fate := a.Record(cause); fate.Reason == Orphaned {
			cause = fate.Root
		}
		root := a.State.Load(cause)
		if asked := root != nil && root.Marked() && root.Cell(replicated.Flag, "").Covers(cell.Dot); !asked && a.State.Wrote(cell.Dot) {
			a.State.LoseField(tuple, *cell)
		}
	}
}

// listUnrestored lists the edits that were made here to restored rows which are about to go again. No
// new delete arrives to have them listed: it is enough that the reference which restored them has gone.
func (e *Engine) listUnrestored() {
	var nums []Num
	for num, former := range e.Former {
		if r := e.Record(num); former.Restored && r.Placed && !r.Shown() {
			nums = append(nums, num)
		}
	}
	if slices.Sort(nums); len(nums) > 0 {
		e.State.LoseToFlags(nums)
	}
}

// clearedTarget returns the absent tuple for which a reference shows NULL, or 0.
func (e *Engine) clearedTarget(t *Table, tuple *replicated.Tuple, r *schema.Ref) Num {
	if target := e.Target(t, tuple, r); r.Kind == schema.Clearing && target > 0 {
		if _, present := e.Resolve(target); !present {
			return target
		}
	}
	return 0
}
