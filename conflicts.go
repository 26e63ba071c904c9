package synql

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/synql-go/synql/antidote"
	"github.com/synql-go/synql/compensation"
	"github.com/synql-go/synql/compensation/migration"
	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/history"
	"github.com/synql-go/synql/internal/store"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// ConflictKind says what a merge did.
type ConflictKind string

// The kinds of conflict.
const (
	// Hidden is a row that is not in its table, because it would break a constraint.
	Hidden ConflictKind = "hidden"
	// Merged is a duplicate that has become one with another row.
	Merged ConflictKind = "merged"
	// Restored is a deleted row that is back, because another refers to it or, in an AQL table, an update won.
	Restored ConflictKind = "restored"
	// Lost is a value written on this replica that lost to a concurrent write or delete, or went with a merged duplicate.
	Lost ConflictKind = "lost"
	// Undone is a write to an AQL table that went round its guards, or that met a DROP TABLE.
	Undone ConflictKind = "undone"
	// Skipped is a trigger or foreign key of a local table that failed during a merge, and was left out.
	Skipped ConflictKind = "skipped"
	// Doubt is a column that may hold the id of a row which a merge has renumbered, and is not known to be a reference.
	Doubt ConflictKind = "doubt"
)

// Conflict is something that a merge did and nobody asked for.
type Conflict struct {
	// ID names the conflict on this replica.
	ID    string       `json:"id"`
	Kind  ConflictKind `json:"kind"`
	Table string       `json:"table"`
	// Row is the row as it is, or would be if it were shown.
	Row    Row    `json:"row"`
	Reason string `json:"reason"`
	// Member made the write that won over a lost value, that deleted a restored row or a hidden one's parent,
	// or that wrote a hidden or merged row. Time is when, by that member's clock. A delete has none.
	Member string    `json:"member,omitempty"`
	Time   time.Time `json:"time,omitzero"`
	// Waiting is set for a hidden row that appears once its author has migrated. It cannot be dismissed.
	Waiting bool `json:"waiting,omitempty"`
	// Choices are the flags of init, of which one would settle a doubt.
	Choices []Advice `json:"choices,omitempty"`
	// Count is how many rows a doubt or a skipped effect concerns. Row is the latest of them.
	Count int `json:"count,omitempty"`
	// Lost has the column and the value that lost, for that kind.
	Lost Row `json:"lost,omitempty"`
	// By is the row that caused the conflict, and ByTable its table, if a row did.
	ByTable string `json:"by_table,omitempty"`
	By      Row    `json:"by,omitempty"`
}

func rowID(num compute.Num) string    { return fmt.Sprint("r", num) }
func lossID(loss compute.Loss) string { return fmt.Sprint("v", loss.Num) }

func describeRow(e *compute.Engine, num compute.Num) (table string, row Row) {
	tuple, t := e.Load(num)
	if t == nil {
		return "", nil
	}
	for i, v := range e.Display(t, tuple) {
		if holder := e.At(t, v.N); t.IsLocalID(i) && holder != 0 && holder != num {
			v = value.Value{} // the id that it once had is another row's now
		}
		row = append(row, Field{t.Columns[i].Name, Value{v}})
	}
	return t.Name, row
}

// Conflicts lists every row that merges have hidden, merged or restored, then
// the latest 10,000 values written here that lost.
func (r *Replica) Conflicts(ctx context.Context) (conflicts []Conflict, err error) {
	err = r.file.View(ctx, r.narrate(func(n narrator) error {
		conflicts = n.conflicts(func(string) bool { return true })
		return nil
	}))
	if err != nil {
		return nil, err
	}
	return conflicts, nil
}

