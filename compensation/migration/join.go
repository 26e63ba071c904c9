package migration

import (
	"slices"

	"github.com/synql-go/synql/compensation"
	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/replicated/mergetype"
)

// Join is a migration in which the state is another file's, and no row has a tuple yet.
type Join struct {
	// Base, if set, returns a table's rows in the copy that both files began from, by rowid, or nil.
	// A column that the copy lacks is as absent says.
	Base func(t *schema.Table) (rows map[int64][]value.Value, absent []bool)
	// IDs has the ids that rows had in the file's former database, by folded table and rowid. New tuples
	// keep them, so that the rows of that database's other replicas are known when those join too.
	IDs map[string]map[int64]replicated.ID
	// Tallies has what became of each table's rows.
	Tallies map[int64]*Tally
}

// Tally counts rows of one table.
type Tally struct {
	// Matched were in both files. Given were only in the joining one, and Taken only in the other.
	Matched, Given, Taken int
	// Updated had edits of the joining file that stand, and Lost values of it that did not.
	Updated, Lost int
	// Deleted were deleted in one file, and unchanged in the other.
	Deleted int
}

// JoinTime is the time of a value that lost in a join.
const JoinTime = 3

type joiner struct {
	*migrator
	*Join
	adoption *compensation.Adoption
	tables   map[*compute.Table]*joinTable
	// going has the tuples whose rows one side has deleted, and the other has left alone.
	going *paged.Set[Num]
}

// join gives each row a tuple, and returns the new ones.
func (m *migrator) join(join *Join) *paged.Set[Num] {
	m.Reset()
	j := &joiner{migrator: m, Join: join, tables: map[*compute.Table]*joinTable{}, going: &paged.Set[Num]{}}
	j.Tallies = map[int64]*Tally{}
	j.match()
	j.adoption = compensation.NewAdoption(m.Engine, m.Context)
	for _, t := range m.Tables {
		j.addUnmatched(t)
	}
	adopted := j.adoption.Write()
	j.adoption = compensation.NewAdoption(m.Engine, m.Context)
	for _, t := range m.Tables {
		for _, pair := range j.tables[t].pairs {
			j.reconcile(t, pair)
		}
		j.findDeleted(t)
	}
	j.delete()
	for _, t := range m.Tables {
		for _, num := range j.tables[t].tuples {
			if !m.Record(num).Placed && !j.going.Has(num) {
				j.Tallies[t.Num].Taken++
			}
		}
	}
	return adopted
}

func (j *joiner) addUnmatched(t *compute.Table) {
	jt := j.tables[t]
	for _, handle := range jt.unmatched {
		if j.row = t.Read(handle, j.row); j.row == nil {
			continue
		}
		j.adoption.Add(t, handle, j.row, j.IDs[schema.Fold(t.Name)][handle])
		// The other side has deleted it, and here it is as it was.
		if base := jt.baseOf[handle]; base != nil && base.num == 0 && !slices.ContainsFunc(t.Groups, func(g *schema.Group) bool { return jt.edited(g, j.row, base) }) {
			j.going.Add(j.At(t, handle))
		} else {
			j.Tallies[t.Num].Given++
		}
	}
}

// edited reports whether the joining file has changed a group of columns since the base.
func (jt *joinTable) edited(group *schema.Group, row []value.Value, base *baseRow) bool {
	return slices.ContainsFunc(group.Columns, func(column int) bool { return !jt.absent[column] && row[column] != base.values[column] })
}

// reconcile decides each value in which a matched row differs from its tuple.
func (j *joiner) reconcile(t *compute.Table, handle int64) {
	jt, tally, tuple := j.tables[t], j.Tallies[t.Num], j.State.Load(j.At(t, handle))
	if j.row = t.Read(handle, j.row); j.row == nil || tuple == nil {
		return
	}
	tally.Matched++
	ours, theirs, base := j.ours(t, j.row), j.theirs(t, tuple), jt.baseOf[handle]
	var stand []*schema.Group
	for _, group := range t.Groups {
		known := slices.ContainsFunc(group.Columns, func(column int) bool {
			return len(tuple.Field(t.Fields[column][0])) > 0 || compute.Newest(tuple, t.Fields[column]) != nil
		})
		based := base != nil && !slices.ContainsFunc(group.Columns, func(column int) bool { return jt.absent[column] })
		first := group.Columns[0]
		switch {
		case based && !jt.edited(group, j.row, base):
		case based && t.Columns[first].Merge == "counter" && addUp(&j.row[first], theirs[first], base.values[first]):
			stand = append(stand, group)
		case agree(group, ours, theirs):
		case !known, based && agree(group, j.based(t, base.values), theirs):
			stand = append(stand, group)
		default:
			for _, column := range group.Columns {
				if ours[column] != theirs[column] {
					j.State.LoseField(tuple, replicated.Cell{Name: t.Fields[column][0], Stamp: &replicated.Stamp{Time: JoinTime}, Value: j.row[column]})
					tally.Lost++
				}
			}
		}
	}
	if len(stand) > 0 {
		j.adoption.Overwrite(t, tuple, j.row, stand)
		tally.Updated++
	}
}

// addUp adds to our value of a counter what the other side has added since the base, if all are numbers.
func addUp(ours *value.Value, theirs, base value.Value) bool {
	sum, ok := mergetype.Moved(*ours, base, theirs)
	if ok {
		*ours = sum
	}
	return ok
}

func agree(group *schema.Group, one, other []value.Value) bool {
	return !slices.ContainsFunc(group.Columns, func(column int) bool { return one[column] != other[column] })
}

// findDeleted notes the tuples whose rows the joining file has deleted since the base, unless the other has edited them.
func (j *joiner) findDeleted(t *compute.Table) {
	jt := j.tables[t]
	for _, base := range jt.base {
		tuple := j.State.Load(base.num)
		if base.kept || tuple == nil || j.Record(base.num).Placed {
			continue
		}
		was, theirs := j.based(t, base.values), j.theirs(t, tuple)
		if !slices.ContainsFunc(t.Groups, func(g *schema.Group) bool { return !jt.absent[g.Columns[0]] && !agree(g, was, theirs) }) {
			j.going.Add(base.num)
		}
	}
}

// delete marks the tuples that are going, but for those that a row which stays refers to.
func (j *joiner) delete() {
	var staying []Num
	for num := range j.going.All() {
		if slices.ContainsFunc(j.Children(num), func(child Num) bool {
			r := j.Record(child)
			return !j.going.Has(child) && (r.Placed || r.Shown()) && slices.Contains(j.needs(child), num)
		}) {
			staying = append(staying, num)
		}
	}
	for ; len(staying) > 0; staying = staying[1:] {
		if j.going.Has(staying[0]) {
			j.going.Delete(staying[0])
			staying = append(staying, j.needs(staying[0])...)
		}
	}
	for num := range j.going.All() {
		if tuple, t := j.Load(num); t != nil {
			j.State.Mark(tuple, true)
			j.State.Put(tuple)
			j.Tallies[t.Num].Deleted++
		}
	}
}

// needs returns the tuples that one refers to.
func (j *joiner) needs(num Num) (targets []Num) {
	if tuple, t := j.Load(num); t != nil {
		for _, edge := range j.Edges(t, tuple) {
			targets = append(targets, edge.To)
		}
	}
	return targets
}
