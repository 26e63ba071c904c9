package evidence

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// doubter looks, after a merge, for undecided columns that hold a number which
// names one row here and may have named another where it was written.
type doubter struct {
	*Scale
	e *compute.Engine
	// parents have rows that were numbered otherwise by their authors.
	parents     []*compute.Table
	typeColumns map[Subject]int
	findings    map[Subject]Finding
	cleared     map[suspicion]bool
	doubts      map[Subject]*doubt // by column
	order       []Subject
}

// suspicion is that a subject, or a list under a key in it, holds the ids of a table.
type suspicion struct {
	Subject
	parent *compute.Table
	list   bool
	key    string
}

type doubt struct {
	suspicion
	// points has those of each table that the column may refer to.
	points map[suspicion]int
	rows   *paged.Set[compute.Num]
	last   compute.Num
	count  int
}

// ListDoubts notes one conflict for each column that a merge has put in doubt, and returns
// their names. changed has the merge's tuples, and before is the version that it began with.
func ListDoubts(e *compute.Engine, changed *paged.Set[compute.Num], before replicated.Version) (columns []string) {
	d := doubter{
		e: e, parents: slices.DeleteFunc(slices.Clone(e.Tables), func(t *compute.Table) bool { return !t.Numbered() || !e.AnyRenumbered(t) }),
		typeColumns: map[Subject]int{}, findings: map[Subject]Finding{}, cleared: map[suspicion]bool{}, doubts: map[Subject]*doubt{},
	}
	if len(d.parents) == 0 {
		return nil
	}
	d.Scale = New(e.Conn, e.Model).Remembering()
	open := map[*compute.Table][]int{}
	for _, t := range e.Tables {
		for column := range t.Columns {
			if column != t.Alias && d.open(t.Table, column) || d.holdsText(t.Table, column) {
				open[t] = append(open[t], column)
			}
		}
	}
	var buffer replicated.Buffer
	for num := range changed.All() {
		if r := e.Record(num); r.Placed && len(open[e.Table(int64(r.Table))]) > 0 {
			d.examine(e.State.Peek(num, &buffer), open[e.Table(int64(r.Table))], func(c *replicated.Cell) bool {
				return !slices.ContainsFunc(before[c.Writer], func(h replicated.Head) bool { return h.Seal >= c.Seal })
			})
		}
	}
	d.examineVacated(open)
	for _, column := range d.order {
		compute.AddNote(e.Conn, d.doubts[column].note())
		columns = append(columns, column.Name())
	}
	return columns
}

// holdsText reports whether a column may hold a list, and nobody has said that it holds no ids.
func (s *Scale) holdsText(t *schema.Table, column int) bool {
	c := t.Columns[column]
	return (c.Affinity == schema.TextAffinity || strings.Contains(schema.Fold(c.Type), "json")) && !t.InRef(column) && !t.KeyIdentity &&
		c.Generated == "" && s.model.Setting(schema.NoReference, t, c) == ""
}

// examineVacated looks at the rows that were here before, since a duplicate that has merged into another row has left its id.
func (d *doubter) examineVacated(open map[*compute.Table][]int) {
	var ids []string
	for _, id := range d.e.Vacated[:min(len(d.e.Vacated), sampleValues)] {
		ids = append(ids, strconv.FormatInt(id, 10))
	}
	for _, t := range d.e.Tables {
		for _, column := range open[t] {
			if len(ids) == 0 || t.WithoutRowid {
				break
			}
			for row := range d.conn.Rows(fmt.Sprintf("SELECT %s FROM main.%s WHERE %s IN (%s) LIMIT %d",
				rowidOf(t.Table), sqlite.Quote(t.Name), sqlite.Quote(t.Columns[column].Name), strings.Join(ids, ", "), sampleValues)) {
				d.examine(d.e.State.Load(d.e.At(t, row.Int(0))), []int{column}, func(*replicated.Cell) bool { return true })
			}
		}
	}
}

func (d *doubter) examine(tuple *replicated.Tuple, columns []int, wanted func(*replicated.Cell) bool) {
	t := d.e.TableOf(tuple)
	for _, column := range columns {
		if t == nil {
			return
		}
		cells := tuple.Field(t.Fields[column][0])
		cell := compute.Newest(tuple, t.Fields[column])
		if t.Types[column] != nil && len(cells) > 0 {
			cell = new(slices.MaxFunc(cells, func(a, b replicated.Cell) int { return int(min(max(a.Time-b.Time, -1), 1)) }))
			cell.Value = d.e.Field(t, tuple, column)
		}
		if cell == nil || cell.Value.Kind != value.Int && cell.Value.Kind != value.Text {
			continue
		}
		subject := Subject{t.Table, column, -1, ""}
		if number, ok := asNumber(cell.Value); ok && t.Types[column] == nil {
			d.suspect(tuple, cell, suspicion{Subject: subject}, []int64{number}, wanted)
			continue
		}
		for _, m := range mentions(cell.Value.S) {
			d.suspect(tuple, cell, suspicion{Subject: subject, list: true, key: m.key}, m.numbers, wanted)
		}
	}
}

func (d *doubter) suspect(tuple *replicated.Tuple, cell *replicated.Cell, s suspicion, numbers []int64, wanted func(*replicated.Cell) bool) {
	column := s.Subject
	for _, s.parent = range d.parents {
		for _, number := range numbers {
			if d.cleared[s] {
				break
			}
			num := d.e.Renumbered(s.parent, number)
			if num == 0 || num == tuple.Num && s.parent.Table == s.Table || !wanted(cell) {
				continue
			}
			row, typed := d.e.State.Load(num), s
			if row == nil || cell.Time < row.ID.Time() && !replicated.IsBackfill(cell.Time) || !s.list && !d.narrow(&typed.Subject, tuple) {
				continue
			}
			points, likely := d.likely(typed, number, row.ID.Time())
			if d.cleared[typed] = !likely; likely {
				d.add(column, typed, points, tuple.Num)
			}
		}
	}
}

