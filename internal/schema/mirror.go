package schema

import (
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/sqlite"
)

// Mirror is a search index that the program fills itself, with an entry for each row of a
// replicated table. A merge does for its rows what the program would have done.
type Mirror struct {
	FTS
	Table *Binding
	// Key finds a row's entry, and Pairs are the columns that are copied.
	Key   Pair
	Pairs []Pair
	// Entries names the TEMP table in which a merge looks up entries, if the key is not the index's rowid.
	Entries string
}

// Pair is a column of an index, or "rowid", with the table's column that it copies, or -1 for the table's rowid.
type Pair struct {
	Index  string
	Column int
}

// Setting returns the value of its SearchIndex setting.
func (m *Mirror) Setting() string {
	parts := []string{m.Table.Wire}
	for _, p := range m.All() {
		if parts = append(parts, p.Index, ""); p.Column >= 0 {
			parts[len(parts)-1] = m.Table.ColumnWires[p.Column]
		}
	}
	return Join(parts...)
}

// All returns the key, and then the pairs.
func (m *Mirror) All() []Pair { return append([]Pair{m.Key}, m.Pairs...) }

// ByRowid reports whether an entry is found by the index's rowid.
func (m *Mirror) ByRowid() bool { return m.Key.Index == "rowid" }

// Own returns the columns whose text is in the index alone.
func (m *Mirror) Own() []string {
	return slices.DeleteFunc(slices.Clone(m.Columns), func(name string) bool {
		return slices.ContainsFunc(m.All(), func(p Pair) bool { return Fold(p.Index) == Fold(name) })
	})
}

// Source returns the quoted name of the table's column that a pair copies.
func (m *Mirror) Source(p Pair) string {
	if p.Column < 0 {
		return m.Table.Rowid()
	}
	return sqlite.Quote(m.Table.Columns[p.Column].Name)
}

// Each writes a format for each pair, with the index's column as %[1]s and the table's as %[2]s.
func (m *Mirror) Each(pairs []Pair, format, separator string) string {
	parts := make([]string, len(pairs))
	for i, p := range pairs {
		parts[i] = fmt.Sprintf(format+"%.0[1]s%.0[2]s", sqlite.Quote(p.Index), m.Source(p))
	}
	return strings.Join(parts, separator)
}

// Fed reports whether the application's triggers insert the entries of a table's rows, so that merges do already.
func (v VirtualTable) Fed(table string) bool {
	return slices.ContainsFunc(v.Feeds, func(feed Feed) bool { return Fold(feed.Table) == Fold(table) })
}

// Mirrors returns those that the settings state, and that fit this replica's schema.
func (m *Model) Mirrors(objects Objects) (mirrors []*Mirror) {
	if m.Settings[Needs.Key(SearchIndexes)] == "" {
		return nil
	}
	for _, v := range objects.VirtualTables() {
		fts, ok := v.FTS()
		if b := m.Layout.Table(v.Name); ok && b != nil {
			if mirror := m.mirror(fts, m.Settings[SearchIndex.Key(b.Wire)]); mirror != nil && !v.Fed(mirror.Table.Name) {
				mirror.Entries = fmt.Sprint("_synql_entries_", b.Num, "_", mirror.keyType())
				mirrors = append(mirrors, mirror)
			}
		}
	}
	return mirrors
}

func (m *Model) mirror(fts FTS, setting string) *Mirror {
	parts := strings.Split(setting, "\x00")
	at := slices.IndexFunc(m.Tables, func(t *Table) bool { return slices.Contains(t.Wires, parts[0]) })
	if at < 0 || len(parts) < 3 || len(parts)%2 == 0 {
		return nil
	}
	t := m.Tables[at]
	mirror := &Mirror{FTS: fts, Table: t.Binding}
	indexes := func(column string) bool {
		return column == "rowid" || slices.ContainsFunc(fts.Columns, func(name string) bool { return Fold(name) == Fold(column) })
	}
	for i := 1; i < len(parts); i += 2 {
		p := Pair{parts[i], t.byWire(parts[i+1])}
		if !indexes(p.Index) && p.Column >= 0 { // a migration has renamed the column in both
			p.Index = t.Columns[p.Column].Name
		}
		here := (p.Column >= 0 || parts[i+1] == "" && !t.WithoutRowid) && indexes(p.Index)
		switch {
		case i == 1 && !here:
			return nil
		case i == 1:
			mirror.Key = p
		case here:
			mirror.Pairs = append(mirror.Pairs, p)
		}
	}
	for _, name := range mirror.Own() {
		if column := t.Find(name); fts.Storage == External && column >= 0 { // a migration has added it
			mirror.Pairs = append(mirror.Pairs, Pair{name, column})
		}
	}
	if fts.Storage != Stored && (!mirror.ByRowid() || len(mirror.Own()) > 0) {
		return nil // an entry could not be removed
	}
	return mirror
}

