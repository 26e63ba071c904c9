package schema

import (
	"fmt"
	"slices"

	"github.com/agnivade/levenshtein"
)

// NotFound returns the error for a name that is not among others, with the nearest of them.
func NotFound(what, name string, names []string) error {
	if len(names) == 0 {
		return fmt.Errorf("there is no %s %q", what, name)
	}
	distance := func(other string) int { return levenshtein.ComputeDistance(Fold(name), Fold(other)) }
	nearest := slices.MinFunc(names, func(a, b string) int { return distance(a) - distance(b) })
	return fmt.Errorf("there is no %s %q; did you mean %q?", what, name, nearest)
}

// Column returns the index of a column, or an error with the nearest name.
func (d *Definition) Column(name string) (int, error) {
	if column := d.Find(name); column >= 0 {
		return column, nil
	}
	var names []string
	for _, c := range d.Columns {
		names = append(names, c.Name)
	}
	return -1, NotFound("column", name, names)
}
