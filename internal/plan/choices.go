package plan

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/replicated/mergetype"
)

// ErrBadChoice means that a flag names something that is not there, or cannot be.
var ErrBadChoice = errors.New("bad choice")

type badChoice struct{ error }

func (badChoice) Is(target error) bool { return target == ErrBadChoice }

// chooser turns the arguments of flags into settings.
type chooser struct {
	planner
	layout   *schema.Layout
	settings schema.Settings
}

func (c chooser) table(name string) (*schema.Binding, error) {
	if b := c.layout.Table(name); b != nil {
		return b, nil
	}
	var names []string
	for _, b := range c.layout.Tables {
		if !b.Dropped {
			names = append(names, b.Name)
		}
	}
	return nil, schema.NotFound("table", name, names)
}

// cuts returns every way to cut text at a separator, since names may hold it too.
func cuts(text, separator string) (found [][2]string) {
	if separator == "" {
		return [][2]string{{text, ""}}
	}
	for i := range len(text) {
		if strings.HasPrefix(schema.Fold(text[i:]), separator) {
			found = append(found, [2]string{text[:i], text[i+len(separator):]})
		}
	}
	return found
}

// column reads T.C, up to a separator.
func (c chooser) column(spec, separator string) (b *schema.Binding, column int, rest string, err error) {
	err = errors.New("write it as TABLE.COLUMN" + map[string]string{"=": "=..."}[separator])
	for _, outer := range slices.Backward(cuts(spec, separator)) {
		for _, names := range cuts(outer[0], ".") {
			if b, err = c.table(names[0]); err != nil {
				continue
			}
			if b.Local != "" {
				return nil, 0, "", fmt.Errorf("%q stays at home", b.Name)
			}
			if column, err = b.Column(names[1]); err == nil {
				if b.Columns[column].Generated != "" {
					return nil, 0, "", errors.New("a generated column is not replicated")
				}
				return b, column, outer[1], nil
			}
		}
	}
	return nil, 0, "", err
}

func (c chooser) flag(kind schema.Kind) func(string) error {
	return func(name string) error {
		b, err := c.table(name)
		switch {
		case err != nil:
			return err
		case b.Local != "":
			return fmt.Errorf("%q stays at home", b.Name)
		case kind == schema.SharedID && b.Alias < 0:
			return fmt.Errorf("%q has no INTEGER PRIMARY KEY", b.Name)
		case kind == schema.MergeDuplicates && b.Alias < 0 && len(b.Uniques) == 0:
			return fmt.Errorf("%q has no unique key", b.Name)
		}
		c.settings[kind.Key(b.Wire)] = schema.Yes
		return nil
	}
}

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
	condition := schema.Yes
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
	parent, err := c.table(name)
	switch {
	case err != nil:
		return err
	case parent.Local != "":
		return fmt.Errorf("%q stays at home", parent.Name)
	case len(parent.PrimaryKey()) != 1:
		return fmt.Errorf("%q has no primary key of one column", parent.Name)
	}
	// It takes the place of what the column was said to refer to, except under other conditions.
	for other, was := range c.settings.Under(schema.Reference, b.Wire, b.ColumnWires[column]) {
		if was == schema.Yes || condition == schema.Yes || was == condition {
			delete(c.settings, schema.Reference.Key(b.Wire, b.ColumnWires[column], other))
		}
	}
	key := schema.Reference.Key(b.Wire, b.ColumnWires[column], parent.Wire)
	if was := c.settings[key]; was != "" {
		return errors.New("a column can refer to one table under only one condition")
	}
	delete(c.settings, schema.NoReference.Key(b.Wire, b.ColumnWires[column]))
	c.settings[key] = condition
	return nil
}

func (c chooser) merge(spec string) error {
	b, column, name, err := c.column(spec, "=")
	if err != nil {
		return err
	}
	if name = schema.Fold(name); !slices.Contains(mergetype.Names(), name) {
		return schema.NotFound("merge type", name, mergetype.Names())
	}
	key := schema.Merge.Key(b.Wire, b.ColumnWires[column])
	if was := schema.MergeType(c.settings[key]); was != "" && was != name {
		return fmt.Errorf("the column already merges as %s, and its edits are stored that way", was)
	}
	c.settings[key] = name
	return nil
}
