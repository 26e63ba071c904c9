package compensation

import (
	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/triggers"
)

// Allowances are the differences between the tables and the state that a
// migration explains, so that they are not taken for the application's edits.
type Allowances struct {
	// Frozen has the columns whose references the migration ends.
	Frozen map[*schema.Column]bool
	// Readded has the columns that count only in the rows where a statement has set them.
	Readded map[*compute.Table][]int
	// Rewritten has the columns in which a rebuild has changed most values.
	Rewritten map[*schema.Column]bool
	// Spared has the rows that went with a dropped table, and are not deleted.
	Spared *paged.Set[Num]
}

// SealMigrated seals a journal under the model from before a migration. It does not write the tables.
func SealMigrated(e *compute.Engine, context Context, journal triggers.Journal, allowances Allowances) {
	s := newSealer(e, context, journal)
	s.Allowances, s.outdated = allowances, true
	s.seal()
}

// Adoption makes tuples for the rows of tables that had no triggers. Rows are
// added first and written together, since they may refer to each other.
type Adoption struct{ s *sealer }

// NewAdoption starts one, under the engine's model.
func NewAdoption(e *compute.Engine, context Context) *Adoption {
	s := newSealer(e, context, triggers.Journal{})
	s.restoring, s.dangling = false, false
	return &Adoption{s}
}

func (a *Adoption) add(t *compute.Table, row triggers.Row, num Num) {
	a.s.journal.Table(t.Num).Add(row)
	a.s.nums[t] = append(a.s.nums[t], num)
}

// AddFirst adds a row of a new database, in which no id can be taken yet.
func (a *Adoption) AddFirst(t *compute.Table, handle int64, id replicated.ID) {
	row := triggers.Row{At: handle, ID: id, Time: id.Time()}
	a.add(t, row, a.s.placeNew(t, &row))
}

// Add adds a row under an id, or under one of its own if that is zero or taken.
func (a *Adoption) Add(t *compute.Table, handle int64, values []value.Value, id replicated.ID) {
	a.s.row = append(a.s.row[:0], values...)
	row := triggers.Row{At: handle, ID: id, Time: id.Time()}
	num := a.s.create(t, &row)
	a.add(t, row, num)
}

// AddKnown adds a row that has a tuple already, which is to take the row's values.
func (a *Adoption) AddKnown(t *compute.Table, handle int64, num Num) {
	a.add(t, triggers.Row{At: handle, Time: a.s.Modified}, num)
}

// Write writes the fields of the rows that were added, and returns their tuples.
func (a *Adoption) Write() *paged.Set[Num] {
	a.s.writeRows()
	a.s.release()
	return a.s.sealed
}

// Target returns the id of the tuple that a row's reference finds, or NULL.
func (a *Adoption) Target(r *schema.Ref, values []value.Value) value.Value {
	a.s.row = append(a.s.row[:0], values...)
	return a.s.idOf(a.s.resolve(r).target)
}

// Overwrite gives a tuple some groups of a row's columns. The rows that they refer to must have tuples.
func (a *Adoption) Overwrite(t *compute.Table, tuple *replicated.Tuple, row []value.Value, groups []*schema.Group) {
	edited, table := *t, *t.Table
	edited.Table, table.Groups = &table, groups
	a.s.row = append(a.s.row[:0], row...)
	a.s.write(&edited, tuple, a.s.journal.Table(t.Num), &triggers.Row{Time: a.s.Modified, Random: replicated.Random()})
}
