// Package plan decides what a schema does not say: it applies the choices of init,
// infers references, and recommends the rest. It is not offered for import.
package plan

import (
	"slices"

	"github.com/synql-go/synql/internal/plan/evidence"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
)

// Planned is the model for the schema as it is now.
type Planned struct {
	Model *schema.Model
	// Undecided are the columns that were weighed, and may or may not be references.
	Undecided []evidence.Finding
}

// Make binds the schema and builds its model. The model's settings are the given
// ones, and what other replicas need to hear of: renames, and the references among the new columns.
func Make(conn *sqlite.Conn, objects schema.Objects, last *schema.Model, settings schema.Settings, traces map[int64]schema.Trace) (*Planned, error) {
	p := planner{conn, objects, last, traces}
	return p.make(settings, p.isNew)
}

// make weighs the columns that consider accepts.
func (p planner) make(settings schema.Settings, consider func(t *schema.Table, column int) bool) (*Planned, error) {
	layout, err := schema.Bind(p.conn, p.objects, p.last.Layout, settings, p.traces, true)
	if err != nil {
		return nil, err
	}
	upholdStated(layout.Settings)
	model, err := schema.Build(layout)
	if err != nil {
		return nil, err
	}
	keepDeclared(p.last, model)
	keepIDsLocal(p.last, model)
	if model, err = schema.Build(layout); err != nil {
		return nil, err
	}
	if slices.ContainsFunc(model.Tables, func(t *schema.Table) bool { return p.last.ByNum(t.Num) == nil }) {
		consider = everyColumn // an old column may refer to the new table
	}
	plan := p.infer(model, consider)
	if plan.Model.EntersAQL() {
		plan.Model.Settings[schema.Needs.Key(schema.YieldsToAQL)] = schema.Yes
		if plan.Model, err = schema.Build(plan.Model.Layout); err != nil {
			return nil, err
		}
	}
	plan.Model.BarFirstRelease()
	return plan, nil
}

func everyColumn(*schema.Table, int) bool { return true }

// isNew reports whether the last model lacked a column.
func (p planner) isNew(t *schema.Table, column int) bool {
	former := p.last.ByNum(t.Num)
	return former == nil || !slices.Contains(former.ColumnWires, t.ColumnWires[column])
}

// keepIDsLocal lets each replica number a table whose CHECK on the id holds however that is done.
// A table that has shared its ids so far goes on doing so.
func keepIDsLocal(last, model *schema.Model) {
	for _, t := range model.Tables {
		if former := last.ByNum(t.Num); t.Alias < 0 || t.LocalID || t.Implicit || t.KeyIdentity || former != nil && !former.LocalID {
			continue
		}
		if t.InCheck(t.Alias) && !t.InRef(t.Alias) && model.Setting(schema.SharedID, t, nil) == "" && !t.ChecksNumbers() {
			model.Settings[schema.LocalID.Key(t.Wire)], model.Settings[schema.Needs.Key(schema.CheckedIDs)] = schema.Yes, schema.Yes
		}
	}
}
