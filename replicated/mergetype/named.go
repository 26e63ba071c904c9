package mergetype

import (
	"maps"
	"slices"
)

var types = map[string]Type{
	"counter":  typeOf{counter{}},
	"set":      typeOf{set{}},
	"grow-set": growSet{typeOf{set{}}},
	"map":      typeOf{jsonMap{}},
	"list":     typeOf{list{}},
	"text":     typeOf{text{}},
}

// Named returns the type that --merge and MERGE call name, in lower case.
func Named(name string) (Type, bool) {
	t, ok := types[name]
	return t, ok
}

// Names returns the names of all types, sorted.
func Names() []string { return slices.Sorted(maps.Keys(types)) }
