package plan

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/plan/evidence"
	"github.com/synql-go/synql/internal/schema"
)

// infer adds the references that the evidence suffices for. An id that turns out to be a
// reference changes which tables can be parents, so the rest is then weighed again.
func (p planner) infer(model *schema.Model, consider func(t *schema.Table, column int) bool) *Planned {
	const passes = 3
	plan := &Planned{Model: model}
	for pass, again := 1, true; again; pass++ {
		scale := evidence.New(p.conn, plan.Model)
		if len(p.last.Layout.Tables) > 0 {
			scale.Remembering()
		}
		var found, ids []evidence.Finding
		plan.Undecided = nil
		for _, f := range scale.Survey(consider) {
			switch {
			case f.Verdict != evidence.Reference:
				plan.Undecided = append(plan.Undecided, f)
			case f.Column == f.Table.Alias && pass < passes:
				ids = append(ids, f)
			default:
				found = append(found, f)
			}
		}
		if again = len(ids) > 0; again {
			found = ids
		}
		if len(found) > 0 && !plan.adopt(found...) {
			for _, f := range found {
				plan.adopt(f)
			}
		}
	}
	return plan
}

// adopt makes references of findings, unless the schema would then be refused.
func (p *Planned) adopt(findings ...evidence.Finding) bool {
	layout := *p.Model.Layout
	layout.Settings = maps.Clone(layout.Settings)
	for _, f := range findings {
		f.Infer(layout.Settings)
	}
	model, err := schema.Build(&layout)
	if err == nil {
		p.Model = model
	}
	return err == nil
}

// keepDeclared states each FOREIGN KEY that only one of two models has: a column holds
// local ids whether or not a replica's version of the schema declares it.
func keepDeclared(last, model *schema.Model) {
	for _, versions := range [][2]*schema.Model{{last, model}, {model, last}} {
		for _, t := range versions[0].Tables {
			other := versions[1].ByNum(t.Num)
			for _, r := range t.Refs {
				wire := t.ColumnWires[r.Columns[0]]
				if other != nil && r.Declared && r.ToLocalID() && versions[1].ByNum(r.Parent.Num) != nil &&
					slices.Contains(other.ColumnWires, wire) && !declares(other, slices.Index(other.ColumnWires, wire)) {
					model.Settings[schema.Reference.Key(t.Wire, wire, r.Parent.Wire)] = schema.Yes
				}
			}
		}
	}
}

func declares(t *schema.Table, column int) bool {
	return slices.ContainsFunc(t.References, func(key schema.ForeignKey) bool { return slices.Contains(key.Columns, column) })
}

// upholdStated puts back what a person stated while another replica was withdrawing it, or inferring something else.
func upholdStated(settings schema.Settings) {
	stated := settings.Under(schema.Stated)
	for key, choice := range stated {
		names := schema.Split(key)
		kind, condition, ok := strings.Cut(choice, "\x00")
		if len(names) != 3 || !ok || schema.Kind(kind) != schema.Reference && schema.Kind(kind) != schema.RowidReference {
			continue
		}
		settings[schema.Kind(kind).Key(names...)] = condition
		for parent := range settings.Under(schema.Inferred, names[:2]...) {
			if stated[schema.Join(names[0], names[1], parent)] == "" && overlap(settings.Condition(names[0], names[1], parent), condition) {
				settings.Unstate(names[0], names[1], parent)
			}
		}
	}
}

// overlap reports whether a row could meet the conditions of two references.
func overlap(one, other string) bool { return one == schema.Yes || other == schema.Yes || one == other }

func (c chooser) noRef(spec string) error {
	b, column, _, err := c.column(spec, "")
	if err == nil {
		c.settings[schema.NoReference.Key(b.Wire, b.ColumnWires[column])] = schema.Yes
	}
	return err
}

