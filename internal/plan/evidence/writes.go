package evidence

import (
	"maps"
	"slices"
	"sort"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/triggers"
)

// Writes is what one journal says of the columns that are not settled. It names
// tables and columns as on the wire, so that it holds across a migration.
type Writes struct {
	list    []write
	made    map[string][]insert
	deleted map[string]*paged.Set[int64]
}

// write is a positive number that a statement put in a column.
type write struct {
	table, column string
	number        int64
	handle        int64
	at            replicated.ID // orders it among the inserts
	row           map[string]value.Value
}

type insert struct {
	at     replicated.ID
	handle int64
}

const (
	// watchedRows is how many rows of each table are read in one seal, and watchedInserts how many new ones are remembered.
	watchedRows, watchedInserts = 200, 5000
	// justMade is for how many microseconds a row of an earlier seal counts as just made.
	justMade = 5e6
	// strayShare is how many good values outweigh one that was written and is no id.
	strayShare = 4
	// rivalSights is the points from sights of another table that contradict a reference whose own table was never sighted.
	rivalSights = 3
)

// position orders the entries of journals, by their time in microseconds and their number.
func position(time int64, entry int32) replicated.ID {
	return replicated.NewID(time/1000, 0, uint32(entry))
}

// Observe reads the rows of a journal that is about to be sealed.
func Observe(e *compute.Engine, journal triggers.Journal) *Writes {
	s := New(e.Conn, e.Model)
	w := &Writes{made: map[string][]insert{}, deleted: map[string]*paged.Set[int64]{}}
	for _, t := range e.Tables {
		entries := journal[t.Num]
		if entries == nil || t.Gone {
			continue
		}
		columns := s.watched(t.Table)
		w.deleted[t.Wire] = &paged.Set[int64]{}
		for i, row := range entries.Rows.All() {
			switch {
			case row.Deleted:
				w.deleted[t.Wire].Add(row.At)
			case row.ID != replicated.ID{} && i < watchedInserts:
				w.made[t.Wire] = append(w.made[t.Wire], insert{position(row.ID.Time(), row.Entry), row.At})
			}
			if !row.Deleted && i < watchedRows && slices.ContainsFunc(columns, row.Sets) {
				w.read(e, t, entries, row, columns)
			}
		}
		slices.SortFunc(w.made[t.Wire], func(a, b insert) int { return a.at.Compare(b.at) })
	}
	return w
}

// watched returns the columns of a table that are open, or are references only by inference.
func (s *Scale) watched(t *schema.Table) (columns []int) {
	for column := range t.Columns {
		if s.open(t, column) || slices.ContainsFunc(t.Refs, func(r *schema.Ref) bool { return r.Columns[0] == column && Inferred(s.model, r) != "" }) {
			columns = append(columns, column)
		}
	}
	return columns
}

func (w *Writes) read(e *compute.Engine, t *compute.Table, entries *triggers.Table, row *triggers.Row, columns []int) {
	values := t.Read(row.At, nil)
	var before []value.Value
	byWire := map[string]value.Value{}
	for _, column := range columns {
		if values == nil {
			return
		}
		number, ok := asNumber(values[column])
		if !ok || number <= 0 || !row.Sets(column) {
			continue
		}
		if tuple := e.State.Load(e.At(t, row.From)); before == nil && row.Existed && tuple != nil {
			before = e.Display(t, tuple)
		}
		if before != nil && before[column] == values[column] {
			continue
		}
		at := position(row.ID.Time(), row.Entry)
		if time, entry := entries.Written(row, column); entry != 0 {
			at = position(time, entry)
		}
		for i := len(byWire); i < len(values); i++ {
			byWire[t.ColumnWires[i]] = values[i]
		}
		w.list = append(w.list, write{t.Wire, t.ColumnWires[column], number, row.At, at, byWire})
	}
}

