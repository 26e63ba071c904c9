package schema

import (
	"maps"
	"slices"
	"strings"
)

// addStatedKeys adds the keys that only the program keeps unique. One of which this replica lacks a column waits for that.
func (m *Model) addStatedKeys(t *Table) (added bool) {
	stated := map[string]string{}
	for _, wire := range t.Wires {
		maps.Copy(stated, m.Settings.Under(StatedKey, wire))
	}
	for _, wires := range slices.Sorted(maps.Keys(stated)) {
		key := &Key{Num: len(t.Keys), Stated: wires}
		for wire := range strings.SplitSeq(wires, "\x00") {
			column := t.byWire(wire)
			if column < 0 || t.IsLocalID(column) || t.Columns[column].Generated != "" {
				key = nil
				break
			}
			key.Uses, key.Terms = append(key.Uses, column), append(key.Terms, Term{Column: column, Collation: t.Columns[column].Collation})
		}
		if key != nil && !t.KeyIdentity {
			key.Name = t.Name + "(" + strings.ReplaceAll(t.Names(key.Uses), ", ", ",") + ")"
			t.Keys, added = append(t.Keys, key), true
		}
	}
	return added
}

// byWire returns the column that has a name on the wire, or -1.
func (t *Table) byWire(wire string) int {
	return slices.IndexFunc(t.Columns, func(c *Column) bool { return slices.Contains(c.Wires, wire) })
}