// conflicts describes those whose ids are wanted.
func (n narrator) conflicts(wanted func(id string) bool) []Conflict {
	e, conflicts := n.e, []Conflict{}
	for _, num := range e.Conflicts() {
		if !wanted(rowID(num)) {
			continue
		}
		tuple, t := e.Load(num)
		if t == nil {
			continue
		}
		c := Conflict{ID: rowID(num), Kind: Hidden, Waiting: e.AwaitsMigration(num)}
		if fate := e.Record(num).Fate; fate.Shown() {
			c.Kind = Restored
		} else if fate.Reason == compute.Present {
			c.Kind = Merged
		}
		var cause compute.Num
		c.Reason, cause = e.Explain(t, tuple)
		c.Table, c.Row = describeRow(e, num)
		c.ByTable, c.By = describeRow(e, cause)
		writer, at := history.Cause(e, num)
		n.credit(&c, writer, at)
		conflicts = append(conflicts, c)
	}
	for _, loss := range e.Losses() {
		if !wanted(lossID(loss)) {
			continue
		}
		c := Conflict{
			ID: lossID(loss), Kind: Lost, Reason: "another replica wrote the column later",
			Lost: Row{{loss.Table.Columns[loss.Column].Name, Value{loss.Value}}},
		}
		if loss.Deleted {
			c.Reason = "the row was deleted by someone who had not seen it"
		}
		if loss.Deleted && loss.Into != 0 {
			c.Reason = "the row was merged with a duplicate by someone who had not seen it"
			c.ByTable, c.By = describeRow(e, loss.Into)
		}
		if loss.Cleared != 0 {
			c.Reason = "the row that it referred to was deleted or hidden, so ON DELETE SET NULL cleared it"
			c.ByTable, c.By = describeRow(e, loss.Cleared)
		}
		if loss.Time == migration.JoinTime {
			c.Reason = "the database that this file joined had another value"
		}
		c.Table, c.Row = describeRow(e, loss.Tuple)
		writer, at := winner(e, loss)
		n.credit(&c, writer, at)
		conflicts = append(conflicts, c)
	}
	for _, u := range antidote.UndoneWrites(e.Conn) {
		if !wanted(u.ID) {
			continue
		}
		conflicts = append(conflicts, Conflict{ID: u.ID, Kind: Undone, Table: u.Table, Row: rowOf(u.Columns, u.Values), Reason: u.Reason})
	}
	for _, note := range compute.Notes(e.Conn) {
		if !wanted(note.ID()) {
			continue
		}
		c := Conflict{ID: note.ID(), Kind: ConflictKind(note.Kind), Table: note.Table, Reason: note.Reason, Count: note.Count}
		_, c.Row = describeRow(e, note.Tuple)
		for _, choice := range note.Choices {
			c.Choices = append(c.Choices, Advice{Text: choice.When, Flag: choice.Flag, Value: choice.Value})
		}
		conflicts = append(conflicts, c)
	}
	return conflicts
}

// listed returns the ids of the conflicts.
func listed(e *compute.Engine) map[string]bool {
	ids := map[string]bool{}
	for _, num := range e.Conflicts() {
		ids[rowID(num)] = true
	}
	for _, loss := range e.Losses() {
		ids[lossID(loss)] = true
	}
	for _, u := range antidote.UndoneWrites(e.Conn) {
		ids[u.ID] = true
	}
	for _, note := range compute.Notes(e.Conn) {
		ids[note.ID()] = true
	}
	return ids
}

// listedIn is listed that does little where there are none.
func listedIn(tx *store.Tx) (map[string]bool, error) {
	if !compute.AnyConflict(tx.Conn) && !tx.State.AnyLoss() && len(antidote.UndoneWrites(tx.Conn))+len(compute.Notes(tx.Conn)) == 0 {
		return nil, nil
	}
	e, err := tx.Engine()
	if err != nil {
		return nil, err
	}
	return listed(e), nil
}

func (r *Replica) listedConflicts(ctx context.Context) (ids map[string]bool, err error) {
	err = r.file.Peek(ctx, func(tx *store.Tx) (err error) {
		ids, err = listedIn(tx)
		return err
	})
	return ids, err
}

// credit says whose write a conflict comes from.
func (n narrator) credit(c *Conflict, writer replicated.WriterID, at int64) {
	if c.Member = n.author(writer).Name; !replicated.IsBackfill(at) {
		c.Time = time.UnixMicro(at)
	}
}

// winner returns the write that a value lost to.
func winner(e *compute.Engine, loss compute.Loss) (replicated.WriterID, int64) {
	tuple := e.State.Load(loss.Tuple)
	if loss.Deleted && loss.Into != 0 && tuple != nil {
		return tuple.Folding().Writer, tuple.Folding().Time
	}
	if loss.Deleted || loss.Cleared != 0 || tuple == nil || len(tuple.Field(loss.Name)) == 0 {
		return history.Cause(e, cmp.Or(loss.Cleared, loss.Tuple))
	}
	cell := slices.MaxFunc(tuple.Field(loss.Name), func(a, b replicated.Cell) int { return cmp.Compare(a.Time, b.Time) })
	return cell.Writer, cell.Time
}