// Learn adds sealed writes to the tally, and returns the settings that change because of them: "" removes one.
func (s *Scale) Learn(w *Writes) schema.Settings {
	bySubject := map[Subject][]write{}
	var subjects []Subject
	typeColumns := map[Subject]int{}
	for _, wrote := range w.list {
		subject, ok := s.subjectOf(wrote, typeColumns)
		if !ok {
			continue
		}
		if bySubject[subject] == nil {
			subjects = append(subjects, subject)
		}
		bySubject[subject] = append(bySubject[subject], wrote)
		s.sight(w, subject, wrote)
	}
	next := maps.Clone(s.model.Settings)
	for _, subject := range subjects {
		if r := subject.ref(); r == nil {
			s.reconsider(w, subject, bySubject[subject], next)
		} else if Inferred(s.model, r) != "" && s.contradicted(w, subject, r.Parent, bySubject[subject]) {
			next.Unstate(subject.Table.Wire, subject.Table.ColumnWires[subject.Column], r.Parent.Wire)
			next[subject.key(schema.Withdrawn, r.Parent.Wire)] = schema.Yes
			delete(s.tally.edit(subject).Sights, r.Parent.Wire)
		}
	}
	s.rememberMade(w)
	s.storeTally()
	return next.Since(s.model.Settings)
}

func (s *Scale) subjectOf(wrote write, typeColumns map[Subject]int) (Subject, bool) {
	at := slices.IndexFunc(s.model.Tables, func(t *schema.Table) bool { return t.Wire == wrote.table })
	if at < 0 {
		return Subject{}, false
	}
	t := s.model.Tables[at]
	subject := Subject{t, slices.Index(t.ColumnWires, wrote.column), -1, ""}
	if subject.Column < 0 || subject.ref() != nil {
		return subject, subject.Column >= 0
	}
	when, known := typeColumns[subject]
	if !known {
		when = s.typeColumn(t, subject.Column)
		typeColumns[subject] = when
	}
	ok := s.open(t, subject.Column)
	if subject.When = when; when >= 0 && ok {
		subject.Is, ok = asType(wrote.row[t.ColumnWires[when]])
	}
	return subject, ok
}

// sight holds a write against the row that each table had just been given.
func (s *Scale) sight(w *Writes, subject Subject, wrote write) {
	var (
		t       = subject.Table
		nearest *sights
		latest  replicated.ID
	)
	for _, parent := range s.parents() {
		made, ok := s.madeBefore(w, parent.Wire, wrote.at)
		id := made.handle
		// SQLite skips no rowid, so the program has chosen this one.
		chosen := subject.Column == t.Alias && !t.Autoincrement && wrote.number > 1 && !s.has(t, wrote.number-1) &&
			!w.deleted[t.Wire].Has(wrote.number-1) && slices.ContainsFunc(w.made[parent.Wire], func(i insert) bool { return i.handle == wrote.number })
		if chosen {
			id, ok = wrote.number, true
		}
		seen := s.tally.of(subject).Sights[parent.Wire]
		taken := id == wrote.number && !slices.ContainsFunc(t.Refs, func(r *schema.Ref) bool {
			// Another column has the job of naming that row.
			return r.Parent == parent.Table && r.Columns[0] != subject.Column && wrote.row[t.ColumnWires[r.Columns[0]]] == value.OfInt(id)
		})
		if !ok || seen == nil && !taken || subject.Column == t.Alias && parent.Table == t {
			continue
		}
		if seen == nil {
			seen = &sights{}
			s.tally.edit(subject).Sights[parent.Wire] = seen
		}
		const small = 5 // a rating or a code is often as much
		// A count would have gone on by one.
		jumped := seen.Taken && id > seen.Last+1 && id >= small
		if seen.Last != id {
			seen.Chances, seen.Last, seen.Taken = seen.Chances+1, id, false
		}
		if taken && !seen.Taken && (chosen || jumped || id > small && max(id-wrote.handle, wrote.handle-id) > 1) {
			seen.Telling++
		} else if taken && !seen.Taken {
			seen.Slight++
		}
		if taken && !seen.Taken && (nearest == nil || made.at.Compare(latest) > 0) {
			nearest, latest = seen, made.at
		}
		seen.Taken = seen.Taken || taken
	}
	if nearest != nil && subject.When < 0 { // beside a type column, rows of several tables are made first
		nearest.Nearest++
	}
}

