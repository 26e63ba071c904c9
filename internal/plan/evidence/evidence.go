// Package evidence decides which columns hold the ids of other rows, where no
// FOREIGN KEY says so. It is not offered for import.
//
// Each sign that a column refers to a table is worth some points, and all are
// weighed in this file. The signs come from names (names.go), the schema
// (structure.go), the rows (values.go) and the application's writes (writes.go).
// What stays undecided is watched in merges (doubt.go).
package evidence

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
)

// Scale weighs evidence during one transaction.
type Scale struct {
	conn  *sqlite.Conn
	model *schema.Model
	tally *tally

	lexicon
	structure
	ids map[*schema.Table]map[int64]bool
}

// The points that each sign is worth.
const (
	namesTable    = 6 // deck_id, the name of the table's key, or author_id for the table of users
	namesParent   = 5 // parent
	namesBare     = 4 // deck
	namesPart     = 3 // did; location, for track_locations
	saysID        = 1
	ownsTable     = 1 // the column's table is named after the parent; twice that in a unique key
	indexed       = 1
	joined        = 6 // by a trigger or a view
	misdeclared   = 4 // a FOREIGN KEY names the table, but not its id
	typeNames     = 5 // a column beside it names the table
	oneID         = 1
	severalIDs    = 2
	unlikelyIDs   = 4 // too sparse to match by chance
	tellingSight  = 2 // it took the id of the row just made
	nearestSights = 2 // each time, no other table had got that id later
	slightSight   = 1 // the same, but a count of its own rows would have too

	quantity  = -4 // its name says that it counts or measures
	ordinal   = -2 // version is more often a number than a row of versions
	isText    = -2
	isOwnKey  = -1
	hasType   = -1
	strays    = -4 // some values are no ids there
	withdrawn = -4

	// A reference needs enough points, and a lead over every other table. With fewer, a column may still be worth a mention.
	enough, lead, notable = 6, 2, 3
)

// Verdict is what a column is taken for.
type Verdict int

// The verdicts.
const (
	Plain Verdict = iota
	Undecided
	Reference
)

// Subject is a column or, if it has a type column beside it, its rows of one type.
type Subject struct {
	Table  *schema.Table
	Column int
	// When is the type column, or -1, and Is the text that it holds.
	When int
	Is   string
}

// Name returns the subject's column as TABLE.COLUMN.
func (s Subject) Name() string { return s.Table.Name + "." + s.Table.Columns[s.Column].Name }

// Spec returns the argument of --ref that would make the subject refer to a table.
func (s Subject) Spec(parent *schema.Table) string { return s.spec(parent, parent.HiddenRowid()) }

// Spec returns the argument of --ref that would state a reference.
func Spec(r *schema.Ref) string {
	return Subject{r.Table, r.Columns[0], r.When, r.Is}.spec(r.Parent, r.Parent.Implicit && r.ParentColumns[0] == r.Parent.Alias)
}

func (s Subject) spec(parent *schema.Table, rowid bool) string {
	spec := s.Name() + "=" + parent.Name
	if rowid && len(parent.PrimaryKey()) == 1 {
		spec += ".rowid"
	}
	if s.When >= 0 {
		spec += " when " + s.Table.Columns[s.When].Name + "=" + s.Is
	}
	return spec
}

func (s Subject) key(kind schema.Kind, more ...string) string {
	return kind.Key(append([]string{s.Table.Wire, s.Table.ColumnWires[s.Column]}, more...)...)
}

// Sign is one piece of evidence.
type Sign struct {
	Points int
	Text   string
}

// Case is all the signs that a subject refers to one table.
type Case struct {
	Parent *schema.Table
	Signs  []Sign
	Points int

	found, missed int // distinct values
	sights        int // points
	// stated is set if the schema itself says so, named if the subject's name does, and owner if its table is named after the parent.
	stated, named, owner bool
	// telling is set if it took the id of a new row when chance or counting would not have.
	telling bool
	// nearest is set if it did so every time, and no other table had got that id later.
	nearest bool
	// fixed is set if the values would be the same on every replica, and so need no translating.
	fixed bool
}

func (c *Case) add(points int, text string) {
	c.Signs, c.Points = append(c.Signs, Sign{points, text}), c.Points+points
}

// Notable reports whether the case is worth a person's look.
func (c *Case) Notable() bool { return c.Points >= notable || c.named || c.stated }

