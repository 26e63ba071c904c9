package compute

import (
	"iter"
	"slices"
)

// Reason says whether a tuple survived the four steps, or which one hid it.
// Its numbers are part of the file format.
type Reason uint8

// The reasons.
const (
	Unknown  Reason = iota // no such tuple, or not computed yet
	Present                // shown, unless folded
	Deleted                // steps 1 and 2
	Orphaned               // step 3
	Invalid                // step 4: a NOT NULL or CHECK
	Collided               // step 4: a unique key
)

// A stage counts the steps as they repeat: 1 for steps 1 and 2, then even for
// step 3 and odd for step 4. Keeping it lets a region be computed alone,
// seeing its surroundings as they were at each step.
type stage int32

const finally stage = 1 << 30

// Fate is what computing made of a tuple.
type Fate struct {
	Reason Reason
	// Restored is set if the tuple is marked deleted, but step 2 brought it back.
	Restored bool
	// Listed is set if the fate is a conflict that a person should hear of.
	Listed bool
	// By is the absent target of an Orphaned tuple, or what a Collided one lost to.
	// Root is the first absent tuple in an orphan's chain.
	By, Root Num
	// Into is the tuple that this one has folded into.
	Into Num

	hiddenAt, foldedAt stage
}

// Shown reports whether the tuple has a row.
func (f Fate) Shown() bool { return f.Reason == Present && f.Into == 0 }

func (f Fate) absentBefore(s stage) bool { return f.Reason != Present && f.hiddenAt < s }

// sameForOthers reports whether a change from f to other leaves every other fate alone.
func (f Fate) sameForOthers(other Fate) bool {
	return f.Reason == other.Reason && f.hiddenAt == other.hiddenAt && f.Into == other.Into && f.foldedAt == other.foldedAt
}

// Record is what one replica knows of a tuple beyond the replicated state.
type Record struct {
	Fate
	// Placed is set if the application's table has the row, at Handle.
	// Remembered is set if it has ever had it.
	Placed, Remembered bool
	// Outdated is set if the tuple has changed since its table was dropped.
	Outdated bool
	Table    int32
	Handle   int64

	labels     []label // its entries in _synql_link, in ascending order
	referenced uint64  // a hash of the values that references to it take
}

func (r *Record) equal(o Record) bool {
	return r.Fate == o.Fate && r.Placed == o.Placed && r.Remembered == o.Remembered && r.Outdated == o.Outdated &&
		r.Table == o.Table && r.Handle == o.Handle && r.referenced == o.referenced && slices.Equal(r.labels, o.labels)
}

// Record returns the record of a tuple.
func (e *Engine) Record(num Num) Record { return e.records.Get(0, int64(num)) }

// At returns the tuple whose row has a handle, or 0.
func (e *Engine) At(t *Table, handle int64) Num { return e.rows.Get(t.Num, handle) }

// Placed yields the handle and the tuple of each row of a table.
func (e *Engine) Placed(table int64) iter.Seq2[int64, Num] { return e.rows.All(table) }

// Place records that a tuple's row has a handle.
func (e *Engine) Place(t *Table, num Num, handle int64) {
	r := e.Record(num)
	if e.Moving != nil {
		e.Moving(num, r.Placed)
	}
	r.Table, r.Handle, r.Placed, r.Remembered, r.Outdated = int32(t.Num), handle, true, true, false
	e.records.Put(0, int64(num), r)
	e.rows.Put(t.Num, handle, num)
}

// Unplace records that a tuple has no row in its table.
func (e *Engine) Unplace(table int64, num Num) {
	r := e.Record(num)
	if e.Moving != nil {
		e.Moving(num, r.Placed)
	}
	if r.Placed && e.rows.Get(table, r.Handle) == num {
		e.rows.Delete(table, r.Handle)
	}
	r.Placed = false
	e.records.Put(0, int64(num), r)
}
