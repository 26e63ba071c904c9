package plan

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/schema"
)

// Choice is one flag of init with its argument, in the names that the file has now. A switch has no Value.
type Choice struct{ Flag, Value string }

// flag is all that the planner knows of one kind of choice.
type flag struct {
	name string
	// early is set if it is applied before the tables are read, as it is the way out for one that cannot be.
	early bool
	// apply turns an argument into settings.
	apply func(chooser, string) error
	// verify, if set, judges the argument by the model that all the choices lead to.
	verify func(chooser, *schema.Model, string) error
	// inForce returns the arguments that would give a model's settings.
	inForce func(*schema.Model) []string
}

// flags are applied in this order.
var flags = slices.Concat([]flag{
	{name: "collation", early: true, apply: chooser.collation, inForce: standInsOf},
	{name: "local", early: true, apply: chooser.local, inForce: keptAtHome},
	{name: "no-local", early: true, apply: chooser.noLocal, inForce: tablesWith(schema.NoLocal)},
	{name: "shared-id", apply: tableFlag(schema.SharedID), inForce: tablesWith(schema.SharedID)},
	{name: "merge-duplicates", apply: tableFlag(schema.MergeDuplicates), inForce: tablesWith(schema.MergeDuplicates)},
	{name: "keep", apply: chooser.keep, inForce: keepOf},
	{name: "no-ref", apply: chooser.noRef, inForce: declinedRefs},
	{name: "ref", apply: chooser.ref, inForce: StatedRefs},
	{name: "key", apply: chooser.key, verify: chooser.verifyKey, inForce: statedKeys},
	{name: "search-index", apply: chooser.searchIndex, inForce: statedMirrors},
	{name: "merge", apply: chooser.merge, verify: chooser.verifyMerge, inForce: mergeTypesOf},
}, switchFlags("upgrade-together", schema.UpgradeTogether, schema.Upgrades), switchFlags("share-schema", schema.ShareSchema, schema.SharedSchema))

// each calls act with the argument of each choice of this flag.
func (f flag) each(choices []Choice, act func(string) error) error {
	for _, c := range choices {
		if c.Flag != f.name {
			continue
		}
		if err := act(c.Value); err != nil {
			return badChoice{fmt.Errorf("--%s %q: %w", c.Flag, c.Value, err)}
		}
	}
	return nil
}

// inForce returns the choices that would give a model's settings.
func inForce(m *schema.Model) (choices []Choice) {
	for _, f := range flags {
		for _, argument := range f.inForce(m) {
			choices = append(choices, Choice{f.name, argument})
		}
	}
	return choices
}

// settles reports whether c already answers the question that a weaker choice is about.
func (c Choice) settles(weaker Choice) bool {
	mine, theirs := schema.Fold(c.Value), schema.Fold(weaker.Value)
	if c.Flag == "local" && weaker.Flag != "collation" && (theirs == mine || strings.HasPrefix(theirs, mine+".")) {
		return true
	}
	if c.Flag == "keep" {
		return weaker.Flag == "keep"
	}
	subject, _, _ := strings.Cut(mine, "=")
	otherSubject, _, _ := strings.Cut(theirs, "=")
	_, when, _ := strings.Cut(mine, " when ")
	_, otherWhen, _ := strings.Cut(theirs, " when ")
	return strings.TrimPrefix(c.Flag, "no-") == strings.TrimPrefix(weaker.Flag, "no-") && subject == otherSubject &&
		(when == "" || otherWhen == "" || when == otherWhen)
}

func settled(c Choice, by []Choice) bool {
	return slices.ContainsFunc(by, func(stronger Choice) bool { return stronger.settles(c) })
}

func tableFlag(kind schema.Kind) func(chooser, string) error {
	return func(c chooser, name string) error { return c.flag(kind)(name) }
}

func (c chooser) local(name string) error {
	b, err := c.table(name)
	if err == nil {
		err = c.refuseAQL(b)
	}
	if err == nil {
		c.settings[schema.Local.Key(b.Wire)] = schema.Yes
		delete(c.settings, schema.NoLocal.Key(b.Wire))
	}
	return err
}

func (c chooser) noLocal(name string) error {
	b, err := c.table(name)
	if err != nil {
		return err
	}
	for _, table := range c.objects.Tables() {
		if table.Name != b.Name {
			continue
		}
		if reason := c.objects.AlwaysLocal(table); reason != "" {
			return fmt.Errorf("%q always stays at home (%s)", b.Name, reason)
		}
	}
	c.settings[schema.NoLocal.Key(b.Wire)] = schema.Yes
	delete(c.settings, schema.Local.Key(b.Wire))
	return nil
}

func (c chooser) verifyMerge(m *schema.Model, spec string) error {
	b, column, _, _ := c.column(spec, "=")
	switch t := m.ByNum(b.Num); {
	case t.InKey(column):
		return errors.New("a column in a key cannot have a merge type")
	case t.InRef(column):
		return errors.New("a column in a reference cannot have a merge type")
	case t.InCheck(column):
		return errors.New("a column in a CHECK cannot have a merge type, since the merged value could fail it")
	}
	return nil
}

func (c chooser) keep(text string) error {
	_, err := schema.ParseKeep(text)
	c.settings[schema.Keep.Key()] = text
	return err
}

func keepOf(m *schema.Model) []string {
	if text := m.Settings[schema.Keep.Key()]; text != "" {
		return []string{text}
	}
	return nil
}

func keptAtHome(m *schema.Model) (names []string) {
	for _, b := range m.Layout.Tables {
		if !b.Dropped && b.Local == schema.ByChoice {
			names = append(names, b.Name)
		}
	}
	return names
}

func tablesWith(kind schema.Kind) func(*schema.Model) []string {
	return func(m *schema.Model) (names []string) {
		for _, t := range m.Tables {
			if m.Setting(kind, t, nil) != "" {
				names = append(names, t.Name)
			}
		}
		return names
	}
}

func declinedRefs(m *schema.Model) (specs []string) {
	for _, t := range m.Tables {
		for _, c := range t.Columns {
			if m.Setting(schema.NoReference, t, c) != "" {
				specs = append(specs, t.Name+"."+c.Name)
			}
		}
	}
	return specs
}

func mergeTypesOf(m *schema.Model) (specs []string) {
	for _, t := range m.Tables {
		for _, c := range t.Columns {
			if c.Merge != "" && !t.KeyIdentity {
				specs = append(specs, t.Name+"."+c.Name+"="+c.Merge)
			}
		}
	}
	return specs
}

// switchFlags returns the flag of a choice for the whole database, and the one that takes it back.
func switchFlags(name string, kind schema.Kind, feature schema.Feature) []flag {
	choose := func(setting string) flag {
		return flag{
			apply: func(c chooser, _ string) error {
				if c.settings[kind.Key()] = setting; setting == schema.Yes {
					c.settings[schema.Needs.Key(feature)] = schema.Yes
				}
				return nil
			},
			inForce: func(m *schema.Model) []string {
				if m.Settings[kind.Key()] != setting {
					return nil
				}
				return []string{""}
			},
		}
	}
	on, off := choose(schema.Yes), choose(schema.No)
	on.name, off.name = name, "no-"+name
	return []flag{on, off}
}
