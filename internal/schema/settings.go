package schema

import (
	"strings"
)

// Settings are the choices that all replicas share, by key. Keys hold wire names.
type Settings map[string]string

// Space is the space of registers that holds the settings.
const Space = "schema"

// Kind is the first part of a setting's key.
type Kind string

// The kinds of setting, with the rest of their keys and their values.
const (
	Local           Kind = "local"            // table
	SharedID        Kind = "shared-id"        // table
	MergeDuplicates Kind = "merge-duplicates" // table
	Merge           Kind = "merge"            // table, column: the merge type
	// Reference states one that no FOREIGN KEY declares. Key: table, column,
	// parent. Value: Yes, or the column and the text that it must hold.
	Reference   Kind = "ref"
	NoReference Kind = "no-ref" // table, column
	// RowidReference is Reference for a column that holds the rowids of a table with no INTEGER PRIMARY KEY.
	RowidReference Kind = "rowid-ref"
	// Overrules sets aside the FOREIGN KEY of a column that has a stated reference. Key: table, column.
	Overrules Kind = "overrules"
	// Inferred has the evidence for a reference that synql stated by itself, and Withdrawn records that it took
	// that back. Stated repeats a person's choice, kind and value, so that no withdrawal can undo it. Key: table, column, parent.
	Inferred  Kind = "inferred"
	Withdrawn Kind = "withdrawn"
	Stated    Kind = "stated"
	// LocalID keeps an id local although it stands in a CHECK, if that holds however rows are numbered. Key: table.
	LocalID Kind = "local-id"
	// NoLocal records that a table was shared on purpose, so that no advice keeps it at home. Key: table.
	NoLocal Kind = "no-local"
	// Auto has each replica take the sure advice for tables that a migration adds. It has no more key.
	Auto Kind = "auto"
	// UpgradeTogether and ShareSchema are choices for the whole database. They have no more key. Value: Yes or No.
	UpgradeTogether Kind = "upgrade-together"
	ShareSchema     Kind = "share-schema"
	// Keep is how long a deleted row is kept: see ParseKeep. It has no more key.
	Keep Kind = "keep"
	// Collation names the order that stands in for one of the application's. Key: its folded name.
	Collation Kind = "collation"
	// StatedKey is a key that only the program keeps unique. Key: table, columns in order of their names.
	StatedKey Kind = "key"
	// SearchIndex states a Mirror. Key: the index. Value: the table, then a column of the index and one of the table for each pair.
	SearchIndex Kind = "search-index"
	// TableAlias and ColumnAlias record a rename. Key: [table,] new name, wire name.
	TableAlias  Kind = "table-alias"
	ColumnAlias Kind = "column-alias"

	// Needs says that the database uses a Feature. Key: its name.
	Needs Kind = "needs"

	// KeyIdentity makes a row its primary key, so that concurrent inserts merge. Key: table.
	KeyIdentity Kind = "key-identity"
	// WireName fixes a name on the wire, so that a table or a column is not taken
	// for a dropped namesake. Key: table's name; or its wire name, column's name.
	WireName Kind = "wire"
	// UpdateWins lets a delete count only if it saw every edit. Key: table.
	UpdateWins Kind = "update-wins"
	// ReferencePolicy overrides ON DELETE. Key: table, first column. Value: Restores or Yields.
	ReferencePolicy Kind = "ref-policy"
)

// Values of settings.
const (
	Yes = "yes"
	No  = "no"
	// Restores makes a reference blocking, and marks the rows that its cascade removes.
	Restores = "restores"
	// Yields makes a reference cascading.
	Yields = "yields"
)

// Join makes one key or value of names, which cannot hold a NUL.
func Join(names ...string) string { return strings.Join(names, "\x00") }

// Split is the inverse of Join.
func Split(joined string) []string { return strings.Split(joined, "\x00") }

// Key returns the key of a setting.
func (k Kind) Key(names ...string) string { return string(k) + "\x00" + Join(names...) }

// Under returns the settings whose keys go on from names, by the rest of their keys.
func (s Settings) Under(kind Kind, names ...string) map[string]string {
	found, prefix := map[string]string{}, kind.Key(names...)+"\x00"
	if len(names) == 0 {
		prefix = kind.Key()
	}
	for key, v := range s {
		if rest, ok := strings.CutPrefix(key, prefix); ok {
			found[rest] = v
		}
	}
	return found
}

// On reports whether a choice for the whole database is taken.
func (s Settings) On(kind Kind) bool { return s[kind.Key()] == Yes }
