package mergetype

import (
	"maps"
	"slices"
)

var types = map[string]Type{
	"counter": typeOf{counter{}},
}

// Named returns the type that --merge and MERGE call name, in lower case.
func Named(name string) (Type, bool) {
	t, ok := types[name]
	return t, ok
}

// Names returns the names of all types, sorted.
func Names() []string { return slices.Sorted(maps.Keys(types)) }