// Summary puts the signs into one line.
func (c *Case) Summary() string {
	texts := make([]string, len(c.Signs))
	for i, sign := range c.Signs {
		texts[i] = sign.Text
	}
	return strings.Join(texts, "; ")
}

// Finding is the verdict on a subject.
type Finding struct {
	Subject
	Verdict Verdict
	// Cases are those of the tables that are not ruled out, the best first.
	Cases []*Case
	// Obstacle says why the best case is not acted on, if it has the points.
	Obstacle string
	// Notable is set if an undecided subject is worth a person's look before any merge has put it in doubt.
	Notable bool

	explained bool // it holds ids that are the same on every replica
}

// New returns a scale for a model of the tables as they are now.
func New(conn *sqlite.Conn, model *schema.Model) *Scale {
	return &Scale{conn: conn, model: model, tally: &tally{}, lexicon: lexicon{model: model, columns: map[*schema.Column]columnName{}, joined: map[*schema.Table]string{}}, ids: map[*schema.Table]map[int64]bool{}}
}

// open reports whether a column could hold ids, and nobody has said what it does hold.
func (s *Scale) open(t *schema.Table, column int) bool {
	c := t.Columns[column]
	declared := schema.Fold(c.Type)
	whole := strings.Contains(declared, "int") || slices.Contains([]string{"", "numeric", "number", "long", "any"}, declared)
	if !whole && c.Affinity != schema.TextAffinity || t.KeyIdentity || column >= t.Declared() || c.Generated != "" || c.Merge != "" ||
		s.model.Setting(schema.NoReference, t, c) != "" {
		return false
	}
	return !slices.ContainsFunc(t.Refs, func(r *schema.Ref) bool {
		return slices.Contains(r.Columns, column) && r.When < 0 && !suspect(r)
	}) && !s.awaitsParent(t, column)
}

// awaitsParent reports whether a setting makes a column a reference to a table that is not here.
func (s *Scale) awaitsParent(t *schema.Table, column int) bool {
	return !t.InRef(column) && len(s.model.StatedFor(t, t.Columns[column])) > 0
}

// Subjects returns those of a column that are not references yet.
func (s *Scale) Subjects(t *schema.Table, column int) (subjects []Subject) {
	if !s.open(t, column) {
		return nil
	}
	when := s.typeColumn(t, column)
	if when < 0 {
		return []Subject{{t, column, -1, ""}}
	}
	for _, is := range s.types(t, when) {
		if subject := (Subject{t, column, when, is}); subject.ref() == nil {
			subjects = append(subjects, subject)
		}
	}
	if subjects == nil && !t.InRef(column) {
		return []Subject{{t, column, -1, ""}}
	}
	return subjects
}

// ref returns the reference that the subject is, or nil.
func (s Subject) ref() *schema.Ref {
	for _, r := range s.Table.Refs {
		if len(r.Columns) == 1 && r.Columns[0] == s.Column && !suspect(r) && (r.When < 0 || r.When == s.When && r.Is == s.Is) {
			return r
		}
	}
	return nil
}

// isOwnID reports whether a subject is its table's rowid, or a primary key that is called no more than id.
func (s *Scale) isOwnID(subject Subject) bool {
	t, key := subject.Table, subject.Table.PrimaryKey()
	return subject.Column == t.Alias || len(key) == 1 && key[0].Column == subject.Column && len(s.column(t, subject.Column).words) == 0
}

