package compensation

import (
	"encoding/binary"
	"slices"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/replicated/mergetype"
	"github.com/synql-go/synql/triggers"
)

// link is what one of the current row's references comes to.
type link struct {
	null    bool          // a column is NULL, or the condition is not met
	target  Num           // 0 if it is null or dangling
	parents []value.Value // the target's own values, unless they are a local id
	former  Num           // the state's target
	changed bool
	cleared bool // NULL only because its target is absent
}

// resolve finds the parent of the current row.
func (s *sealer) resolve(r *schema.Ref) link {
	values := make([]value.Value, len(r.Columns))
	for i, column := range r.Columns {
		values[i] = s.row[column]
	}
	if slices.ContainsFunc(values, value.Value.IsNull) || !s.Applies(r, func(column int) value.Value { return s.row[column] }) {
		return link{null: true}
	}
	parent := s.Table(r.Parent.Num)
	switch {
	case parent.Gone || slices.ContainsFunc(r.ParentColumns, func(column int) bool { return parent.Missing[column] }):
		return link{target: s.shownAs(parent, r, values), parents: values}
	case r.ToLocalID() && !parent.Rekeyed:
		if id, ok := s.AsID(values[0]); ok {
			return link{target: s.At(parent, id)}
		}
	default:
		if handle, parents := parent.Parent(r, values); parents != nil {
			return link{target: s.At(parent, handle), parents: parents}
		}
	}
	return link{}
}

// shownAs finds a parent by the values it had, when its table cannot be asked.
func (s *sealer) shownAs(parent *compute.Table, r *schema.Ref, values []value.Value) Num {
	key := func(get func(i int) value.Value) string {
		var data []byte
		for i, column := range r.ParentColumns {
			data = value.Append(data, s.Conform(get(i), parent.Columns[column].Affinity))
		}
		return string(data)
	}
	if s.shown[r] == nil {
		s.shown[r] = map[string]Num{}
		for _, num := range s.Placed(parent.Num) {
			if tuple := s.State.Load(num); tuple != nil {
				row := s.Display(parent, tuple)
				s.shown[r][key(func(i int) value.Value { return row[r.ParentColumns[i]] })] = num
			}
		}
	}
	return s.shown[r][key(func(i int) value.Value { return values[i] })]
}

// compare holds one of the current row's references against the state.
func (s *sealer) compare(t *compute.Table, tuple *replicated.Tuple, r *schema.Ref, entries *triggers.Table, row *triggers.Row) link {
	former := s.Target(t, tuple, r)
	if slices.ContainsFunc(r.Uses, func(column int) bool { return t.Missing[column] }) {
		return link{null: former == 0, target: former, former: former}
	}
	l := s.resolve(r)
	if l.former = former; former == 0 {
		l.changed = l.target != 0
		return l
	}
	stoodFor, present := s.Resolve(former)
	switch {
	case l.target != 0 && (l.target == former || l.target == stoodFor):
		l.target = former // a reference to a folded tuple is never rewritten
	case l.null && r.Kind == schema.Clearing && !slices.ContainsFunc(r.Columns, func(column int) bool { return !s.row[column].IsNull() }):
		_, entry := entries.Written(row, r.Columns[0])
		d := s.dead[stoodFor]
		l.cleared = !present || d != nil && !d.undone && d.window.Holds(entry)
		l.changed = !l.cleared
	default:
		l.changed = true
	}
	return l
}

// differs reports whether a column of the current row is other than computing would show.
func (s *sealer) differs(t *compute.Table, tuple *replicated.Tuple, column int) bool {
	if t.Missing[column] {
		return false
	}
	c, have, want := t.Columns[column], s.row[column], s.Field(t, tuple, column)
	for _, r := range t.Refs {
		if s.links[r.Num].cleared && slices.Contains(r.Columns, column) {
			return s.Frozen[c]
		}
	}
	for _, source := range c.Sources {
		switch l := &s.links[source.Num]; {
		case s.Frozen[c] || l.null:
		case l.target != 0 && source.Parent.Columns[source.ParentColumn].Root != nil:
			return false // the id is the target's
		case l.target != 0 && l.parents != nil:
			want = s.Follow(want, l.parents[slices.Index(source.Columns, column)], c, source)
			return have != want && have != s.Conform(want, t.Affinities[column])
		case source.ToLocalID() && have != want:
			have = s.meant(have)
		}
	}
	// A rebuild may have given the column another type.
	return have != want && have != s.Conform(want, t.Affinities[column])
}

// meant undoes the stand-in of a dangling id, in whichever class the column has it.
func (s *sealer) meant(v value.Value) value.Value {
	id, ok := s.AsID(v)
	meant := compute.Meant(value.OfInt(id))
	switch {
	case !ok || meant.N == id:
		return v
	case v.Kind == value.Text:
		return s.Conform(meant, schema.TextAffinity)
	case v.Kind == value.Real:
		return s.Conform(meant, schema.RealAffinity)
	default:
		return meant
	}
}