// narrow gives a subject the type that a tuple has, and reports whether it is then open.
func (d *doubter) narrow(subject *Subject, tuple *replicated.Tuple) (ok bool) {
	when, known := d.typeColumns[*subject]
	if !known {
		when = d.typeColumn(subject.Table, subject.Column)
		d.typeColumns[*subject] = when
	}
	if ok = d.open(subject.Table, subject.Column); ok && when >= 0 {
		subject.When = when
		subject.Is, ok = asType(d.e.Field(d.e.TableOf(tuple), tuple, when))
	}
	return ok && subject.ref() == nil
}

// likely weighs a suspicion that a number has raised, of a row made at some time.
func (d *doubter) likely(s suspicion, number, made int64) (points int, likely bool) {
	if known := d.doubts[Subject{s.Table, s.Column, -1, ""}]; known != nil {
		if points, raised := known.points[s]; raised {
			return points, true
		}
	}
	if s.list {
		return d.likelyList(s)
	}
	d.countRenumbered(s)
	f, known := d.findings[s.Subject]
	if !known {
		f = d.Weigh(s.Subject, true)
		d.findings[s.Subject] = f
	}
	at := slices.IndexFunc(f.Cases, func(c *Case) bool { return c.Parent == s.parent.Table })
	if at < 0 {
		return 0, false
	}
	c := f.Cases[at]
	switch {
	case c.telling && f.Cases[0].Points-c.Points <= lead:
		return c.Points, true
	case f.Cases[0].Points-c.Points > lead || c.missed > c.found || c.Points <= 0,
		c.Parent == s.Table && number == 1 && c.Points <= oneID: // the commonest number, and no other sign
		return 0, false
	}
	// With nothing but its values to speak for it, a column must never have been seen to hold anything else.
	return c.Points, c.Points > severalIDs+indexed || d.column(s.Table, s.Column).saysID || c.missed*orphanShare <= c.found && !d.heldBefore(s, number, made)
}

// countRenumbered makes the numbers that rows had elsewhere count as ids, since a subject may hold those.
func (d *doubter) countRenumbered(s suspicion) {
	if _, known := d.findings[s.Subject]; known {
		return
	}
	for _, n := range d.sample(s.Subject).numbers {
		for _, parent := range d.parents {
			if !d.has(parent.Table, n) && d.e.Renumbered(parent, n) != 0 {
				d.ids[parent.Table][n] = true
			}
		}
	}
}

// heldBefore reports whether a number is a column's default, is one of its flags, or was in it before there was a row with that id.
func (d *doubter) heldBefore(s suspicion, number, made int64) bool {
	subject, t := s.Subject, d.e.Table(s.Table.Num)
	if holder := d.e.State.Load(d.e.At(s.parent, number)); holder != nil {
		made = min(made, holder.ID.Time())
	}
	name, table := sqlite.Quote(t.Columns[subject.Column].Name), "main."+sqlite.Quote(t.Name)
	if strings.Trim(t.Columns[subject.Column].Default, "'()") == strconv.FormatInt(number, 10) ||
		number == 1 && len(d.sample(subject).numbers) == 1 && d.conn.Int("SELECT 1 FROM "+table+" WHERE "+name+" = 0") == 1 {
		return true
	}
	if t.WithoutRowid {
		return false
	}
	for row := range d.conn.Rows(fmt.Sprintf("SELECT %s FROM %s WHERE %s = ? LIMIT %d", rowidOf(t.Table), table, name, sampleValues), value.OfInt(number)) {
		if tuple := d.e.State.Load(d.e.At(t, row.Int(0))); tuple != nil {
			if cell := compute.Newest(tuple, t.Fields[subject.Column]); cell != nil && cell.Time < made && !replicated.IsBackfill(cell.Time) {
				return true
			}
		}
	}
	return false
}

func (d *doubter) likelyList(s suspicion) (points int, likely bool) {
	name := d.column(s.Table, s.Column)
	if key := nameOf(Words(s.key)); len(key.words) > 0 {
		name = key
	}
	counts, said := name.counts(), name.saysID
	name.saysID = true // a list of topics is called topics
	best := 0
	for _, parent := range d.Scale.parents() {
		fit, _ := name.fit(s.Table, parent)
		if best = max(best, fit); parent.Table == s.parent.Table {
			points = fit
		}
	}
	var found, missed int
	for row := range d.conn.Rows(latest(s.Table, s.Column, "1", sampleValues)) {
		listed := mentions(row.Text(0))
		if len(listed) == 0 && s.key == "" && row.Text(0) != "" && row.Text(0) != "[]" {
			missed++
		}
		for _, m := range listed {
			for _, n := range m.numbers {
				if m.key == s.key && (d.has(s.parent.Table, n) || d.e.Renumbered(s.parent, n) != 0) {
					found++
				} else if m.key == s.key {
					missed++
				}
			}
		}
	}
	if points >= namesPart {
		return points, points == best && found >= missed
	}
	return 0, best < namesBare && !counts && s.parent.Alias >= 0 && missed == 0 && (said || found > 1)
}

func (d *doubter) add(column Subject, s suspicion, points int, num compute.Num) {
	known := d.doubts[column]
	if known == nil {
		known = &doubt{suspicion: s, points: map[suspicion]int{}, rows: &paged.Set[compute.Num]{}}
		d.doubts[column], d.order = known, append(d.order, column)
	}
	if known.points[s] = points; points > known.points[known.suspicion] {
		known.suspicion = s
	}
	if known.last = num; known.rows.Add(num) {
		known.count++
	}
}
