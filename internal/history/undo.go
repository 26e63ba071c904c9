package history

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/synql-go/synql/compensation"
	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/replicated/mergetype"
)

// Undo takes a change back, in tables that need no locks. It tries all of it and computes. If that
// puts a row in conflict, it notes which of its writes is to blame and returns ErrAgain: the
// transaction must be rolled back, and Run called in another. So one Undo serves several transactions.
type Undo struct {
	// Limit is how many rows Undone and Left list.
	Limit int
	// Undone has the rows that were taken back, and Left those that were not, wholly or in part.
	Undone, Left []Row
	// Counts are of what the change did to the rows that were taken back.
	Counts    map[int64]*Count
	LeftCount int
	// Forgotten counts the rows that are no longer in the file.
	Forgotten int

	blamed map[compute.Num]string
	rounds int
}

// ErrAgain means that an Undo has to start over.
var ErrAgain = errors.New("the undo has to start over")

// maxRounds bounds a chain of rows of which each can be undone only if the next is.
const maxRounds = 50

// The reasons for leaving a row alone.
const (
	ChangedSince = "it has been changed since"
	goneSince    = "it has been deleted or hidden since"
)

// Run undoes a change in one table, or in all for nil.
func (u *Undo) Run(c *Change, only *compute.Table) error {
	if c.Partial {
		return fmt.Errorf("it, or a later change, replaced more than the %d MiB of values that the log keeps of one", maxBody>>20)
	}
	if u.rounds++; u.blamed == nil {
		u.blamed = map[compute.Num]string{}
	}
	e, written, left := c.e, &paged.Set[compute.Num]{}, maps.Clone(u.blamed)
	u.Undone, u.Left, u.Counts, u.LeftCount, u.Forgotten = nil, nil, map[int64]*Count{}, 0, 0
	var wanted []compute.Num
	for num := range c.nums.All() {
		t := e.Table(int64(e.Record(num).Table))
		switch {
		case t == nil && only == nil:
			u.Forgotten++
		case t == nil || t.KeyIdentity || only != nil && t != only:
		case left[num] == "":
			wrote, why := c.undo(num)
			if wrote {
				written.Add(num)
			}
			if why != "" {
				left[num] = why
			}
			fallthrough
		default:
			wanted = append(wanted, num)
		}
	}
	e.Compute()
	compensation.BringBackChildren(e)
	if u.blame(c, written) {
		if u.rounds == maxRounds {
			return errors.New("too many of its rows depend on later changes; undo those first, or one table at a time")
		}
		return ErrAgain
	}
	// A row that comes back with its parent is undeleted too, or a replica that has forgotten it would not take it back.
	for num := range c.deleted.All() {
		if r := e.Record(num); !r.Shown() || r.Placed || written.Has(num) {
			continue
		}
		if tuple, t := e.Load(num); t != nil && !t.KeyIdentity && !tuple.Marked() {
			e.State.Mark(tuple, true)
			e.State.Unmark(tuple)
			e.State.Put(tuple)
		}
	}
	before := map[compute.Num]bool{}
	for _, num := range wanted {
		before[num] = e.Record(num).Placed
	}
	e.Apply()
	for _, num := range wanted {
		placed := e.Record(num).Placed
		if c.deleted.Has(num) && !placed && left[num] == "" {
			left[num] = "it is hidden by a conflict, or the row that it refers to is gone"
		}
		u.report(c, num, written.Has(num) && placed && !c.deleted.Has(num) || placed != before[num], left[num])
	}
	return e.Conn.Err()
}

// Report counts in a row that a Statement has taken back, or has left alone if it has a reason.
func (u *Undo) Report(row Row) {
	u.note(row.Table.Num, row.Before == nil, row.After == nil, row.Why == "", row.Why, func() Row { return row })
}

func (u *Undo) report(c *Change, num compute.Num, done bool, why string) {
	u.note(int64(c.e.Record(num).Table), c.inserted.Has(num), c.deleted.Has(num), done, why, func() Row {
		row, _ := c.row(num)
		return row
	})
}

func (u *Undo) note(table int64, inserted, deleted, done bool, why string, read func() Row) {
	if done {
		if u.Counts[table] == nil {
			u.Counts[table] = &Count{Table: table}
		}
		switch count := u.Counts[table]; {
		case inserted:
			count.Inserted++
		case deleted:
			count.Deleted++
		default:
			count.Updated++
		}
	}
	if why != "" {
		u.LeftCount++
	}
	if done && len(u.Undone) < u.Limit || why != "" && len(u.Left) < u.Limit {
		row := read()
		if done && len(u.Undone) < u.Limit {
			u.Undone = append(u.Undone, row)
		}
		if row.Why = why; why != "" && len(u.Left) < u.Limit {
			u.Left = append(u.Left, row)
		}
	}
}

// blame finds the writes that computing has turned against another row, or has not honoured, and reports whether there were any.
func (u *Undo) blame(c *Change, written *paged.Set[compute.Num]) (found bool) {
	e := c.e
	blame := func(why string, suspects ...compute.Num) {
		if at := slices.IndexFunc(suspects, written.Has); at >= 0 {
			u.blamed[suspects[at]], found = why, true
		}
	}
	for num := range e.Stale.All() {
		switch r := e.Record(num); {
		case r.Reason == compute.Deleted && written.Has(num) && c.inserted.Has(num) && c.referredTo(num),
			r.Restored && written.Has(num) && c.inserted.Has(num):
			blame("other rows have come to refer to it", num)
		case r.Restored && !r.Placed:
			blame("the row that it referred to has been deleted", e.Restorers(num)...)
		case r.Shown() || r.Reason == compute.Deleted || !r.Placed && (!written.Has(num) || !c.deleted.Has(num)):
		case r.Reason == compute.Invalid:
			blame("it would fail a constraint", num)
		case r.Reason != compute.Orphaned:
			blame("another row has its key now", num, r.By, r.Into)
		case e.Record(r.Root).Reason != compute.Deleted && written.Has(r.Root): // that one is blamed
		case written.Has(r.Root) && !c.inserted.Has(r.Root):
		case written.Has(r.Root) && (!written.Has(num) || !c.inserted.Has(num)):
			blame("other rows have come to refer to it", r.Root)
		default:
			blame("the row that it referred to is gone", num)
		}
	}
	return found
}

