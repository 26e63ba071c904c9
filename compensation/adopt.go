package compensation

import (
	"cmp"
	"slices"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/triggers"
)

// Migration is a change of the schema or of the settings.
type Migration struct {
	From, To *schema.Model
	// Intact has the tables whose triggers are all there.
	Intact map[int64]bool
	// Altered is set if the application has changed the schema.
	Altered bool
	// First is set at init, when no other replica can have found the same rows.
	First bool
}

// Migrate seals the application's writes under the old model, takes in what the
// new one adds, and brings the tables in line with it. That last step marks nothing.
func Migrate(e *compute.Engine, context Context, m Migration) error {
	if _, err := compute.Supports(e.Conn, m.To); err != nil {
		return err
	}
	if err := e.Use(m.From, m.To.Layout); err != nil {
		return err
	}
	journal := readJournal(e)
	old := newSealer(e, context, journal)
	old.freeze(m.To)
	for _, t := range e.Tables {
		if !t.Gone {
			old.rescan(t, m.Intact[t.Num])
		}
		if !t.Gone && m.Altered && m.Intact[t.Num] {
			old.findReadded(t)
		}
	}
	for _, t := range e.Tables {
		old.spareCascades(t)
	}
	old.seal()
	for _, t := range e.Tables {
		for _, num := range e.Placed(t.Num) {
			if !t.Gone {
				break
			}
			e.Unplace(t.Num, num)
		}
	}

	if err := e.Use(m.To, m.To.Layout); err != nil {
		return err
	}
	s := newSealer(e, context, triggers.Journal{})
	s.restoring, s.dangling = false, false
	for _, t := range e.Tables {
		if m.From.ByNum(t.Num) == nil {
			s.adoptRows(t, m)
		}
	}
	s.writeRows()
	for _, t := range e.Tables {
		if former := m.From.ByNum(t.Num); former != nil {
			s.adoptColumns(t, former, journal.Table(t.Num))
		}
	}
	if s.release(); m.First {
		e.Compute()
		for num := range s.sealed.All() {
			if r := e.Record(num); !r.Shown() {
				tuple, t := e.Load(num)
				return &schema.Refusal{Table: t.Name, Why: "a row already fails " + cmp.Or(e.Judge(t, tuple).Fault, "a constraint"), Or: "mend the row"}
			}
		}
		clear(e.Stale)
	} else {
		e.Reset()
	}
	e.Apply()
	return e.Conn.Err()
}

// adoptRows gives tuples to the rows of a table that had no triggers.
func (s *sealer) adoptRows(t *compute.Table, m Migration) {
	entries := s.journal.Table(t.Num)
	var nums []Num
	if m.First && !t.KeyIdentity {
		ms := s.Created.Time() / 1000
		for handle := range t.Handles() {
			id := replicated.NewID(ms, s.Created.Lo>>32+uint64(t.Num), uint32(len(nums)))
			nums = append(nums, s.placeNew(t, entries.Add(triggers.Row{At: handle, ID: id, Time: id.Time()})))
		}
		s.nums[t] = nums
		return
	}
	columns, remembered := matchColumns(t), map[fingerprint][]Num{}
	if m.From.Layout.ByNum(t.Num) != nil && !t.Empty() { // it was dropped, and is back with rows
		for tuple := range s.State.All() {
			if s.TableOf(tuple) == t && s.Record(tuple.Num).Remembered && (!tuple.Marked() || s.Record(tuple.Num).Outdated) {
				mine := s.fingerprint(t, columns, s.Display(t, tuple))
				remembered[mine] = append(remembered[mine], tuple.Num)
			}
		}
	}
	for handle := range t.Handles() {
		if s.row = t.Read(handle, s.row); s.row == nil {
			continue
		}
		row := triggers.Row{At: handle}
		mine := s.fingerprint(t, columns, s.row)
		if known := remembered[mine]; len(known) > 0 {
			if remembered[mine], row.Time = known[1:], s.Modified; s.Record(known[0]).Outdated {
				s.yieldTo(t, known[0])
			} else {
				nums = append(nums, known[0])
				entries.Add(row)
			}
			s.Place(t, known[0], handle)
			continue
		}
		if len(t.Refs) == 0 && !t.KeyIdentity {
			// Each replica's migration puts the same rows in a new table; they are not to double.
			row.ID = replicated.DerivedID(s.Created.Time()/1000, s.content(t, handle))
			row.Time = row.ID.Time()
			if twin := s.State.Find(row.ID); twin != 0 && !s.Record(twin).Remembered {
				s.Place(t, twin, handle)
				continue
			}
		}
		nums = append(nums, s.create(t, &row))
		entries.Add(row)
	}
	s.nums[t] = nums
}

