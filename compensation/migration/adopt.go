package migration

import (
	"slices"

	"github.com/synql-go/synql/compensation"
	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/triggers"
)

// adoptRows gives tuples to the rows of a table that had no triggers.
func (m *migrator) adoptRows(adoption *compensation.Adoption, t *compute.Table, change Migration) {
	ms := m.Created.Time() / 1000
	if change.First && !t.KeyIdentity {
		count := uint32(0)
		for handle := range t.Handles() {
			adoption.AddFirst(t, handle, replicated.NewID(ms, m.Created.Lo>>32+uint64(t.Num), count))
			count++
		}
		return
	}
	columns, remembered := matchColumns(t), map[fingerprint][]Num{}
	if change.From.Layout.ByNum(t.Num) != nil && !t.Empty() { // it was dropped, and is back with rows
		for tuple := range m.State.All() {
			if m.TableOf(tuple) == t && m.Record(tuple.Num).Remembered && (!tuple.Marked() || m.Record(tuple.Num).Outdated) {
				mine := m.fingerprint(t, columns, m.Display(t, tuple))
				remembered[mine] = append(remembered[mine], tuple.Num)
			}
		}
	}
	for handle := range t.Handles() {
		if m.row = t.Read(handle, m.row); m.row == nil {
			continue
		}
		mine := m.fingerprint(t, columns, m.row)
		if known := remembered[mine]; len(known) > 0 {
			if remembered[mine] = known[1:]; m.Record(known[0]).Outdated {
				m.yieldTo(t, known[0])
			} else {
				adoption.AddKnown(t, handle, known[0])
			}
			m.Place(t, known[0], handle)
			continue
		}
		var id replicated.ID
		if len(t.Refs) == 0 && !t.KeyIdentity && m.Upgrade == "" {
			// Each replica's migration puts the same rows in a new table; they are not to double.
			id = replicated.DerivedID(ms, compensation.Content(t, handle, m.row))
			if m.State.Buried(id) && m.State.Load(m.State.Find(id)) == nil {
				adoption.AddFirst(t, handle, id)
				m.buried = append(m.buried, id)
				continue
			}
			if twin := m.State.Find(id); twin != 0 && !m.Record(twin).Remembered {
				m.Place(t, twin, handle)
				continue
			}
		}
		adoption.Add(t, handle, m.row, id)
	}
}

// yieldTo lists where the current row differs from a tuple that changed while its table was away.
func (m *migrator) yieldTo(t *compute.Table, num Num) {
	tuple := m.State.Load(num)
	if tuple == nil {
		return
	}
	for column, v := range m.Display(t, tuple) {
		if c := t.Columns[column]; v != m.row[column] && c.Generated == "" && c.Root == nil {
			m.State.LoseField(tuple, replicated.Cell{Name: t.Fields[column][0], Stamp: &replicated.Stamp{Time: m.Modified}, Value: m.row[column]})
		}
	}
}

// adoptColumns takes in the values of a table's new columns, and the targets of its new references.
func (m *migrator) adoptColumns(adoption *compensation.Adoption, t *compute.Table, former *schema.Table) {
	entries := m.journal.Table(t.Num)
	var columns []int
	for _, group := range t.Groups {
		for _, column := range group.Columns {
			switch at := slices.Index(former.ColumnWires, t.ColumnWires[column]); {
			case at >= 0 && former.IsLocalID(at):
				m.adoptIDs(t, column)
			case at < 0 || former.Columns[at].Generated != "":
				columns = append(columns, column)
			}
		}
	}
	refs := slices.DeleteFunc(slices.Clone(t.Refs), func(r *schema.Ref) bool { return slices.ContainsFunc(former.Refs, sameRef(r)) })
	if len(columns)+len(refs) == 0 {
		return
	}
	if len(refs) > 0 {
		m.adoptUnseen(t, refs)
	}
	timeOf, backfills := m.newColumnTimes(entries), map[int]backfill{}
	for _, column := range columns {
		backfills[column] = m.backfillOf(t, column)
	}
	for handle, num := range m.Placed(t.Num) {
		tuple := m.State.Load(num)
		if m.row = t.Read(handle, m.row); m.row == nil || tuple == nil {
			continue
		}
		row, _ := entries.Find(handle)
		changed := false
		for _, column := range columns {
			v := m.row[column]
			if v != m.Field(t, tuple, column) && v != m.Conform(m.Default(t, tuple, column), t.Columns[column].Affinity) {
				m.State.Offer(tuple, t.Fields[column][0], v, backfills[column].rank(v, timeOf(row), compute.Newest(tuple, t.Fields[column])))
				changed = true
			}
		}
		for _, r := range refs {
			changed = m.adoptRef(adoption, t, tuple, r) || changed
		}
		if changed {
			m.State.Put(tuple)
		}
	}
}

// adoptIDs makes the ids of a column that was a local id the ids everywhere,
// unless another replica has done so. All are written, under one stamp, since a
// mix of two replicas' numberings would collide.
func (m *migrator) adoptIDs(t *compute.Table, column int) {
	for handle, num := range m.Placed(t.Num) {
		tuple := m.State.Load(num)
		if m.row = t.Read(handle, m.row); m.row != nil && tuple != nil && compute.Newest(tuple, t.Fields[column]) == nil {
			m.State.Set(tuple, t.Fields[column][0], "", m.row[column], replicated.BackfillTime(m.Modified))
			m.State.Put(tuple)
		}
	}
}

// newColumnTimes tells a backfill from an edit of a column that had no trigger of its own. A backfill is
// a row's only update, made to most rows within moments. An upgrade's writes are not counted as updates at all.
func (m *migrator) newColumnTimes(entries *triggers.Table) func(*triggers.Row) int64 {
	const moment = 2e6
	var times []int64
	rows, busy := 0, 0
	for _, row := range entries.Rows.All() {
		switch {
		case row.Deleted || !row.Existed:
			continue
		case row.Writes == 1:
			times = append(times, row.Time)
		case row.Writes > 1: // an edit may have followed the backfill
			busy++
		}
		rows++
	}
	slices.Sort(times)
	burst := min(1, len(times))
	for burst < len(times) && times[burst]-times[burst-1] < moment {
		burst++
	}
	filled := burst > 0 && burst+busy > max(1, rows/2)
	return func(row *triggers.Row) int64 {
		switch {
		case row == nil:
			return replicated.BackfillTime(m.Modified)
		case row.Existed && (row.Writes == 0 || row.Writes == 1 && filled && row.Time <= times[burst-1]):
			return replicated.BackfillTime(row.Time)
		default:
			return max(row.Time, replicated.BackfillTime(m.Modified))
		}
	}
}
