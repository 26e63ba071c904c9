// Package plan decides what a schema does not say: it applies the choices of init,
// infers references, and recommends the rest. It is not offered for import.
package plan

import (
	"slices"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
)

// Planned is the model for the schema as it is now.
type Planned struct {
	Model *schema.Model
	// Guesses are about the columns that are new. Those without a doubt are in the model.
	Guesses []Guess
}

// Make binds the schema and builds its model. The model's settings are the given
// ones, and what other replicas need to hear of: renames, and references.
func Make(conn *sqlite.Conn, objects schema.Objects, last *schema.Model, settings schema.Settings, traces map[int64]schema.Trace) (*Planned, error) {
	layout, err := schema.Bind(conn, objects, last.Layout, settings, traces, true)
	if err != nil {
		return nil, err
	}
	model, err := schema.Build(layout)
	if err != nil {
		return nil, err
	}
	// A column holds local ids whether or not a replica's version of the schema declares it.
	for _, versions := range [][2]*schema.Model{{last, model}, {model, last}} {
		for _, t := range versions[0].Tables {
			other := versions[1].ByNum(t.Num)
			for _, r := range t.Refs {
				wire := t.ColumnWires[r.Columns[0]]
				if other != nil && r.Declared && r.ToLocalID() && versions[1].ByNum(r.Parent.Num) != nil &&
					slices.Contains(other.ColumnWires, wire) && !declares(other, slices.Index(other.ColumnWires, wire)) {
					layout.Settings[schema.Reference.Key(t.Wire, wire, r.Parent.Wire)] = schema.Yes
				}
			}
		}
	}
	if model, err = schema.Build(layout); err != nil {
		return nil, err
	}
	guesses := Infer(model, conn, func(t *schema.Table, column int) bool { return !had(last, t, column) })
	for _, g := range guesses {
		if g.Doubt == "" {
			layout.Settings[g.Key()] = schema.Yes
		}
	}
	if model, err = schema.Build(layout); err != nil {
		return nil, err
	}
	model.BarFirstRelease()
	return &Planned{model, guesses}, nil
}

// had reports whether a column of a later model is in this one.
func had(m *schema.Model, t *schema.Table, column int) bool {
	former := m.ByNum(t.Num)
	return former != nil && slices.Contains(former.ColumnWires, t.ColumnWires[column])
}

// stated reports whether a setting makes a column a reference, if only to a table that is not here.
func stated(m *schema.Model, t *schema.Table, column int) bool {
	return len(m.Settings.Under(schema.Reference, t.Wire, t.ColumnWires[column])) > 0
}
