// Package invariant is Indigo's explicit consistency for AQL tables: it finds the
// pairs of writes that could break an invariant together, and the reservations
// that keep them apart. It is not offered for import.
//
// Every write is checked where it is made. So an invariant can break only in a
// merge of writes that did not see each other, and a reservation makes one of
// each such pair see the other.
package invariant

import (
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/antidote/guard"
	"github.com/synql-go/synql/antidote/language"
)

// Invariant is an invariant, analysed against a catalog.
type Invariant struct {
	*language.Invariant
	// Tables are those that it reads.
	Tables []*language.Table
	// Pairs are its offending pairs.
	Pairs []Pair
	form  form

	guards []guard.Rule
	checks []check
}

// form is what differs between the forms.
type form interface {
	// violations returns a query for the rows that break the invariant.
	violations() string
	// rules returns the guards that check a write and make it take its reservation.
	rules(inv *Invariant) []guard.Rule
}

// Set is the invariants of a catalog.
type Set []*Invariant

// Compile analyses a catalog's invariants, and gives its tables the row and
// column locks that they call for. It fails if one names what is not there, so
// it is to be called after each change of the catalog.
func Compile(catalog *language.Catalog) (Set, error) {
	var set Set
	for _, written := range catalog.Invariants {
		inv := &Invariant{Invariant: written}
		if err := inv.compile(catalog); err != nil {
			return nil, fmt.Errorf("invariant %q: %w", written.Name, err)
		}
		set = append(set, inv)
	}
	for _, t := range catalog.Tables {
		catalog.LocksFields = t.LockFields() || catalog.LocksFields
	}
	for _, inv := range set {
		inv.guards = inv.form.rules(inv)
	}
	return set, nil
}

func (inv *Invariant) compile(catalog *language.Catalog) (err error) {
	if inv.Form == language.NoRows {
		inv.form, err = inv.compileQuery(catalog)
		return err
	}
	t := catalog.Table(inv.Table.Text)
	if t == nil {
		return inv.Table.Errorf(0, "no such AQL table: %q", inv.Table.Text)
	}
	inv.reads(t)
	switch inv.Form {
	case language.AtMost:
		inv.form, err = inv.compileAtMost(t)
	case language.AtMostOf:
		inv.form, err = inv.compileAtMostOf(t)
	case language.AtLeast:
		inv.form, err = inv.compileAtLeast(t)
	case language.NoOverlap:
		inv.form, err = inv.compileNoOverlap(t)
	default:
		inv.form, err = inv.compileAnyOf(catalog, t)
	}
	return err
}

// Example returns a query for one row that shows a person what breaks the invariant.
func (inv *Invariant) Example() string {
	if q, ok := inv.form.(*query); ok {
		return q.example()
	}
	return inv.form.violations() + " LIMIT 1"
}

// Named returns an invariant, or nil.
func (s Set) Named(name string) *Invariant {
	if i := slices.IndexFunc(s, func(inv *Invariant) bool { return inv.Name == name }); i >= 0 {
		return s[i]
	}
	return nil
}

// IsNew reports whether the first release cannot read the invariant.
func (inv *Invariant) IsNew() bool { return inv.Deferred || inv.Form > language.NoRows }

// AppendRelated adds to tables those whose writes were checked against the rows of t.
func (s Set) AppendRelated(tables []*language.Table, t *language.Table) []*language.Table {
	for _, inv := range s {
		for _, other := range inv.Tables {
			if slices.Contains(inv.Tables, t) && !slices.Contains(tables, other) {
				tables = append(tables, other)
			}
		}
	}
	return tables
}

// Keeps fails if a change of the schema has made a query of former read other
// columns, as it can through a NATURAL JOIN or a name without its table.
func (s Set) Keeps(former Set) error {
	for _, old := range former {
		if inv := s.Named(old.Name); inv != nil && inv.Form == language.NoRows && !inv.form.(*query).readsAs(old.form.(*query)) {
			return fmt.Errorf("invariant %q would come to read other columns", inv.Name)
		}
	}
	return nil
}

// Rules returns the guards of the invariants.
func (s Set) Rules() []guard.Rule {
	var rules []guard.Rule
	for _, inv := range s {
		rules = append(rules, inv.guards...)
	}
	return rules
}

// id starts the names of the invariant's locks. The serial tells it from a
// dropped one of the same name.
func (inv *Invariant) id() string { return fmt.Sprintf("%s#%d", inv.Name, inv.Serial) }

// require makes r need the locks that query gives.
func (inv *Invariant) require(r guard.Rule, query string) guard.Rule {
	r.Body = guard.Require(query, "the reservation that the invariant "+inv.Name+" needs for this write")
	return r
}

// on returns the rules for an event and for the updates that change some columns.
func on(event guard.Event, t *language.Table, columns []*language.Column) []guard.Rule {
	rules := []guard.Rule{{Table: t, On: event}}
	if changeable := language.Changeable(columns...); len(changeable) > 0 {
		rules = append(rules, guard.Rule{Table: t, On: guard.Update, Of: changeable}.And(guard.Changed(changeable)))
	}
	return rules
}

// reads keeps a merge from bringing back a row of t, which nobody has checked.
func (inv *Invariant) reads(t *language.Table) {
	if t.Strict = true; !slices.Contains(inv.Tables, t) {
		inv.Tables = append(inv.Tables, t)
	}
}

// columns looks up the columns that a clause names.
func columns(t *language.Table, names []language.Fragment) ([]*language.Column, error) {
	found := make([]*language.Column, len(names))
	for i, name := range names {
		if found[i] = t.Column(name.Text); found[i] == nil {
			return nil, name.Errorf(0, "table %q has no column %q", t.Name, name.Text)
		}
		if slices.Contains(found[:i], found[i]) {
			return nil, name.Errorf(0, "column %q is named twice", name.Text)
		}
		if err := watch(found[i]); err != nil {
			return nil, name.Errorf(0, "%w", err)
		}
	}
	return found, nil
}

// watch notes that an invariant reads a column, if it can.
func watch(c *language.Column) error {
	for _, input := range language.Changeable(c) {
		if input.Watched = true; input.Modifier == language.MultiValue || input.Modifier == language.Merge {
			return fmt.Errorf("the %s column %q cannot stand in an invariant", input.Modifier, input.Name)
		}
	}
	return nil
}

// alike reports whether SQLite compares two columns' values with each other as
// it compares them among themselves.
func alike(a, b *language.Column) bool {
	numeric := func(c *language.Column) bool { return c.Affinity != language.NoAffinity && c.Affinity != language.Text }
	return a.Collation == b.Collation && (a.Affinity == b.Affinity || numeric(a) && numeric(b))
}

// each joins what format makes of each column's quoted name, which is its %[1]s.
func each(columns []*language.Column, format, separator string) string {
	parts := make([]string, len(columns))
	for i, c := range columns {
		parts[i] = fmt.Sprintf(format, language.Quote(c.Name))
	}
	return strings.Join(parts, separator)
}

// all is the conjunction of what format makes of each column.
func all(columns []*language.Column, format string) string {
	if len(columns) == 0 {
		return "1"
	}
	return each(columns, format, " AND ")
}
