package schema

import (
	"slices"

	"github.com/synql-go/synql/internal/sqlite"
)

// Planned is the model for the schema as it is now.
type Planned struct {
	Model *Model
	// Guesses are about the columns that are new. Those without a doubt are in the model.
	Guesses []Guess
}

// Plan binds the schema and builds its model. The model's settings are the given
// ones, and what other replicas need to hear of: renames, and references.
func Plan(conn *sqlite.Conn, objects Objects, last *Model, settings Settings, traces map[int64]Trace) (*Planned, error) {
	layout, err := bind(conn, objects, last.Layout, settings, traces, true)
	if err != nil {
		return nil, err
	}
	model, err := Build(layout)
	if err != nil {
		return nil, err
	}
	// A column holds local ids whether or not a replica's version of the schema declares it.
	for _, versions := range [][2]*Model{{last, model}, {model, last}} {
		for _, t := range versions[0].Tables {
			other := versions[1].ByNum(t.Num)
			for _, r := range t.Refs {
				wire := t.ColumnWires[r.Columns[0]]
				if other != nil && r.Declared && r.ToLocalID() && versions[1].ByNum(r.Parent.Num) != nil &&
					slices.Contains(other.ColumnWires, wire) && !other.declares(slices.Index(other.ColumnWires, wire)) {
					layout.Settings[Reference.Key(t.Wire, wire, r.Parent.Wire)] = Yes
				}
			}
		}
	}
	if model, err = Build(layout); err != nil {
		return nil, err
	}
	guesses := model.Infer(conn, func(t *Table, column int) bool { return !last.had(t, column) })
	for _, g := range guesses {
		if g.Doubt == "" {
			layout.Settings[g.Key()] = Yes
		}
	}
	model, err = Build(layout)
	return &Planned{model, guesses}, err
}

// had reports whether a column of a later model is in this one.
func (m *Model) had(t *Table, column int) bool {
	former := m.ByNum(t.Num)
	return former != nil && slices.Contains(former.ColumnWires, t.ColumnWires[column])
}

// stated reports whether a setting makes a column a reference, if only to a table that is not here.
func (m *Model) stated(t *Table, column int) bool {
	return len(m.Settings.Under(Reference, t.Wire, t.ColumnWires[column])) > 0
}
