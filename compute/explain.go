package compute

import (
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// Explain says why a Listed tuple has its fate, and which other tuple is the cause, if one is.
func (e *Engine) Explain(t *Table, tuple *replicated.Tuple) (reason string, cause Num) {
	fate := e.Record(tuple.Num).Fate
	switch {
	case fate.Shown() && !fate.Restored:
		return "it was deleted while another replica wrote to it", 0
	case fate.Shown():
		if restorers := e.searchRestorers(newRestorations(), []Num{tuple.Num}, false); len(restorers) > 0 {
			cause = restorers[0]
		}
		return "it was deleted while another replica referred to it", cause
	case fate.Reason == Present:
		return "an older row has the same " + e.sharedKey(t, tuple, fate.Into, fate.foldedAt), fate.Into
	case fate.Reason == Collided:
		return "an older row has the same " + e.sharedKey(t, tuple, fate.By, fate.hiddenAt), fate.By
	case fate.Reason == Invalid && e.AwaitsMigration(tuple.Num):
		return "it fails " + e.judgeBefore(t, tuple, fate.hiddenAt).Fault + " until the replica that wrote it has that column", 0
	case fate.Reason == Invalid:
		return "it fails " + e.judgeBefore(t, tuple, fate.hiddenAt).Fault, 0
	case e.AwaitsRevival(tuple.Num):
		return "the row that it refers to was deleted and forgotten; both appear after the next sync with a replica that has the two", 0
	case e.Record(fate.By).Reason == Deleted || fate.By > 0 && e.State.Load(fate.By) == nil:
		return "the row that it refers to was deleted", fate.By
	default:
		return "the row that it refers to is hidden", fate.By
	}
}

// AwaitsMigration reports whether a tuple is hidden because it, or what it refers
// to, was written under a schema without a column that is required here.
func (e *Engine) AwaitsMigration(num Num) bool {
	if fate := e.Record(num).Fate; fate.Reason == Orphaned {
		num = fate.Root
	}
	tuple, t := e.Load(num)
	if t == nil || e.Record(num).Reason != Invalid {
		return false
	}
	for i, c := range t.Columns {
		if c.NotNull && c.Generated == "" && Newest(tuple, t.Fields[i]) == nil && e.Field(t, tuple, i).IsNull() {
			return true
		}
	}
	return false
}

func (e *Engine) judgeBefore(t *Table, tuple *replicated.Tuple, s stage) *Verdict {
	v := e.final()
	v.stage = s
	return v.judge(t, tuple, &Verdict{})
}

func (e *Engine) sharedKey(t *Table, tuple *replicated.Tuple, winner Num, s stage) string {
	if other, table := e.Load(winner); table == t {
		theirs := e.judgeBefore(t, other, s).Keys
		for _, key := range e.judgeBefore(t, tuple, s).Keys {
			if slices.Contains(theirs, key) {
				return t.describeKey(t.Keys[key.Num])
			}
		}
	}
	return "key"
}

func (t *Table) describeKey(key *schema.Key) string {
	text := fmt.Sprintf("%q", t.Names(slices.Compact(slices.Clone(key.Uses))))
	if function := t.UnsteadyIndex(key.UniqueDef); function != "" {
		text += fmt.Sprintf(" in the index %q, as synql's SQLite computes %s(); the program's may tell them apart", key.Name, function)
	}
	return text
}

// Loss is a lost value of a column that this replica has.
type Loss struct {
	replicated.Loss
	Table  *Table
	Column int
	// Cleared is the absent row, if the value is a reference that ON DELETE SET NULL has cleared.
	Cleared Num
	// Into is the tuple that stands for the value's own, if that has been folded for good.
	Into Num
}

// WrittenWith reports whether two values were one write of columns that go together.
func (l Loss) WrittenWith(other Loss) bool {
	return l.Tuple == other.Tuple && l.Time == other.Time && slices.ContainsFunc(l.Table.Groups, func(g *schema.Group) bool {
		return slices.Contains(g.Columns, l.Column) && slices.Contains(g.Columns, other.Column)
	})
}

// Losses returns the values written here that lost, and are not shown after all.
func (e *Engine) Losses() (losses []Loss) {
	all := e.State.Losses()
	for i, loss := range all {
		tuple, t := e.Load(loss.Tuple)
		if t == nil {
			continue
		}
		named := func(names []replicated.Name) bool { return slices.Contains(names, loss.Name) }
		column, shown := slices.IndexFunc(t.Fields, named), e.Record(loss.Tuple).Shown()
		if ref := slices.IndexFunc(t.RefFields, named); ref >= 0 {
			// A lost target is told by its column, which is already listed unless two rows had one local id.
			column = t.Refs[ref].Columns[0]
			if target := e.clearedTarget(t, tuple, t.Refs[ref]); shown && target != 0 && e.TargetCell(t, tuple, t.Refs[ref]).Time == loss.Time {
				if loss.Value = e.Field(t, tuple, column); !loss.Deleted {
					losses = append(losses, Loss{loss, t, column, target, 0})
				}
				continue
			}
			told := func(other replicated.Loss) bool {
				return other.Tuple == loss.Tuple && other.Time == loss.Time && slices.Contains(t.Fields[column], other.Name)
			}
			id, ok := replicated.IDOf(loss.Value)
			target := e.Record(e.State.Find(id))
			if !ok || loss.Deleted || !t.Refs[ref].ToLocalID() || !target.Remembered ||
				slices.ContainsFunc(all[max(0, i-len(tuple.Cells)):min(len(all), i+len(tuple.Cells))], told) {
				continue
			}
			loss.Value = value.OfInt(target.Handle)
		}
		if column < 0 || t.IsLocalID(column) || t.Columns[column].Generated != "" || shown && loss.Deleted {
			continue
		}
		if loss.Deleted && t.Types[column] != nil {
			loss.Value = e.Field(t, tuple, column)
		}
		repeated := len(losses) > 0 && losses[len(losses)-1].Tuple == loss.Tuple && losses[len(losses)-1].Column == column &&
			losses[len(losses)-1].Value == loss.Value
		var into Num
		if e.foldedInto(t, tuple) != 0 {
			into, _ = e.Resolve(loss.Tuple)
			tuple, shown = e.State.Load(into), e.Record(into).Shown()
		}
		if !repeated && (!shown || tuple == nil || !e.shows(loss.Value, e.final().column(t, tuple, column))) {
			losses = append(losses, Loss{loss, t, column, 0, into})
		}
	}
	return losses
}

// Missing is a table, or with Column a column, that the state has and the schema has never had.
type Missing struct{ Table, Column string }

// Unplaceable counts those of the tuples that wait for a newer schema.
func (e *Engine) Unplaceable(tuples iter.Seq[*replicated.Tuple]) map[Missing]int {
	waiting := map[Missing]int{}
	known := map[*Table]map[replicated.Name]bool{}
	for _, t := range e.Tables {
		known[t] = map[replicated.Name]bool{}
		for _, name := range slices.Concat(t.Fields...) {
			known[t][name] = true
		}
	}
	for tuple := range tuples {
		t, wire := e.TableOf(tuple), e.State.Text(tuple.Table)
		if !e.State.IsRow(tuple) || tuple.Marked() {
			continue
		}
		if t == nil {
			if !slices.ContainsFunc(e.Model.Layout.Tables, func(b *schema.Binding) bool { return b.Wire == wire }) {
				waiting[Missing{Table: strings.TrimRight(wire, "\x01")}]++
			}
			continue
		}
		for i, cell := range tuple.Cells {
			if known[t][cell.Name] || i > 0 && tuple.Cells[i-1].Name == cell.Name {
				continue
			}
			if wire := e.State.Text(cell.Name); !strings.Contains(wire, "\x00") && !slices.Contains(t.Retired, wire) {
				waiting[Missing{t.Name, strings.TrimRight(wire, "\x01")}]++
			}
		}
	}
	return waiting
}