// yieldTo lists where the current row differs from a tuple that changed while its table was away.
func (s *sealer) yieldTo(t *compute.Table, num Num) {
	tuple := s.State.Load(num)
	if tuple == nil {
		return
	}
	for column, v := range s.Display(t, tuple) {
		if c := t.Columns[column]; v != s.row[column] && c.Generated == "" && c.Root == nil {
			s.State.LoseField(tuple, replicated.Cell{Name: t.Fields[column][0], Stamp: &replicated.Stamp{Time: s.Modified}, Value: s.row[column]})
		}
	}
}

// adoptColumns takes in the values of a table's new columns, and the targets of its new references.
func (s *sealer) adoptColumns(t *compute.Table, former *schema.Table, entries *triggers.Table) {
	var columns []int
	for _, group := range t.Groups {
		for _, column := range group.Columns {
			switch at := slices.Index(former.ColumnWires, t.ColumnWires[column]); {
			case at >= 0 && former.IsLocalID(at):
				s.adoptIDs(t, column)
			case at < 0 || former.Columns[at].Generated != "":
				columns = append(columns, column)
			}
		}
	}
	refs := slices.DeleteFunc(slices.Clone(t.Refs), func(r *schema.Ref) bool { return slices.ContainsFunc(former.Refs, sameRef(r)) })
	if len(columns)+len(refs) == 0 {
		return
	}
	timeOf, backfills := s.newColumnTimes(entries), map[int]backfill{}
	for _, column := range columns {
		backfills[column] = s.backfillOf(t, column)
	}
	for handle, num := range s.Placed(t.Num) {
		tuple := s.State.Load(num)
		if s.row = t.Read(handle, s.row); s.row == nil || tuple == nil {
			continue
		}
		row, _ := entries.Find(handle)
		changed := false
		for _, column := range columns {
			v := s.row[column]
			if v != s.Field(t, tuple, column) && v != s.Conform(s.Default(t, tuple, column), t.Columns[column].Affinity) {
				s.State.Offer(tuple, t.Fields[column][0], v, backfills[column].rank(v, timeOf(row), compute.Newest(tuple, t.Fields[column])))
				changed = true
			}
		}
		for _, r := range refs {
			changed = s.adoptRef(t, tuple, r) || changed
		}
		if changed {
			s.State.Put(tuple)
		}
	}
}

// adoptIDs makes the ids of a column that was a local id the ids everywhere,
// unless another replica has done so. All are written, under one stamp, since a
// mix of two replicas' numberings would collide.
func (s *sealer) adoptIDs(t *compute.Table, column int) {
	for handle, num := range s.Placed(t.Num) {
		tuple := s.State.Load(num)
		if s.row = t.Read(handle, s.row); s.row != nil && tuple != nil && compute.Newest(tuple, t.Fields[column]) == nil {
			s.State.Set(tuple, t.Fields[column][0], "", s.row[column], replicated.BackfillTime(s.Modified))
			s.State.Put(tuple)
		}
	}
}

// newColumnTimes tells a backfill from an edit of a column that had no trigger
// of its own: a backfill is a row's only update, made to all rows or many at once.
func (s *sealer) newColumnTimes(entries *triggers.Table) func(*triggers.Row) int64 {
	together, all := map[int64]int{}, true
	for _, row := range entries.Rows.All() {
		if !row.Deleted {
			together[row.Time]++
			all = all && row.Writes > 0
		}
	}
	return func(row *triggers.Row) int64 {
		switch {
		case row == nil:
			return replicated.BackfillTime(s.Modified)
		case row.Existed && (row.Writes == 0 || row.Writes == 1 && (all || together[row.Time] > 1)):
			return replicated.BackfillTime(row.Time)
		default:
			return max(row.Time, replicated.BackfillTime(s.Modified))
		}
	}
}

// adoptRef records the target of values that the state holds without one.
func (s *sealer) adoptRef(t *compute.Table, tuple *replicated.Tuple, r *schema.Ref) bool {
	if slices.ContainsFunc(r.Uses, func(column int) bool { return s.row[column] != s.Field(t, tuple, column) }) {
		return false
	}
	target := s.idOf(s.resolve(r).target)
	if target == (value.Value{}) {
		return false
	}
	// It has the time of the values it explains, so that a later write ends it.
	// Their author knows best what they meant.
	time, author := int64(0), false
	for _, column := range r.Uses {
		if cell := compute.Newest(tuple, t.Fields[column]); cell != nil {
			if time = max(time, cell.Time); s.State.Owns(cell.Writer) {
				time, author = max(time, cell.Time+1), true
			}
		}
	}
	if held := s.TargetCell(t, tuple, r); held != nil && (!author || held.Time >= time || s.State.Owns(held.Writer)) {
		return false
	}
	s.State.Set(tuple, t.RefFields[r.Num][0], "", target, time)
	return true
}
