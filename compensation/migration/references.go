package migration

import (
	"slices"

	"github.com/synql-go/synql/compensation"
	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// adoptRef records the target of values that the state holds without one.
func (m *migrator) adoptRef(adoption *compensation.Adoption, t *compute.Table, tuple *replicated.Tuple, r *schema.Ref) bool {
	if slices.ContainsFunc(r.Uses, func(column int) bool { return m.row[column] != m.Field(t, tuple, column) }) {
		return false
	}
	target := adoption.Target(r, m.row)
	if meant, ok := m.authorsRow(t, tuple, r); ok {
		target = meant.Value()
	}
	return target != value.Value{} && m.setTarget(t, tuple, r, target)
}

func (m *migrator) setTarget(t *compute.Table, tuple *replicated.Tuple, r *schema.Ref, target value.Value) bool {
	// It has the time of the values it explains, so that a later write ends it.
	// Their author knows best what they meant.
	time, author := int64(0), false
	for _, column := range r.Uses {
		if cell := compute.Newest(tuple, t.Fields[column]); cell != nil {
			if time = max(time, cell.Time); m.State.Owns(cell.Writer) {
				time, author = max(time, cell.Time+1), true
			}
		}
	}
	if held := m.TargetCell(t, tuple, r); held != nil && (!author || held.Time >= time || m.State.Owns(held.Writer)) {
		return false
	}
	m.State.Set(tuple, t.RefFields[r.Num][0], "", target, time)
	return true
}

// birth is an id that a writer gave to a row of its own.
type birth struct {
	writer replicated.WriterID
	id     int64
}

// authorsRow returns the row that another replica meant by a number, if that replica made a row with it.
func (m *migrator) authorsRow(t *compute.Table, tuple *replicated.Tuple, r *schema.Ref) (replicated.ID, bool) {
	cell := compute.Newest(tuple, t.Fields[r.Columns[0]])
	if cell == nil || m.State.Owns(cell.Writer) && m.Record(tuple.Num).Placed || !r.ToLocalID() ||
		!m.Applies(r, func(column int) value.Value { return m.Field(t, tuple, column) }) {
		return replicated.ID{}, false
	}
	if m.births == nil {
		m.births = map[*schema.Table]map[birth]replicated.ID{}
	}
	if m.births[r.Parent] == nil {
		m.births[r.Parent] = map[birth]replicated.ID{}
		for other := range m.State.All() {
			if born, table := other.Cell(replicated.Born, ""), m.TableOf(other); table != nil && table.Table == r.Parent && born != nil && !other.Marked() {
				m.births[r.Parent][birth{born.Writer, born.Value.N}] = other.ID
			}
		}
	}
	number, _ := m.AsID(cell.Value)
	id, ok := m.births[r.Parent][birth{cell.Writer, number}]
	return id, ok
}

// adoptUnseen records the targets of new references in the tuples that have no row here. One that was
// folded or hidden because two authors wrote one number is then a row of its own again.
func (m *migrator) adoptUnseen(t *compute.Table, refs []*schema.Ref) {
	var unseen []Num
	for tuple := range m.State.All() {
		if m.TableOf(tuple) == t && !tuple.Marked() && !m.Record(tuple.Num).Placed {
			unseen = append(unseen, tuple.Num)
		}
	}
	for _, num := range unseen {
		tuple, changed := m.State.Load(num), false
		for _, r := range refs {
			if meant, ok := m.authorsRow(t, tuple, r); ok {
				changed = m.setTarget(t, tuple, r, meant.Value()) || changed
			}
		}
		if changed {
			m.State.Put(tuple)
		}
	}
}
