package invariant

import (
	"slices"

	"github.com/synql-go/synql/antidote/language"
)

// Pair is two writes that are each valid alone, and could break an invariant together.
type Pair struct {
	Writes [2]Write
	// Per holds, for each write, the columns in which the two rows must agree to offend.
	Per         [2][]*language.Column
	Reservation Reservation
}

// verb is what a write does to a row.
type verb uint8

const (
	insertRow verb = iota
	updateRow
	deleteRow
)

// Write is a kind of write.
type Write struct {
	verb   verb
	Table  *language.Table
	Column *language.Column // of an update
}

func (w Write) String() string {
	switch w.verb {
	case insertRow:
		return "insert into " + w.Table.Name
	case updateRow:
		return "update of " + w.Table.Name + "(" + w.Column.Name + ")"
	default:
		return "delete from " + w.Table.Name
	}
}

// writesOf returns the writes that give a row of t its values in some columns.
func writesOf(t *language.Table, columns []*language.Column) []Write {
	writes := []Write{{verb: insertRow, Table: t}}
	for _, c := range language.Changeable(columns...) {
		writes = append(writes, Write{updateRow, t, c})
	}
	return writes
}

// Reservation is what keeps a pair apart.
type Reservation uint8

const (
	byColumnLock Reservation = iota
	byEscrow
	byPartitionLock
	byMask
	byMultiLevelLock
	byExclusiveLock
)

func (r Reservation) String() string {
	return [...]string{"the row's column locks", "escrow", "a partition lock", "a mask", "a shared-allow / shared-forbid lock", "an exclusive lock"}[r]
}

func (inv *Invariant) addPair(p Pair) {
	same := func(o Pair) bool {
		matches := func(i int) bool {
			return o.Writes[0] == p.Writes[i] && o.Writes[1] == p.Writes[1-i] && slices.Equal(o.Per[0], p.Per[i]) && slices.Equal(o.Per[1], p.Per[1-i])
		}
		return o.Reservation == p.Reservation && (matches(0) || matches(1))
	}
	if !slices.ContainsFunc(inv.Pairs, same) {
		inv.Pairs = append(inv.Pairs, p)
	}
}

// addPairs adds each pair of one of a and one of b.
func (inv *Invariant) addPairs(a, b []Write, per [2][]*language.Column, r Reservation) {
	for _, x := range a {
		for _, y := range b {
			inv.addPair(Pair{[2]Write{x, y}, per, r})
		}
	}
}

// lockTogether puts the writes of some columns of each row in one order.
func (inv *Invariant) lockTogether(t *language.Table, columns []*language.Column) {
	t.LockTogether(columns)
	changeable := language.Changeable(columns...)
	add := func(a, b Write) { inv.addPair(Pair{[2]Write{a, b}, [2][]*language.Column{t.Key, t.Key}, byColumnLock}) }
	for i, c := range changeable {
		for _, other := range changeable[i:] {
			if other != c || c.Modifier == language.Additive {
				add(Write{updateRow, t, c}, Write{updateRow, t, other})
			}
		}
		if c.Modifier == language.Additive {
			add(Write{verb: insertRow, Table: t}, Write{verb: insertRow, Table: t})
		}
	}
}

// mixes reports whether a merge can give the columns values that no one write left.
func mixes(columns ...*language.Column) bool {
	changeable := language.Changeable(columns...)
	return len(changeable) > 1 || len(changeable) == 1 && changeable[0].Modifier == language.Additive
}