// madeBefore returns the last row that a table got before a write.
func (s *Scale) madeBefore(w *Writes, table string, at replicated.ID) (insert, bool) {
	inserts := w.made[table]
	if i := sort.Search(len(inserts), func(i int) bool { return inserts[i].at.Compare(at) >= 0 }); i > 0 {
		return inserts[i-1], true
	}
	earlier, ok := s.tally.Made[table]
	return insert{position(earlier.Time, 0), earlier.ID}, ok && at.Time()-earlier.Time < justMade
}

func (s *Scale) rememberMade(w *Writes) {
	if s.tally.Made == nil {
		s.tally.Made = map[string]made{}
	}
	newest := int64(0)
	for table, inserts := range w.made {
		if len(inserts) > 0 {
			last := inserts[len(inserts)-1]
			s.tally.Made[table], newest = made{last.handle, last.at.Time()}, max(newest, last.at.Time())
		}
	}
	maps.DeleteFunc(s.tally.Made, func(_ string, m made) bool { return newest-m.Time > justMade })
}

// noteMisses adds to the tally the written numbers that are no ids of a table, and reports whether there were any.
func (s *Scale) noteMisses(w *Writes, subject Subject, parent *schema.Table, writes []write) (missed bool) {
	for _, wrote := range writes {
		if s.has(parent, wrote.number) || w.deleted[parent.Wire].Has(wrote.number) {
			continue
		}
		h := s.tally.edit(subject)
		if known := h.Missed[parent.Wire]; len(known) < maxMissed && !slices.Contains(known, wrote.number) {
			h.Missed[parent.Wire] = append(known, wrote.number)
		}
		missed = true
	}
	return missed
}

// reconsider makes an undecided subject a reference, if the evidence now suffices.
func (s *Scale) reconsider(w *Writes, subject Subject, writes []write, settings schema.Settings) {
	f := s.Weigh(subject, false)
	if f.Verdict == Plain || f.Cases[0].Points <= saysID+severalIDs && f.Cases[0].missed == 0 {
		return
	}
	if !s.noteMisses(w, subject, f.Cases[0].Parent, writes) && f.Verdict == Reference {
		f.Infer(settings)
	}
}

// contradicted reports whether writes show that an inferred reference is none, or is one to another table.
// Orphans that a delete left behind show nothing, so only what was written counts against it.
func (s *Scale) contradicted(w *Writes, subject Subject, parent *schema.Table, writes []write) bool {
	missed, h := s.noteMisses(w, subject, parent, writes), s.tally.of(subject)
	if !missed && (h.Sights[parent.Wire] != nil || len(h.Sights) == 0) {
		return false
	}
	own := &Case{Parent: parent}
	for _, p := range s.parents() {
		if p.Table == parent {
			s.byStructure(own, subject, p)
		}
	}
	for _, n := range s.sample(subject).numbers {
		if s.has(parent, n) {
			own.found++
		}
	}
	if misses := len(h.Missed[parent.Wire]); missed {
		// One stray among good values is a stale id or a mark for "none", and withdrawing would change those.
		return misses*strayShare > own.found && (misses > 1 || own.found < 2) && (!own.stated || misses > own.found+1)
	}
	return !own.stated && slices.ContainsFunc(s.Weigh(subject, false).Cases, func(rival *Case) bool {
		return rival.Parent != parent && rival.missed == 0 && (rival.sights > 0 && rival.owner || rival.sights >= rivalSights)
	})
}
