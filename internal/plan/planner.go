package plan

import (
	"maps"
	"slices"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
)

// Choices are what init was told.
type Choices struct {
	// Given are the flags. Profile yields to them where both speak of one thing.
	Given, Profile []Choice
	// Auto takes all advice that is sure.
	Auto bool
}

// Report is a plan, with what was and what could still be decided.
type Report struct {
	*Planned
	// Taken is the advice that Auto took, and Advice the rest.
	Taken, Advice []Advice
	// InForce are the choices that give the model.
	InForce []Choice
}

// planner works out what choices would make of one schema.
type planner struct {
	conn    *sqlite.Conn
	objects schema.Objects
	last    *schema.Model
	traces  map[int64]schema.Trace
}

// Plan is Make, with the choices added to the settings. It weighs the old columns too.
func (c Choices) Plan(conn *sqlite.Conn, objects schema.Objects, last *schema.Model, settings schema.Settings, traces map[int64]schema.Trace) (*Report, error) {
	p, report := planner{conn, objects, last, traces}, &Report{}
	chosen := slices.Concat(slices.DeleteFunc(slices.Clone(c.Profile), func(weaker Choice) bool { return settled(weaker, c.Given) }), c.Given)
	take := func(advice []Advice) bool {
		advice = slices.DeleteFunc(slices.Clone(advice), func(a Advice) bool { return !a.Sure })
		report.Taken, chosen = append(report.Taken, advice...), append(chosen, choicesOf(advice)...)
		return len(advice) > 0
	}
	if c.Auto {
		settings = maps.Clone(settings)
		settings[schema.Auto.Key()] = schema.Yes
		take(p.recommend(openers, &Planned{Model: &schema.Model{Layout: &schema.Layout{Settings: settings}}}, chosen))
	}
	for again := c.Auto; ; again = false {
		var err error
		if report.Planned, err = p.plan(settings, chosen, everyColumn); err != nil {
			return nil, err
		}
		if report.Advice = p.recommend(recommenders, report.Planned, chosen); !again || !take(report.Advice) {
			report.InForce = inForce(report.Model)
			return report, conn.Err()
		}
	}
}

// choose returns a chooser whose settings have the choices added.
func (p planner) choose(settings schema.Settings, choices []Choice) (c chooser, err error) {
	c = chooser{planner: p, settings: maps.Clone(settings)}
	for _, early := range []bool{true, false} {
		if c.layout, err = schema.Bind(p.conn, p.objects, p.last.Layout, c.settings, p.traces, !early); err != nil {
			return c, err
		}
		for _, f := range flags {
			if f.early == early && err == nil {
				err = f.each(choices, func(argument string) error { return f.apply(c, argument) })
			}
		}
		if err == nil && early {
			err = requireCollations(p.conn, c.layout, c.settings)
		}
		if err != nil {
			return c, err
		}
	}
	return c, nil
}

func (c chooser) verify(m *schema.Model, choices []Choice) (err error) {
	for _, f := range flags {
		if f.verify != nil && err == nil {
			err = f.each(choices, func(argument string) error { return f.verify(c, m, argument) })
		}
	}
	return err
}

func (p planner) plan(settings schema.Settings, choices []Choice, consider func(t *schema.Table, column int) bool) (*Planned, error) {
	c, err := p.choose(settings, choices)
	if err != nil {
		return nil, err
	}
	plan, err := p.make(c.settings, consider)
	if err != nil {
		return nil, err
	}
	return plan, c.verify(plan.Model, choices)
}

// try returns the model that choices lead to, or why they are refused. It looks for no references, and so is quick.
func (p planner) try(settings schema.Settings, choices []Choice) (*schema.Model, error) {
	c, err := p.choose(settings, choices)
	if err != nil {
		return nil, err
	}
	m, err := schema.Build(&schema.Layout{Tables: c.layout.Tables, Settings: c.settings})
	if err != nil {
		return nil, err
	}
	return m, c.verify(m, choices)
}
