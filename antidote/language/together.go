package language

import "slices"

// LockFields locks together the columns that a merge takes from one write, if anything
// relies on one of them. It reports whether that added a lock.
//
// The columns of a foreign key or a CHECK replicate as one field. So an update of y
// in the key (x, y) also writes the x that it saw, over any other that it did not.
func (t *Table) LockFields() (added bool) {
	for _, field := range t.fields() {
		// A merge type's parts are written only where they change.
		field = slices.DeleteFunc(field, func(c *Column) bool { return c.InKey || c.Modifier > LWW || !slices.Contains(t.Columns, c) })
		if len(field) < 2 || !slices.ContainsFunc(field, t.reliesOn) {
			continue
		}
		for _, c := range field {
			added = added || slices.ContainsFunc(field, func(other *Column) bool { return !slices.Contains(c.Locks, other) })
		}
		t.LockTogether(field)
	}
	return added
}

func (t *Table) reliesOn(c *Column) bool {
	return len(c.Locks) > 0 || c.Watched ||
		slices.ContainsFunc(t.Indexes, func(ix *Index) bool { return ix.Unique && slices.Contains(ix.Changeable(), c) })
}

// fields returns the sets of stored columns that keys and CHECKs join, directly or through others.
func (t *Table) fields() (fields [][]*Column) {
	sets := slices.Clone(t.checks)
	for _, r := range t.References {
		sets = append(sets, r.From)
	}
	for _, set := range sets {
		joined := stored(set)
		fields = slices.DeleteFunc(fields, func(field []*Column) bool {
			meets := slices.ContainsFunc(field, func(c *Column) bool { return slices.Contains(joined, c) })
			if meets {
				joined = stored(slices.Concat(joined, field))
			}
			return meets
		})
		fields = append(fields, joined)
	}
	return fields
}
