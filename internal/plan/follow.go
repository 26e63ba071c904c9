package plan

import (
	"slices"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
)

// Follow is Make for a replica whose schema or settings have changed. If the database chose
// --auto, it takes the sure advice for each new table. Tables that were there stay as they were chosen.
func Follow(conn *sqlite.Conn, objects schema.Objects, last *schema.Model, settings schema.Settings, traces map[int64]schema.Trace) (*Planned, error) {
	p := planner{conn, objects, last, traces}
	names, err := schema.Bind(conn, objects, last.Layout, settings, traces, false)
	if err == nil {
		err = requireCollations(conn, names, settings)
	}
	if err != nil {
		return nil, err
	}
	plan, err := Make(conn, objects, last, settings, traces)
	isNew := func(t *schema.Table) bool { return t != nil && last.Layout.ByNum(t.Num) == nil }
	if err != nil || settings[schema.Auto.Key()] == "" || len(last.Layout.Tables) == 0 ||
		!slices.ContainsFunc(plan.Model.Layout.Tables, func(b *schema.Binding) bool { return last.Layout.ByNum(b.Num) == nil }) {
		return plan, err
	}
	advice := slices.DeleteFunc(p.recommend(recommenders, plan, nil), func(a Advice) bool { return !a.Sure || !isNew(a.Table) })
	if len(advice) == 0 {
		return plan, nil
	}
	if advised, err := p.plan(settings, choicesOf(advice), p.isNew); err == nil { // advice is no reason to stop syncing
		return advised, nil
	}
	return plan, nil
}
