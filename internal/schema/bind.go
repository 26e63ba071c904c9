package schema

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/sqlite"
)

// Trace is what a table's capture triggers now say. ALTER TABLE rewrites
// triggers, so they tell a rename from a drop and a create.
type Trace struct {
	Table   string
	Columns map[int]string // present names, by position when the triggers were made
}

// Bind matches the schema as it is with the last layout. The settings of the
// result include the aliases of what was renamed. Without define, it binds only the tables' names.
func Bind(conn *sqlite.Conn, objects Objects, last *Layout, settings Settings, traces map[int64]Trace, define bool) (*Layout, error) {
	b := binder{last: last, next: &Layout{Settings: Settings{}}, heirs: map[string]*Binding{}}
	maps.Copy(b.next.Settings, settings)
	if len(settings.Under(Collation)) > 0 {
		b.next.Settings[Needs.Key(StandIns)] = Yes
	}
	tables := objects.Tables()
	b.findHeirs(conn, tables, traces)
	maps.DeleteFunc(b.heirs, func(name string, old *Binding) bool {
		return cmp.Or(settings[WireName.Key(name)], old.Wire) != old.Wire
	})
	for _, old := range last.Tables {
		b.count = max(b.count, old.Num)
		if !slices.Contains(slices.Collect(maps.Values(b.heirs)), old) {
			dropped := *old
			dropped.Dropped = true
			b.next.Tables = append(b.next.Tables, &dropped)
		}
	}
	for _, table := range tables {
		old := b.heirs[Fold(table.Name)]
		bound := b.bindTable(table.Name, old)
		bound.Local = b.localReason(objects, table, bound.Wire, old)
		if bound.Local == "" && define {
			var err error
			if bound.Definition, err = objects.Define(conn, table); err != nil {
				return nil, &Refusal{Table: table.Name, Why: err.Error()}
			}
			var renamed map[int]string
			if old != nil && Fold(traces[old.Num].Table) == Fold(table.Name) {
				renamed = traces[old.Num].Columns
			}
			b.bindColumns(bound, old, renamed)
		}
		b.next.Tables = append(b.next.Tables, bound)
	}
	return b.next, conn.Err()
}

type binder struct {
	last, next *Layout
	heirs      map[string]*Binding // what each present table was
	count      int64
}

// findHeirs follows triggers first and names second, except where a table has
// stepped into another's name with the rows: that is a rebuild.
func (b *binder) findHeirs(conn *sqlite.Conn, tables Objects, traces map[int64]Trace) {
	for _, old := range b.last.Tables {
		if trace, ok := traces[old.Num]; ok && !old.Dropped {
			b.heirs[Fold(trace.Table)] = old
		}
	}
	for _, table := range tables {
		name := Fold(table.Name)
		var namesake *Binding
		for _, old := range b.last.Tables {
			if Fold(old.Name) == name && (namesake == nil || namesake.Dropped) {
				namesake = old
			}
		}
		if namesake == nil || b.heirs[name] == namesake {
			continue
		}
		trace, renamed := traces[namesake.Num]
		switch {
		case !renamed || namesake.Dropped:
			b.heirs[name] = namesake
		case b.heirs[name] == nil && !table.Virtual && conn.Int("SELECT 1 FROM main."+sqlite.Quote(table.Name)+" LIMIT 1") == 1:
			delete(b.heirs, Fold(trace.Table))
			b.heirs[name] = namesake
		}
	}
}

func (b *binder) bindTable(name string, old *Binding) *Binding {
	bound := &Binding{Definition: &Definition{Name: name, Alias: -1}}
	taken := func(wire string) bool {
		return slices.ContainsFunc(slices.Concat(b.last.Tables, b.next.Tables), func(o *Binding) bool { return o.Wire == wire })
	}
	if old == nil {
		b.count++
		inUse := func(wire string) bool {
			return slices.ContainsFunc(slices.Concat(slices.Collect(maps.Values(b.heirs)), b.next.Tables),
				func(o *Binding) bool { return o.Wire == wire && !o.Dropped })
		}
		bound.Num, bound.Wire = b.count, newWire(name, b.next.Settings.Under(TableAlias, Fold(name)), inUse)
		bound.Wire = cmp.Or(b.next.Settings[WireName.Key(Fold(name))], bound.Wire)
		// A rebuild under a name that another replica gave the table carries on from the dropped one.
		b.next.Tables = slices.DeleteFunc(b.next.Tables, func(o *Binding) bool {
			if o.Wire == bound.Wire {
				bound.Num = o.Num
			}
			return o.Wire == bound.Wire
		})
		return bound
	}
	bound.Num, bound.Wire = old.Num, old.Wire
	if Fold(name) != Fold(old.Name) && !taken(Fold(name)) {
		b.next.Settings[TableAlias.Key(Fold(name), old.Wire)] = Yes
	}
	return bound
}

// newWire returns the wire name of something new here: the first name of what
// another replica renamed to it, or else its own.
func newWire(name string, aliases map[string]string, inUse func(string) bool) string {
	for _, wire := range slices.Sorted(maps.Keys(aliases)) {
		if !inUse(wire) {
			return wire
		}
	}
	wire := Fold(name)
	for inUse(wire) {
		wire += "\x01"
	}
	return wire
}

func (b *binder) bindColumns(bound, old *Binding, renamed map[int]string) {
	wires := make([]string, len(bound.Columns))
	if old == nil {
		old = &Binding{Definition: &Definition{}}
	}
	known := slices.Concat(old.ColumnWires, old.Retired)
	// A dropped column leaves its name in its trigger, so a rename to that name goes first.
	for _, wantRenamed := range []bool{true, false} {
		for i, column := range old.Columns {
			name, traced := renamed[i]
			if !traced {
				name = column.Name
			}
			at := bound.Find(name)
			if isRenamed := Fold(name) != Fold(column.Name); at < 0 || wires[at] != "" || isRenamed != wantRenamed {
				continue
			}
			wires[at] = old.ColumnWires[i]
			if wantRenamed && !slices.Contains(known, Fold(name)) {
				b.next.Settings[ColumnAlias.Key(bound.Wire, Fold(name), wires[at])] = Yes
			}
		}
	}
	for i, column := range bound.Columns {
		if wires[i] = cmp.Or(b.next.Settings[WireName.Key(bound.Wire, Fold(column.Name))], wires[i]); wires[i] == "" {
			wires[i] = newWire(column.Name, b.next.Settings.Under(ColumnAlias, bound.Wire, Fold(column.Name)),
				func(wire string) bool { return slices.Contains(wires, wire) })
		}
	}
	bound.ColumnWires = wires
	bound.Retired = slices.DeleteFunc(known, func(wire string) bool { return slices.Contains(wires, wire) })
}

// synonyms returns wire, then the other names under which replicas send the
// same thing: one that made it before hearing of a rename uses the new name.
func synonyms(wire string, aliases map[string]string, taken []string) []string {
	names := []string{wire}
	pairs := slices.Sorted(maps.Keys(aliases))
	for i := 0; i < len(names); i++ {
		for _, pair := range pairs {
			one, other, _ := strings.Cut(pair, "\x00")
			if other == names[i] {
				one, other = other, one
			}
			if one == names[i] && !slices.Contains(names, other) && !slices.Contains(taken, other) {
				names = append(names, other)
			}
		}
	}
	return names
}