// keyType is the type in which keys compare as they do in the table.
func (m *Mirror) keyType() string {
	if m.Key.Column < 0 {
		return NumericAffinity.TypeName()
	}
	return m.Table.Affinity(m.Key.Column).TypeName()
}

// CreateEntries returns the statement that makes the table Entries.
func (m *Mirror) CreateEntries() string {
	return "CREATE TEMP TABLE IF NOT EXISTS " + m.Entries + " (key " + m.keyType() + ", entry INT, UNIQUE (key, entry))"
}

// Finds returns the condition for the entries that had a key when the merge began.
func (m *Mirror) Finds(key string) string {
	if m.ByRowid() {
		return "rowid = " + key
	}
	return "rowid IN (SELECT entry FROM " + m.Entries + " WHERE key = " + key + ")"
}

// keyOf returns a row's key as the index has its keys. Some programs store a number there as text, and look for it so.
func (m *Mirror) keyOf(row string) string {
	key := row + "." + m.Source(m.Key)
	if m.ByRowid() {
		return key
	}
	return fmt.Sprintf("iif((SELECT typeof(%[1]s) FROM %[2]s WHERE %[1]s >= 0 LIMIT 1) = 'text', CAST(%[3]s AS TEXT), %[3]s)",
		sqlite.Quote(m.Key.Index), sqlite.Quote(m.Name), key)
}

// Insert returns the start of a statement that makes an entry from a row, up to the FROM that it may need.
func (m *Mirror) Insert(row string) string {
	index, key := sqlite.Quote(m.Name), row+"."+m.Source(m.Key)
	columns, values := m.Each(m.All(), "%[1]s", ", "), m.keyOf(row)+m.Each(m.Pairs, ", "+row+".%[2]s", "")
	for _, name := range m.Own() {
		columns, values = columns+", "+sqlite.Quote(name), values+", ''"
	}
	if !m.ByRowid() && (m.Key.Column < 0 || m.Key.Column == m.Table.Alias) { // the program may count on the rowid as well
		columns, values = columns+", rowid", values+", (SELECT "+key+" WHERE NOT EXISTS (SELECT 1 FROM "+index+" WHERE rowid = "+key+"))"
	}
	return "INSERT INTO " + index + " (" + columns + ") SELECT " + values
}

// effects leaves an event to the application's own trigger, if one writes to the index then.
func (m *Mirror) effects(all *appTriggers) (effects []LocalEffect) {
	index, old, now := sqlite.Quote(m.Name), "OLD."+m.Source(m.Key), "NEW."+m.Source(m.Key)
	remove, add := "DELETE FROM "+index+" WHERE "+m.Finds(old)+";\n", m.Insert("NEW")+";\n"
	switch m.Storage {
	case External, Contentless:
		// Removing an entry that is not there, or adding one twice, would corrupt the index.
		has, lacks := "1", "1"
		if sizes := "EXISTS (SELECT 1 FROM " + sqlite.Quote(m.Name+"_docsize") + " WHERE id = "; m.Sized {
			has, lacks = sizes+old+")", "NOT "+sizes+now+")"
		}
		remove = fmt.Sprintf("INSERT INTO %[1]s (%[1]s, %s) SELECT 'delete', %s WHERE %s;\n", index, m.Each(m.All(), "%[1]s", ", "), m.Each(m.All(), "OLD.%[2]s", ", "), has)
		add = m.Insert("NEW") + " WHERE " + lacks + ";\n"
	case Stored, Deletable:
		if m.ByRowid() {
			add = "DELETE FROM " + index + " WHERE rowid = " + now + ";\n" + add
		}
	}
	change := remove + add
	if m.Storage == Stored {
		change = "UPDATE " + index + " SET " + sqlite.Quote(m.Key.Index) + " = " + m.keyOf("NEW") +
			m.Each(m.Pairs, ", %[1]s = iif(OLD.%[2]s IS NEW.%[2]s COLLATE BINARY, %[1]s, NEW.%[2]s)", "") + " WHERE " + m.Finds(old) + ";\n"
	}
	changed := m.Each(m.All(), "OLD.%[2]s IS NOT NEW.%[2]s COLLATE BINARY", " OR ")
	for _, on := range [][3]string{{"INSERT", "1", add}, {"DELETE", "1", remove}, {"UPDATE", changed, change}} {
		if len(all.stepsOn(m.Table.Name, on[0], Fold(m.Name))) == 0 {
			effects = append(effects, LocalEffect{Name: m.Upkeep(), Table: m.Table.Name, Event: "AFTER " + on[0], When: on[1], Body: on[2]})
		}
	}
	return effects
}

// Upkeep names its effects in a message.
func (m *Mirror) Upkeep() string { return fmt.Sprintf("the upkeep of the search index %q", m.Name) }
