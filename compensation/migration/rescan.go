package migration

import (
	"crypto/sha256"
	"slices"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/triggers"
)

// rescan adds to a table's journal whatever it may have missed: any change of
// the schema could have come with a time without triggers. A table that is
// found empty counts as gone, and so is refilled.
func (m *migrator) rescan(t *compute.Table, intact bool) {
	entries := m.journal.Table(t.Num)
	if t.Empty() {
		for handle := range m.Placed(t.Num) {
			if row, known := entries.Find(handle); !known || row != nil {
				t.Gone = true
				break
			}
		}
		return
	}
	if (t.HiddenRowid() || t.Rekeyed) && m.matchByKey(t, intact) {
		return
	}
	present := &paged.Set[int64]{}
	for handle := range t.Handles() {
		present.Add(handle)
		row, known := entries.Find(handle)
		if row == nil {
			row = entries.Add(triggers.Row{From: handle, At: handle, Existed: !known})
		}
		if row.Time == 0 || !intact {
			row.Time = max(row.Time, m.Modified)
		}
	}
	for handle := range m.Placed(t.Num) {
		if _, known := entries.Find(handle); !known {
			entries.Add(triggers.Row{From: handle, At: handle, Existed: true, Deleted: true})
		}
	}
	for _, row := range entries.Rows.All() {
		if !present.Has(row.At) {
			row.Deleted = true
		}
	}
}

// findReadded notes the columns that look dropped and added again, as when a migration
// is rolled back and run once more. Like a table that is found empty, they are refilled.
func (m *migrator) findReadded(t *compute.Table) {
	entries := m.journal.Table(t.Num)
	m.Readded[t] = t.BlankTail(func(handle int64, column int) bool {
		row, _ := entries.Find(handle)
		return row != nil && row.Sets(column)
	})
}

type fingerprint [16]byte

func (m *migrator) fingerprint(t *compute.Table, columns []int, row []value.Value) fingerprint {
	var data []byte
	for _, column := range columns {
		data = value.Append(data, m.Conform(row[column], t.Affinities[column]))
	}
	sum := sha256.Sum256(data)
	return fingerprint(sum[:16])
}

// matchByKey pairs a table's rows with its tuples by their values. If that shows
// that the rows were renumbered, it replaces the journal and reports so.
func (m *migrator) matchByKey(t *compute.Table, intact bool) bool {
	columns, entries := matchColumns(t), m.journal.Table(t.Num)
	prints, holders := map[int64]fingerprint{}, map[fingerprint][]int64{}
	for handle, num := range m.Placed(t.Num) {
		if tuple := m.State.Load(num); tuple != nil {
			prints[handle] = m.fingerprint(t, columns, m.Display(t, tuple))
		}
	}
	type found struct {
		handle int64
		sum    fingerprint
	}
	var strays []found
	byKey := triggers.Journal{}.Table(t.Num)
	pair := func(from, at int64) {
		delete(prints, from)
		byKey.Add(triggers.Row{From: from, At: at, Existed: true, Time: m.Modified})
	}
	for handle, row := range t.Scan() {
		mine := m.fingerprint(t, columns, row)
		if theirs, ok := prints[handle]; ok && theirs == mine && !t.Rekeyed {
			pair(handle, handle)
		} else {
			strays = append(strays, found{handle, mine})
		}
	}
	for handle := range m.Placed(t.Num) {
		if left, ok := prints[handle]; ok {
			holders[left] = append(holders[left], handle)
		}
	}
	renumbered := t.Rekeyed || !intact && len(t.Keys) > 0
	for _, stray := range strays {
		if from := holders[stray.sum]; len(from) > 0 {
			_, explained := entries.Find(stray.handle)
			renumbered = renumbered || !explained || !intact
			pair(from[0], stray.handle)
			holders[stray.sum] = from[1:]
			continue
		}
		row := triggers.Row{At: stray.handle, Time: m.Modified}
		byKey.Add(row)
	}
	if !renumbered {
		return false
	}
	for handle := range m.Placed(t.Num) {
		if _, left := prints[handle]; left {
			byKey.Add(triggers.Row{From: handle, At: handle, Existed: true, Deleted: true})
		}
	}
	m.journal[t.Num] = byKey
	return true
}

// freeze notes the columns whose references the next model lacks. Their own
// values must become what the rows show, since nothing will be followed. But a reference to
// a rowid that is still there can only have been taken back, and its authors' numbers return.
func (m *migrator) freeze(next *schema.Model) {
	m.Frozen = map[*schema.Column]bool{}
	for _, t := range m.Tables {
		for _, r := range t.Refs {
			parent := next.ByNum(r.Parent.Num)
			takenBack := r.ToLocalID() && parent != nil && (parent.LocalID || parent.HiddenRowid() && r.Parent.Implicit)
			if heir := next.ByNum(t.Num); heir != nil && !takenBack && !slices.ContainsFunc(heir.Refs, sameRef(r)) {
				for _, column := range r.Columns {
					m.Frozen[t.Columns[column]] = true
				}
			}
		}
	}
}

func sameRef(r *schema.Ref) func(*schema.Ref) bool {
	return func(other *schema.Ref) bool { return other.Wires[0] == r.Wires[0] }
}

// spareCascades takes back the deletes that a DROP TABLE cascaded to its
// children: no trigger fires for the dropped rows, so they look like deletes by name.
func (m *migrator) spareCascades(t *compute.Table) {
	entries := m.journal.Table(t.Num)
	for _, r := range t.Refs {
		if t.Gone || r.Kind != schema.Cascading && r.Kind != schema.Yielding || !m.Table(r.Parent.Num).Gone {
			continue
		}
		var taken []Num
		for handle, num := range m.Placed(t.Num) {
			tuple := m.State.Load(num)
			if tuple == nil || m.Target(t, tuple, r) == 0 {
				continue
			}
			if row, known := entries.Find(handle); row != nil || !known {
				taken = nil // a cascade would have left none
				break
			}
			taken = append(taken, num)
		}
		for len(taken) > 0 {
			num := taken[len(taken)-1]
			taken = taken[:len(taken)-1]
			r := m.Record(num)
			if row, known := m.journal.Table(int64(r.Table)).Find(r.Handle); r.Placed && known && row == nil && m.Spared.Add(num) {
				m.Unplace(int64(r.Table), num)
				taken = append(taken, m.Children(num)...)
			}
		}
	}
}

// matchColumns returns what tells a table's rows apart when handles cannot: a
// key that has survived, or else every column.
func matchColumns(t *compute.Table) []int {
	if t.LocalID && !t.Implicit && !t.Missing[t.Alias] {
		return []int{t.Alias}
	}
	missing := func(column int) bool { return t.Missing[column] }
	required := func(key *schema.Key) bool {
		return key.Where == "" && !slices.ContainsFunc(key.Uses, missing) &&
			(key.Primary || !slices.ContainsFunc(key.Uses, func(column int) bool { return !t.Columns[column].NotNull }))
	}
	if at := slices.IndexFunc(t.Keys, required); at >= 0 {
		return t.Keys[at].Uses
	}
	var columns []int
	for _, group := range t.Groups {
		columns = append(columns, slices.DeleteFunc(slices.Clone(group.Columns), missing)...)
	}
	return columns
}