func (c chooser) ref(spec string) error {
	b, column, name, err := c.column(spec, "=")
	if err != nil {
		return err
	}
	condition, wire := schema.Yes, b.ColumnWires[column]
	if parts := cuts(name, " when "); len(parts) > 0 && c.layout.Table(name) == nil {
		when, is, ok := strings.Cut(parts[0][1], "=")
		if !ok {
			return errors.New("write the condition as: when COLUMN=TEXT")
		}
		other, err := b.Column(strings.TrimSpace(when))
		if err != nil {
			return err
		}
		name, condition = strings.TrimSpace(parts[0][0]), schema.Join(b.ColumnWires[other], strings.TrimSpace(is))
	}
	parent, rowid, err := c.parent(name)
	if err != nil {
		return err
	}
	// It takes the place of what the column was said to refer to, except under other conditions.
	for _, kind := range []schema.Kind{schema.Reference, schema.RowidReference} {
		for other, was := range c.settings.Under(kind, b.Wire, wire) {
			if overlap(was, condition) {
				c.settings.Unstate(b.Wire, wire, other)
			}
		}
	}
	if c.settings.Condition(b.Wire, wire, parent.Wire) != "" {
		return errors.New("a column can refer to one table under only one condition")
	}
	delete(c.settings, schema.NoReference.Key(b.Wire, wire))
	kind := c.settings.State(b, column, parent, rowid, condition)
	c.settings[schema.Stated.Key(b.Wire, wire, parent.Wire)] = schema.Join(string(kind), condition)
	return nil
}

// parent reads TABLE or TABLE.rowid. It reports whether that means a rowid that no column shows.
func (c chooser) parent(name string) (b *schema.Binding, rowid bool, err error) {
	const suffix = ".rowid"
	if rowid = strings.HasSuffix(schema.Fold(name), suffix) && c.layout.Table(name) == nil; rowid {
		name = name[:len(name)-len(suffix)]
	}
	if b, err = c.table(name); err != nil {
		return nil, false, err
	}
	rowid = rowid || len(b.PrimaryKey()) != 1
	switch {
	case b.Local != "":
		err = fmt.Errorf("%q stays at home", b.Name)
	case rowid && b.Alias < 0 && (b.WithoutRowid || b.Rowid() == ""):
		err = fmt.Errorf("%q has no primary key of one column, and no rowid", b.Name)
	}
	return b, rowid && b.HiddenRowid(), err
}

// Reference is one that no FOREIGN KEY declares.
type Reference struct {
	// Spec is its argument of --ref, and Evidence what it was inferred from, or "" if it was stated.
	Spec, Evidence string
}

// References returns those of a model, in order.
func References(m *schema.Model) (refs []Reference) {
	for _, t := range m.Tables {
		for _, r := range t.Refs {
			if !r.Declared {
				refs = append(refs, Reference{evidence.Spec(r), evidence.Inferred(m, r)})
			}
		}
	}
	slices.SortFunc(refs, func(a, b Reference) int { return strings.Compare(a.Spec, b.Spec) })
	return refs
}

// StatedRefs returns the references that no FOREIGN KEY declares, as the arguments of --ref.
func StatedRefs(m *schema.Model) []string {
	specs := []string{}
	for _, r := range References(m) {
		specs = append(specs, r.Spec)
	}
	return specs
}

// doubtfulRefs is never sure, since a wrong reference changes numbers.
func doubtfulRefs(s survey) (advice []Advice) {
	for _, f := range s.Undecided {
		switch at := slices.IndexFunc(f.Cases, (*evidence.Case).Notable); {
		case !f.Notable:
		case at < 0:
			where := ""
			if f.When >= 0 {
				where = fmt.Sprintf(" where %q is %q", f.Table.Columns[f.When].Name, f.Is)
			}
			advice = append(advice, Advice{Text: fmt.Sprintf(
				"%q looks like a reference%s, but nothing says to which table. It is sent as a plain value; if it holds ids, name their table with --ref.", f.Name(), where)})
		default:
			best, signs := f.Cases[at], f.Cases[at].Summary()
			if f.Obstacle != "" {
				signs += "; but " + f.Obstacle
			}
			advice = append(advice, Advice{
				Text:   fmt.Sprintf("%q may refer to %q (%s). It is sent as a plain value until its writes show more.", f.Name(), best.Parent.Name, signs),
				Choice: Choice{"ref", f.Spec(best.Parent)},
			})
		}
	}
	return advice
}