// Weigh gathers the signs for each table, and gives the verdict. Unless it is thorough,
// it passes over the tables for which nothing speaks but perhaps the values.
func (s *Scale) Weigh(subject Subject, thorough bool) Finding {
	f := Finding{Subject: subject}
	name := s.column(subject.Table, subject.Column)
	values, seen := sync.OnceValue(func() sample { return s.sample(subject) }), s.tally.of(subject)
	c := &Case{}
	for _, parent := range s.parents() {
		*c = Case{Parent: parent.Table}
		s.byName(c, subject, name, parent)
		s.byStructure(c, subject, parent)
		c.bySights(seen)
		unsigned := c.Points <= 0
		if unsigned && (!thorough || parent.Alias < 0 && !name.saysID) || s.isOwnID(subject) && c.Points < namesTable {
			continue
		}
		c.fixed = parent.fixed || !c.stated && s.hasOtherID(parent, name)
		if s.byColumn(c, subject, name); (thorough || c.Points >= severalIDs) && s.byValues(c, subject, values()) && (c.Points >= 0 || !unsigned) {
			// Two sights can be chance, so they need every other sign on their side.
			if c.nearest && c.missed == 0 && !name.counts() && parent.Table != subject.Table {
				c.add(nearestSights, "no other such row was newer")
			}
			f.Cases = append(f.Cases, new(*c))
		}
	}
	slices.SortStableFunc(f.Cases, func(a, b *Case) int { return cmp.Compare(b.Points, a.Points) })
	all := f.Cases
	f.Cases = slices.DeleteFunc(slices.Clone(all), func(c *Case) bool { return c.fixed })
	f.explained = len(all) > 0 && all[0].fixed && all[0].Notable() && (len(f.Cases) == 0 || all[0].Points-f.Cases[0].Points >= lead)
	if len(f.Cases) == 0 || f.explained {
		return Finding{Subject: subject, explained: f.explained}
	}
	best := f.Cases[0]
	f.Verdict, f.Notable = Undecided, best.Points >= notable
	switch rival := slices.IndexFunc(all, func(c *Case) bool { return c != best }); {
	case best.Points < enough:
	case rival >= 0 && best.Points-all[rival].Points < lead:
		f.Obstacle = "as much speaks for " + sqlite.Quote(all[rival].Parent.Name)
	default:
		if f.Obstacle = s.obstacle(subject, best); f.Obstacle == "" {
			f.Verdict = Reference
		}
	}
	return f
}

// Survey weighs the columns that consider accepts, as far as is worth a person's time, and returns those that are not plain.
func (s *Scale) Survey(consider func(t *schema.Table, column int) bool) (findings []Finding) {
	for _, t := range s.model.Tables {
		for column, c := range t.Columns {
			if !consider(t, column) {
				continue
			}
			for _, subject := range s.Subjects(t, column) {
				hinted := c.Affinity != schema.TextAffinity && !s.isOwnID(subject) && s.column(t, column).saysID
				f := s.Weigh(subject, (hinted || column != t.Alias && s.leadsIndex(subject)) && len(s.sample(subject).numbers) > 0)
				if hinted && !f.explained && slices.ContainsFunc(s.parents(), func(p *tableName) bool { return !p.fixed }) {
					f.Verdict, f.Notable = max(f.Verdict, Undecided), true
				}
				if f.Verdict != Plain {
					findings = append(findings, f)
				}
			}
		}
	}
	return findings
}

// obstacle says why a subject cannot be made a reference, or is "".
func (s *Scale) obstacle(subject Subject, c *Case) string {
	t := subject.Table
	if slices.ContainsFunc(t.Refs, func(r *schema.Ref) bool { return r.Parent == c.Parent && r.When >= 0 && r.Columns[0] == subject.Column }) {
		return "it refers to that table under another condition"
	}
	if len(t.Checks) == 0 && len(t.Uniques) == 0 && subject.Column != t.Alias && subject.When < 0 {
		return ""
	}
	trial := &schema.Layout{Tables: s.model.Layout.Tables, Settings: maps.Clone(s.model.Settings)}
	subject.infer(trial.Settings, c)
	if _, err := schema.Build(trial); err != nil {
		return "a CHECK or a unique index depends on its numbers"
	}
	return ""
}

// Infer writes the settings that make a finding's best case a reference.
func (f Finding) Infer(settings schema.Settings) { f.infer(settings, f.Cases[0]) }

func (s Subject) infer(settings schema.Settings, c *Case) {
	condition := schema.Yes
	if s.When >= 0 {
		condition = schema.Join(s.Table.ColumnWires[s.When], s.Is)
	}
	settings.State(s.Table.Binding, s.Column, c.Parent.Binding, c.Parent.HiddenRowid(), condition)
	settings[s.key(schema.Inferred, c.Parent.Wire)] = c.Summary()
}

// Inferred returns the evidence on which a reference was inferred, or "" if it was declared or stated.
func Inferred(model *schema.Model, r *schema.Ref) string {
	subject := Subject{Table: r.Table, Column: r.Columns[0]}
	if r.Declared || model.Settings[subject.key(schema.Stated, r.Parent.Wire)] != "" {
		return ""
	}
	return model.Settings[subject.key(schema.Inferred, r.Parent.Wire)]
}