// undo writes what takes back one row's change, and says why if it leaves some of that alone.
func (c *Change) undo(num compute.Num) (wrote bool, why string) {
	t, now, after, before := c.versions(num)
	if t == nil {
		return false, ""
	}
	e, placed := c.e, c.e.Record(num).Placed
	switch {
	case c.deleted.Has(num) && placed, c.inserted.Has(num) && !placed:
		return false, ""
	case c.deleted.Has(num) && c.movedSince.Has(num) && c.deletedAgain(num):
		return false, "it has been brought back and deleted again"
	case c.deleted.Has(num):
		wrote = now.Marked()
		e.State.Unmark(now)
	case !placed:
		return false, goneSince
	case c.inserted.Has(num) && slices.ContainsFunc(t.Groups, func(g *schema.Group) bool { return !c.same(t, g, now, after) }):
		return false, ChangedSince
	case c.inserted.Has(num):
		markYielding(e, now)
		wrote = true
	}
	for _, group := range t.Groups {
		switch {
		case c.inserted.Has(num) || c.same(t, group, before, after):
		case counts(t.Columns[group.Columns[0]]) && c.takenBack(t, group.Columns[0], now, after):
		case counts(t.Columns[group.Columns[0]]) && c.takeBack(t, group.Columns[0], now, after, before):
			wrote = true
		case c.same(t, group, now, before):
		case !c.same(t, group, now, after):
			why = ChangedSince
		default:
			c.restore(t, group, now, after, before)
			wrote = true
		}
	}
	if wrote {
		e.State.Put(now)
		e.Touch(now)
	}
	return wrote, why
}

// referredTo reports whether a row that stays has a reference to a tuple, which ON DELETE SET NULL would clear.
func (c *Change) referredTo(num compute.Num) bool {
	return slices.ContainsFunc(c.e.Children(num), func(child compute.Num) bool {
		return c.e.Record(child).Shown() && slices.Contains(needs(c.e, child), num)
	})
}

// deletedAgain reports whether a row's latest delete was the application's, and no undo.
func (c *Change) deletedAgain(num compute.Num) bool {
	tuple := c.e.State.Load(num)
	return tuple.Marked() && !undone(c.e, tuple)
}

func (c *Change) target(t *compute.Table, tuple *replicated.Tuple, r *schema.Ref) value.Value {
	if cell := c.e.TargetCell(t, tuple, r); cell != nil {
		return cell.Value
	}
	return value.Value{}
}

// same reports whether two versions of a tuple agree in a group of columns.
func (c *Change) same(t *compute.Table, group *schema.Group, one, other *replicated.Tuple) bool {
	if slices.ContainsFunc(group.Refs, func(r *schema.Ref) bool { return c.target(t, one, r) != c.target(t, other, r) }) {
		return false
	}
	return !slices.ContainsFunc(group.Columns, func(column int) bool {
		// Two authors may have different numbers for one target.
		numbered := t.Columns[column].Root != nil && slices.ContainsFunc(t.Columns[column].Sources, func(s schema.Source) bool { return !c.target(t, one, s.Ref).IsNull() })
		return !numbered && c.e.Field(t, one, column) != c.e.Field(t, other, column)
	})
}

// restore writes a group as it was, just after the write that it replaces, so that every later edit beats it.
func (c *Change) restore(t *compute.Table, group *schema.Group, now, after, before *replicated.Tuple) {
	e, latest := c.e, int64(0)
	var names [][]replicated.Name
	for _, column := range group.Columns {
		names = append(names, t.Fields[column])
	}
	for _, r := range group.Refs {
		names = append(names, t.RefFields[r.Num])
	}
	for _, field := range names {
		if cell := compute.Newest(now, field); cell != nil {
			latest = max(latest, cell.Time)
		}
	}
	at := replicated.Yielding(latest + 1)
	for _, column := range group.Columns {
		if t.Types[column] != nil {
			c.edit(t, column, now, after, e.Field(t, before, column), at)
		} else {
			e.State.Set(now, t.Fields[column][0], "", e.Field(t, before, column), at)
		}
	}
	for _, r := range group.Refs {
		e.State.Set(now, t.RefFields[r.Num][0], "", c.target(t, before, r), at)
	}
}

// edit writes a value of a merge type. The edit's id comes from the change, so
// a counter that two people take back at once is taken back once.
func (c *Change) edit(t *compute.Table, column int, now, after *replicated.Tuple, to value.Value, at int64) {
	e, sum := c.e, c.difference(t, column, after)
	edit := mergetype.Edit{ID: [16]byte(sum[:]), Time: at, Writer: uint64(e.State.Dot().Writer)}
	for _, part := range t.Types[column].Diff(e.Parts(t, now, column), to, edit) {
		e.State.Set(now, t.Fields[column][0], part.Key, part.Value, part.Time)
	}
}