// write brings a tuple's fields in line with the current row. It reports
// whether something changed that references point at.
func (s *sealer) write(t *compute.Table, tuple *replicated.Tuple, entries *triggers.Table, row *triggers.Row) (referenced bool) {
	fresh := len(tuple.Cells) == 1 && s.Record(tuple.Num).Reason == compute.Unknown
	for _, column := range s.Readded[t] {
		t.Missing[column] = !fresh && !row.Sets(column)
	}
	s.links = s.links[:0]
	for _, r := range t.Refs {
		s.links = append(s.links, s.compare(t, tuple, r, entries, row))
	}
	s.sealed.Add(tuple.Num)
	changed := fresh
	for _, group := range t.Groups {
		differs, time := fresh, int64(0)
		for _, column := range group.Columns {
			differs = differs || s.differs(t, tuple, column)
		}
		if !differs && !slices.ContainsFunc(group.Refs, func(r *schema.Ref) bool { return s.links[r.Num].changed }) {
			continue
		}
		for _, column := range group.Columns {
			written, _ := entries.Written(row, column)
			time, referenced = max(time, written), referenced || t.Columns[column].Referenced
		}
		if time == 0 && (fresh || differs && s.isEdit(t, tuple, group)) {
			time = s.unseenTime(t, group, row, fresh)
		}
		s.writeGroup(t, tuple, group, row, time, fresh)
		changed = true
	}
	for _, column := range s.Readded[t] {
		t.Missing[column] = false
	}
	if changed {
		s.put(tuple)
	}
	// A key can also change by following its own parent, or by being generated.
	return referenced || row.Set != 0 && slices.ContainsFunc(t.Columns, func(c *schema.Column) bool {
		return c.Referenced && (c.Generated != "" || len(c.Sources) > 0)
	})
}

// isEdit reports whether a difference that no trigger saw should count as a write
// of its own time. If not, it comes just after the value that it replaces, and so
// yields to any real edit: it fills in a NULL, or only keeps what the row showed.
func (s *sealer) isEdit(t *compute.Table, tuple *replicated.Tuple, group *schema.Group) bool {
	return slices.ContainsFunc(group.Columns, func(column int) bool {
		return !s.Frozen[t.Columns[column]] && !s.Field(t, tuple, column).IsNull()
	}) || slices.ContainsFunc(group.Refs, func(r *schema.Ref) bool { return s.links[r.Num].changed })
}

func (s *sealer) writeGroup(t *compute.Table, tuple *replicated.Tuple, group *schema.Group, row *triggers.Row, time int64, fresh bool) {
	marked := time
	after := func(names []replicated.Name) {
		if cell := compute.Newest(tuple, names); cell != nil {
			time = max(time, cell.Time+1)
		}
	}
	if !fresh {
		for _, column := range group.Columns {
			after(t.Fields[column])
		}
		for _, r := range group.Refs {
			after(t.RefFields[r.Num])
		}
	}
	if cell := compute.Newest(tuple, t.Fields[group.Columns[0]]); byMigration(marked) && !fresh && cell != nil && s.State.Owns(cell.Writer) && !cell.Migrated() {
		time += authorsLead
	}
	if marked == triggers.SurelyMigrated {
		time = replicated.Yielding(time)
	}
	for _, column := range group.Columns {
		switch v := s.row[column]; {
		case t.Missing[column]:
		case t.Types[column] != nil && (!fresh || t.KeyIdentity):
			s.writeParts(t, tuple, column, row, time, fresh, byMigration(marked))
		default:
			if t.Columns[column].Root != nil {
				v = s.meant(v)
			}
			if fresh {
				s.State.Fill(tuple, t.Fields[column][0], v, time)
			} else {
				s.State.Set(tuple, t.Fields[column][0], "", v, time)
			}
		}
	}
	for _, r := range group.Refs {
		l := &s.links[r.Num]
		if !l.null {
			s.State.Set(tuple, t.RefFields[r.Num][0], "", s.idOf(l.target), time)
		}
		if l.changed {
			s.reach(l.target)
			if r.Kind == schema.Blocking {
				s.reach(l.former)
			}
		}
	}
}

// idOf returns the value of a reference's cell.
func (s *sealer) idOf(num Num) value.Value {
	if id, ok := s.unwritten[num]; ok {
		return id.Value()
	}
	if num > 0 {
		if tuple := s.State.Load(num); tuple != nil {
			return tuple.ID.Value()
		}
	}
	return value.Value{}
}

func (s *sealer) writeParts(t *compute.Table, tuple *replicated.Tuple, column int, row *triggers.Row, time int64, fresh, migrated bool) {
	if !fresh && len(t.Groups) < len(t.Columns) && !s.differs(t, tuple, column) {
		return
	}
	edit := mergetype.Edit{Time: time, Writer: uint64(s.State.Dot().Writer)}
	binary.BigEndian.PutUint64(edit.ID[:], uint64(row.Time))
	if binary.BigEndian.PutUint64(edit.ID[8:], row.Random); row.Random == 0 { // no trigger saw it
		copy(edit.ID[:], replicated.DerivedID(0, value.Append([]byte(s.Epoch.Value().S), s.row[column])).Value().S[6:])
		clear(edit.ID[10:])
	}
	if migrated { // so that a counter takes one replica's difference, and not each one's
		copy(edit.ID[:], replicated.DerivedID(0, []byte(schema.Join(s.Upgrade, tuple.ID.String(), t.ColumnWires[column]))).Value().S)
	}
	for _, part := range t.Types[column].Diff(s.Parts(t, tuple, column), s.row[column], edit) {
		s.State.Set(tuple, t.Fields[column][0], part.Key, part.Value, part.Time)
	}
	if t.Columns[column].Merge == "grow-set" {
		s.sealed.Delete(tuple.Num) // what was removed comes back
	}
}
