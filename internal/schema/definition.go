// Package schema reads the application's schema and derives from it the model
// that sealing and computing follow. It is not offered for import.
//
//	sqlite_schema -> Definition -> Layout (with wire names and Settings) -> Model
package schema

import (
	"slices"
	"strings"
)

// Definition is what the schema says of one table. It is stored as part of a
// Layout, so its field names belong to the file format.
type Definition struct {
	Name    string
	Columns []ColumnDef
	Alias   int // the INTEGER PRIMARY KEY column, or -1
	// Implicit is set, only in a model, if Alias is a last column that stands for the rowid.
	Implicit      bool `json:"-"`
	WithoutRowid  bool `json:",omitempty"`
	Strict        bool `json:",omitempty"`
	Autoincrement bool `json:",omitempty"`
	// OnConflict is set if some constraint has an ON CONFLICT clause.
	OnConflict bool         `json:",omitempty"`
	Uniques    []UniqueDef  `json:",omitempty"`
	Checks     []string     `json:",omitempty"`
	Indexed    []string     `json:",omitempty"` // the expressions of other indexes, which must not fail
	References []ForeignKey `json:",omitempty"`
}

// ColumnDef is one column.
type ColumnDef struct {
	Name      string
	Type      string `json:",omitempty"`
	Collation string `json:",omitempty"`
	NotNull   bool   `json:",omitempty"`
	Default   string `json:",omitempty"` // an expression
	Generated string `json:",omitempty"` // an expression
}

// UniqueDef is a primary key other than the rowid, a UNIQUE constraint or a unique index.
type UniqueDef struct {
	Name    string
	Primary bool `json:",omitempty"`
	Terms   []Term
	Where   string `json:",omitempty"`
}

// Term is one column or expression of an index.
type Term struct {
	Column    int    // or -1
	Expr      string `json:",omitempty"`
	Collation string
}

// ForeignKey is a declared reference.
type ForeignKey struct {
	Columns            []int
	Parent             string
	ParentColumns      []string `json:",omitempty"` // none for the primary key
	OnDelete, OnUpdate string
}

// Fold returns a name as SQLite compares it: only ASCII has case.
func Fold(name string) string {
	folded := []byte(name)
	for i, c := range folded {
		if 'A' <= c && c <= 'Z' {
			folded[i] = c + 'a' - 'A'
		}
	}
	return string(folded)
}

// Find returns the index of a column, or -1.
func (d *Definition) Find(name string) int {
	name = Fold(name)
	return slices.IndexFunc(d.Columns, func(c ColumnDef) bool { return Fold(c.Name) == name })
}

// PrimaryKey returns the terms of the primary key, or nil.
func (d *Definition) PrimaryKey() []Term {
	if d.Alias >= 0 && !d.Implicit {
		return []Term{{Column: d.Alias, Collation: Binary}}
	}
	for _, unique := range d.Uniques {
		if unique.Primary {
			return unique.Terms
		}
	}
	return nil
}

// HiddenRowid reports whether rows are known by a rowid that no column shows.
func (d *Definition) HiddenRowid() bool { return d.Implicit || d.Alias < 0 && !d.WithoutRowid }

// Rowid returns a name of the rowid that no column has taken, or "".
func (d *Definition) Rowid() string {
	for _, name := range []string{"_rowid_", "rowid", "oid"} {
		if at := d.Find(name); at < 0 || at == d.Declared() {
			return name
		}
	}
	return ""
}

// SQLite's own collations, folded.
const (
	Binary = "binary"
	NoCase = "nocase"
	RTrim  = "rtrim"
)

// Affinity is the storage class that a column prefers.
type Affinity int

// The affinities. INTEGER stores as NUMERIC does.
const (
	NoAffinity Affinity = iota
	TextAffinity
	NumericAffinity
	RealAffinity
)

// Affinity returns that of a column.
func (d *Definition) Affinity(column int) Affinity {
	declared := Fold(d.Columns[column].Type)
	has := func(parts ...string) bool {
		return slices.ContainsFunc(parts, func(part string) bool { return strings.Contains(declared, part) })
	}
	switch {
	case has("int"):
		return NumericAffinity
	case has("char", "clob", "text"):
		return TextAffinity
	case has("blob"), declared == "", d.Strict && declared == "any":
		return NoAffinity
	case has("real", "floa", "doub"): //nolint:misspell // the letters that SQLite looks for
		return RealAffinity
	default:
		return NumericAffinity
	}
}

// TypeName returns a type that has the affinity.
func (a Affinity) TypeName() string { return [...]string{"BLOB", "TEXT", "NUMERIC", "REAL"}[a] }