var errRestoreInAQL = errors.New("that is in an AQL table, whose writes may need locks; write it again through `synql aql`, and dismiss the conflict")

// Restore brings back what a conflict took: a lost value, or a hidden or merged
// row, with the changes that it needs to fit, such as a new key. It is a write
// like any other, and replicates.
func (r *Replica) Restore(ctx context.Context, id string, changes Row) error {
	return r.resolve(ctx, []string{id}, func(e *compute.Engine, nums []compute.Num, losses []compute.Loss) error {
		values := map[int]value.Value{}
		if len(nums)+len(losses) == 0 && strings.HasPrefix(id, "n") {
			return errors.New("there is nothing to restore; do what the conflict says, and dismiss it")
		} else if len(nums)+len(losses) == 0 {
			return errRestoreInAQL
		}
		if len(losses) > 0 && losses[0].Cleared != 0 { // the reference is still in the state, and shows again with its target
			nums = append(nums, losses[0].Cleared)
			e.State.Forget(losses[0].Loss)
		} else if len(losses) > 0 {
			if nums = append(nums, cmp.Or(losses[0].Into, losses[0].Tuple)); e.State.Load(nums[0]) == nil {
				return errors.New("the row that it was merged with has been deleted and forgotten; insert it again, and dismiss the conflict")
			}
			for _, other := range e.Losses() {
				if other.Num == losses[0].Num || other.WrittenWith(losses[0]) {
					values[other.Column] = other.Value
					e.State.Forget(other.Loss)
				}
			}
		}
		t := e.Table(int64(e.Record(nums[0]).Table))
		if t.KeyIdentity {
			return errRestoreInAQL
		}
		for _, change := range changes {
			column, err := t.Column(change.Column)
			if err != nil {
				return err
			}
			if t.IsLocalID(column) || t.Columns[column].Generated != "" {
				return fmt.Errorf("%q cannot be set: each replica works it out", change.Column)
			}
			values[column] = change.Value.v
		}
		return compensation.Restore(e, nums[0], values)
	})
}

// Dismiss accepts conflicts as they stand, and takes them off the list: a hidden
// row is deleted, and a restored or merged one stays so. That replicates.
func (r *Replica) Dismiss(ctx context.Context, ids ...string) error {
	return r.resolve(ctx, ids, func(e *compute.Engine, nums []compute.Num, losses []compute.Loss) error {
		if at := slices.IndexFunc(nums, e.AwaitsMigration); at >= 0 {
			return fmt.Errorf("%s only waits for another replica's migration, and dismissing it would delete it there too; "+
				"let that replica migrate, or restore the row with a value", rowID(nums[at]))
		}
		for _, loss := range losses {
			e.State.Forget(loss.Loss)
		}
		compensation.Dismiss(e, nums)
		return nil
	})
}

func (r *Replica) resolve(ctx context.Context, ids []string, act func(*compute.Engine, []compute.Num, []compute.Loss) error) error {
	return r.file.Update(ctx, func(tx *store.Tx) error {
		if tx.IsReader() {
			return fmt.Errorf("%w: this replica is a reader", ErrReadOnly)
		}
		e, err := tx.Engine()
		if err != nil {
			return err
		}
		wanted := map[string]bool{}
		for _, id := range ids {
			wanted[id] = true
		}
		unwanted := func(id string) bool {
			defer delete(wanted, id)
			return !wanted[id]
		}
		nums := slices.DeleteFunc(e.Conflicts(), func(num compute.Num) bool { return unwanted(rowID(num)) })
		losses := slices.DeleteFunc(e.Losses(), func(loss compute.Loss) bool { return unwanted(lossID(loss)) })
		antidote.DismissUndone(tx.Conn, func(id string) bool { return !unwanted(id) })
		for _, note := range compute.Notes(tx.Conn) {
			if !unwanted(note.ID()) {
				compute.RemoveNote(tx.Conn, note)
			}
		}
		for id := range wanted {
			return fmt.Errorf("%w: %q; list the conflicts for their ids", ErrNoSuchConflict, id)
		}
		if err := act(e, nums, losses); err != nil {
			return err
		}
		tx.LogAsOwn()
		return nil
	})
}
