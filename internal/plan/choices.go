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

// refuseAQL refuses a choice about an AQL table, which could undo what its locks rely on.
func (c chooser) refuseAQL(b *schema.Binding) error {
	if c.settings[schema.KeyIdentity.Key(b.Wire)] == "" {
		return nil
	}
	return fmt.Errorf("%q is an AQL table, and only its definition says how it replicates; change that through `synql aql`", b.Name)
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
			if err := c.refuseAQL(b); err != nil {
				return nil, 0, "", err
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
		case c.refuseAQL(b) != nil:
			return c.refuseAQL(b)
		case kind == schema.SharedID && b.Alias < 0:
			return fmt.Errorf("%q has no INTEGER PRIMARY KEY", b.Name)
		case kind == schema.MergeDuplicates && b.Alias < 0 && len(b.Uniques) == 0:
			return fmt.Errorf("%q has no unique key", b.Name)
		}
		c.settings[kind.Key(b.Wire)] = schema.Yes
		return nil
	}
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
