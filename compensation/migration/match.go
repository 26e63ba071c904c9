package migration

import (
	"slices"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// joinTable is how one table's rows match its tuples in a join.
type joinTable struct {
	tuples []Num           // those that are shown
	born   map[int64][]Num // by the id that each was made with, the oldest first
	// pairs has the handles of the rows that have a tuple, and unmatched the rest.
	pairs, unmatched []int64
	// usual has the value that most rows hold in each column, which says little about whether two rows are one.
	usual []value.Value

	base   []*baseRow
	absent []bool
	baseAt map[int64]*baseRow // by its own rowid
	baseOf map[int64]*baseRow // by the handle of the row that it has become
}

// baseRow is a row of the copy that both files began from.
type baseRow struct {
	rowid  int64
	values []value.Value
	num    Num  // the tuple that it has become, or 0
	kept   bool // the joining file still has it
}

// maxPasses bounds how often rows are tried again, because the rows that their keys refer to have been matched.
const maxPasses = 20

func (j *joiner) match() {
	for _, t := range j.Tables {
		j.tables[t], j.Tallies[t.Num] = &joinTable{born: map[int64][]Num{}, unmatched: slices.Collect(t.Handles()), usual: j.usualValues(t)}, &Tally{}
	}
	for tuple := range j.State.All() {
		if t := j.TableOf(tuple); t != nil {
			jt := j.tables[t]
			if born := tuple.Cell(replicated.Born, ""); born != nil && born.Value.Kind == value.Int {
				jt.born[born.Value.N] = append(jt.born[born.Value.N], tuple.Num)
			}
			if j.Record(tuple.Num).Shown() {
				jt.tuples = append(jt.tuples, tuple.Num)
			}
		}
	}
	for _, t := range j.Tables {
		if ids := j.IDs[schema.Fold(t.Name)]; ids != nil {
			j.pairUp(t, func(handle int64) Num {
				if num := j.State.Find(ids[handle]); int64(j.Record(num).Table) == t.Num {
					return num
				}
				return 0
			})
		}
		if j.Base != nil {
			j.matchBase(t)
		}
	}
	for pass, found := 0, true; found && pass < maxPasses; pass++ {
		found = false
		for _, t := range j.Tables {
			for _, find := range []func(*compute.Table) func(int64) Num{j.byKey, j.byContent, j.byID} {
				found = j.pairUp(t, find(t)) || found
			}
		}
		// Only a reference to a later table, or to the table itself, can have waited.
		found = found && slices.ContainsFunc(j.Tables, func(t *compute.Table) bool {
			return slices.ContainsFunc(t.Refs, func(r *schema.Ref) bool {
				return slices.Index(j.Model.Tables, r.Parent) >= slices.Index(j.Model.Tables, t.Table)
			})
		})
	}
}

// pairUp gives each unmatched row the tuple that find returns for it, if that is free, and reports whether any got one.
func (j *joiner) pairUp(t *compute.Table, find func(handle int64) Num) (found bool) {
	jt := j.tables[t]
	if find == nil {
		return false
	}
	jt.unmatched = slices.DeleteFunc(jt.unmatched, func(handle int64) bool {
		if j.row = t.Read(handle, j.row); j.row == nil {
			return true
		}
		num := find(handle)
		if !j.free(num) {
			return false
		}
		j.Place(t, num, handle)
		jt.pairs, found = append(jt.pairs, handle), true
		return true
	})
	return found
}

func (j *joiner) free(num Num) bool {
	return num != 0 && j.Record(num).Shown() && !j.Record(num).Placed
}

func (j *joiner) byKey(t *compute.Table) func(int64) Num {
	if len(t.Keys) == 0 {
		return nil
	}
	return func(int64) Num {
		for _, key := range j.KeysOf(t, j.row) {
			if holders := slices.DeleteFunc(j.Holders(t, key), func(num Num) bool { return !j.free(num) }); len(holders) > 0 {
				return holders[0]
			}
		}
		return 0
	}
}

// byContent is for a table whose rowids mean nothing, and which VACUUM may have renumbered.
func (j *joiner) byContent(t *compute.Table) func(int64) Num {
	if !t.HiddenRowid() || len(j.tables[t].unmatched) == 0 {
		return nil
	}
	columns, equal := storedColumns(t), map[fingerprint][]Num{}
	for _, num := range j.tables[t].tuples {
		if tuple := j.State.Load(num); j.free(num) && tuple != nil {
			sum := j.fingerprint(t, columns, j.theirs(t, tuple))
			equal[sum] = append(equal[sum], num)
		}
	}
	return func(int64) Num {
		sum := j.fingerprint(t, columns, j.ours(t, j.row))
		if len(equal[sum]) == 0 {
			return 0
		}
		num := equal[sum][0]
		equal[sum] = equal[sum][1:]
		return num
	}
}

func (j *joiner) byID(t *compute.Table) func(int64) Num {
	jt, columns := j.tables[t], storedColumns(t)
	if !t.Numbered() || t.PrimaryKey() != nil && t.HiddenRowid() {
		return nil
	}
	return func(handle int64) Num {
		ours := j.ours(t, j.row)
		for _, num := range jt.born[handle] {
			if tuple := j.State.Load(num); j.free(num) && tuple != nil && !jt.claimed(handle, num) && jt.alike(columns, ours, j.theirs(t, tuple)) {
				return num
			}
		}
		return 0
	}
}

// claimed reports whether the base shows a row and a tuple of one id to have different origins.
func (jt *joinTable) claimed(handle int64, num Num) bool {
	base := jt.baseAt[handle]
	return base != nil && (base.num == num) != (jt.baseOf[handle] == base)
}

// alike reports whether most values of two rows agree, and not only those that nearly every row has.
func (jt *joinTable) alike(columns []int, ours, theirs []value.Value) bool {
	var same, telling, different int
	for _, column := range columns {
		switch v := ours[column]; {
		case v != theirs[column]:
			different++
		case !jt.telling(column, v):
			same++
		default:
			same, telling = same+1, telling+1
		}
	}
	// With a base, a row that is not in it is new on both sides.
	return different == 0 || jt.base == nil && same > different && telling >= different
}

func (j *joiner) usualValues(t *compute.Table) []value.Value {
	const fewest = 2
	usual, rows := make([]value.Value, len(t.Columns)), 0
	counts := make([]map[value.Value]int, len(t.Columns))
	for _, row := range t.Scan() {
		for column, v := range row {
			if counts[column] == nil {
				counts[column] = map[value.Value]int{}
			}
			if counts[column][v]++; t.Columns[column].Root == nil && counts[column][v] > counts[column][usual[column]] {
				usual[column] = v
			}
		}
		if rows++; rows == sampleRows {
			break
		}
	}
	for column, v := range usual {
		if rows < fewest || counts[column][v]*2 <= rows {
			usual[column] = value.Value{}
		}
	}
	return usual
}

func storedColumns(t *compute.Table) (columns []int) {
	for _, group := range t.Groups {
		columns = append(columns, group.Columns...)
	}
	return columns
}

// A row of each of the three files is compared with the tuple in place of each id that it refers to.

func tupleValue(num Num) value.Value {
	return value.Value{Kind: value.Blob, S: "\x00tuple " + value.OfInt(int64(num)).String()}
}

func (j *joiner) theirs(t *compute.Table, tuple *replicated.Tuple) []value.Value {
	row := j.Display(t, tuple)
	for column, c := range t.Columns {
		for _, source := range c.Sources {
			if target := j.Target(t, tuple, source.Ref); c.Root != nil && target > 0 {
				if target, present := j.Resolve(target); present {
					row[column] = tupleValue(j.rootOf(source, target))
				}
			}
		}
	}
	return row
}

// rootOf follows a reference to an id that is itself a reference.
func (j *joiner) rootOf(source schema.Source, num Num) Num {
	for range maxPasses {
		tuple, t := j.Load(num)
		if t == nil || t.IsLocalID(source.ParentColumn) || len(t.Columns[source.ParentColumn].Sources) == 0 {
			break
		}
		source = t.Columns[source.ParentColumn].Sources[0]
		num, _ = j.Resolve(j.Target(t, tuple, source.Ref))
	}
	return num
}

func (j *joiner) translated(t *compute.Table, row []value.Value, find func(root *compute.Table, id int64) Num) []value.Value {
	out := slices.Clone(row)
	for column, c := range t.Columns {
		for _, source := range c.Sources {
			root := source.Parent.Columns[source.ParentColumn].Root
			if id, ok := j.AsID(row[column]); ok && root != nil && j.Applies(source.Ref, func(i int) value.Value { return row[i] }) {
				if num := find(j.Table(root.Num), id); num != 0 {
					out[column] = tupleValue(num)
				}
			}
		}
	}
	return out
}

func (j *joiner) ours(t *compute.Table, row []value.Value) []value.Value {
	return j.translated(t, row, j.At)
}

func (j *joiner) based(t *compute.Table, row []value.Value) []value.Value {
	return j.translated(t, row, func(root *compute.Table, id int64) Num {
		if base := j.tables[root].baseAt[id]; base != nil {
			return base.num
		}
		return 0
	})
}
