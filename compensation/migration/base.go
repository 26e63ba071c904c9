package migration

import (
	"maps"
	"slices"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/value"
)

// matchBase finds what each row of the base has become in both files, and pairs those.
func (j *joiner) matchBase(t *compute.Table) {
	jt := j.tables[t]
	rows, absent := j.Base(t.Table)
	jt.absent, jt.baseAt, jt.baseOf = absent, map[int64]*baseRow{}, map[int64]*baseRow{}
	for _, rowid := range slices.Sorted(maps.Keys(rows)) {
		jt.baseAt[rowid] = &baseRow{rowid: rowid, values: rows[rowid]}
		jt.base = append(jt.base, jt.baseAt[rowid])
	}
	if len(rows) == 0 {
		return
	}
	if t.LocalID {
		j.traceByID(t)
	} else {
		j.traceByValues(t)
	}
	j.pairUp(t, func(handle int64) Num {
		if base := jt.baseOf[handle]; base != nil {
			return base.num
		}
		return 0
	})
}

// traceByID takes a row for the same as long as it has its id, unless that has plainly been given out again.
func (j *joiner) traceByID(t *compute.Table) {
	jt := j.tables[t]
	// SQLite gives an id out again only once every row above it has gone.
	oursOnTop, theirsOnTop := !t.Autoincrement, !t.Autoincrement
	for _, base := range slices.Backward(jt.base) {
		if j.row = t.Read(base.rowid, j.row); j.row != nil && (!oursOnTop || !jt.reused(t, base.values, j.row)) {
			jt.baseOf[base.rowid], base.kept, oursOnTop = base, true, false
		}
		if nums := jt.born[base.rowid]; len(nums) > 0 {
			oldest := slices.MinFunc(nums, func(a, b Num) int { return j.State.Load(a).ID.Compare(j.State.Load(b).ID) })
			// A parent in the same table may not have been traced yet, so references are left out of this.
			if num, present := j.Resolve(oldest); present && (!theirsOnTop || !jt.reused(t, base.values, j.Display(t, j.State.Load(num)))) {
				base.num, theirsOnTop = num, false
			}
		}
	}
}

// reused reports whether a row has nothing telling in common with the base's row that had its id. In a narrow
// table that nothing refers to, that is as likely an edit, and does no harm if it is taken for one.
func (jt *joinTable) reused(t *compute.Table, was, is []value.Value) bool {
	columns := slices.DeleteFunc(storedColumns(t), func(column int) bool { return jt.absent[column] || t.Columns[column].Root != nil })
	return len(columns) > 0 && (len(columns) > 1 || len(t.Referrers) > 0) && !slices.ContainsFunc(columns, func(column int) bool {
		return was[column] == is[column] && jt.telling(column, was[column])
	})
}

func (jt *joinTable) telling(column int, v value.Value) bool {
	return !v.IsNull() && v != jt.usual[column] && v != value.OfInt(0) && v != value.OfText("")
}

// traceByValues follows rows by their primary keys or, where they have none, by all their values.
func (j *joiner) traceByValues(t *compute.Table) {
	jt, columns := j.tables[t], storedColumns(t)
	if len(t.Keys) > 0 && t.Keys[0].Primary {
		columns = t.Keys[0].Uses
	}
	columns = slices.DeleteFunc(slices.Clone(columns), func(column int) bool { return jt.absent[column] })
	index := func(render func(*baseRow) []value.Value) func([]value.Value) *baseRow {
		rows := map[fingerprint][]*baseRow{}
		for _, base := range jt.base {
			sum := j.fingerprint(t, columns, render(base))
			rows[sum] = append(rows[sum], base)
		}
		return func(row []value.Value) (base *baseRow) {
			if sum := j.fingerprint(t, columns, row); len(rows[sum]) > 0 {
				base, rows[sum] = rows[sum][0], rows[sum][1:]
			}
			return base
		}
	}
	find := index(func(base *baseRow) []value.Value { return base.values })
	for handle, row := range t.Scan() {
		if base := find(row); base != nil {
			jt.baseOf[handle], base.kept = base, true
		}
	}
	find = index(func(base *baseRow) []value.Value { return j.based(t, base.values) })
	for _, num := range jt.tuples {
		if tuple := j.State.Load(num); tuple != nil {
			if base := find(j.theirs(t, tuple)); base != nil {
				base.num = num
			}
		}
	}
}
