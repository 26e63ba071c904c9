package schema

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/sqlite"
)

// Model is the replicated tables with their rules.
type Model struct {
	*Layout
	// Tables has parents before their children, as far as cycles allow.
	Tables []*Table

	stated map[string][]Statement // by table and column
	read   *application
}

// application is the application's part of the schema, and what has been derived from it so far.
type application struct {
	version int64
	objects Objects
	locals  *Locals
	links   []Link
}

// application reads the schema again only if it has changed, which triggers and views can do under one model.
func (m *Model) application(conn *sqlite.Conn) *application {
	version := conn.Int("PRAGMA schema_version")
	if m.read != nil && m.read.version == version {
		return m.read
	}
	read := &application{version: version, objects: slices.DeleteFunc(List(conn), Object.Own)}
	if conn.Err() == nil {
		m.read = read
	}
	return read
}

// Table is a replicated table.
type Table struct {
	*Binding
	Wires   []string // Wire and its synonyms
	Columns []*Column
	// LocalID is set if each replica numbers the Alias column for itself.
	LocalID bool
	// Folds is set if the loser of a key folds into the winner.
	Folds                   bool
	KeyIdentity, UpdateWins bool
	Keys                    []*Key // the primary key first; never the local id
	Refs, Referrers         []*Ref
	// Groups are the stored columns, in sets that are written together.
	Groups []*Group
}

// Column is a column of a replicated table.
type Column struct {
	*ColumnDef
	Wires    []string
	Affinity Affinity
	Merge    string // its merge type, or ""
	// Added is set if the column has a WireName, and so came after its table.
	Added bool
	// Sources are the references whose targets give the column its value.
	Sources []Source
	// Root is the table whose local ids the column holds, or nil.
	Root *Table
	// Referenced is set if some reference points at the column.
	Referenced bool
}

// Source is one column of a reference.
type Source struct {
	*Ref
	ParentColumn int
}

// Key is a unique key.
type Key struct {
	UniqueDef
	Num  int   // among the table's keys
	Uses []int // the stored columns that decide it
	// Stated has the wire names of its columns, if only the program keeps it unique.
	Stated string
}

// Group is columns that share a CHECK or a reference, and so a stamp.
type Group struct {
	Columns []int
	Refs    []*Ref
}

// RefKind says what a reference does when its target is deleted.
type RefKind int

// The kinds of reference.
const (
	Blocking RefKind = iota
	Cascading
	Clearing
	// Yielding is Cascading, and never restores its target, not even for a row that is itself restored.
	Yielding
)

// Ref is a reference, declared or stated.
type Ref struct {
	Table, Parent          *Table
	Num                    int // among the table's references
	Columns, ParentColumns []int
	Kind                   RefKind
	Declared               bool
	// Wires name the cell that holds the target's id.
	Wires []string
	// When, unless it is -1, is a column that must hold Is for the reference to apply.
	When int
	Is   string
	// Uses are the stored columns that decide the target.
	Uses []int
}

// ToLocalID reports whether the reference is one column that points at a local id.
func (r *Ref) ToLocalID() bool {
	return len(r.Columns) == 1 && r.Parent.IsLocalID(r.ParentColumns[0])
}

// IsLocalID reports whether a column is the table's local id.
func (t *Table) IsLocalID(column int) bool { return t.LocalID && column == t.Alias }

// Isolated reports whether no row's fate depends on another's.
func (t *Table) Isolated() bool { return len(t.Keys)+len(t.Refs)+len(t.Referrers) == 0 }

// Names returns the names of columns, for a message.
func (t *Table) Names(columns []int) string {
	names := make([]string, len(columns))
	for i, column := range columns {
		names[i] = t.Columns[column].Name
	}
	return strings.Join(names, ", ")
}

// ByNum returns a table, or nil.
func (m *Model) ByNum(num int64) *Table {
	for _, t := range m.Tables {
		if t.Num == num {
			return t
		}
	}
	return nil
}

// Table returns the replicated table that has a name, or nil.
func (m *Model) Table(name string) *Table {
	if b := m.Layout.Table(name); b != nil {
		return m.ByNum(b.Num)
	}
	return nil
}

// ErrUnsupported is the cause of every Refusal.
var ErrUnsupported = errors.New("the schema cannot be replicated as it is")

// Refusal names a table that cannot be replicated, and the ways out.
type Refusal struct {
	Table, Why string
	Or         string // a way out besides --local
}

func (r *Refusal) Error() string {
	way := fmt.Sprintf("run init with --local %q to keep it at home", r.Table)
	if r.Or != "" {
		way = r.Or + ", or " + way
	}
	return fmt.Sprintf("table %q cannot be replicated: %s; %s", r.Table, r.Why, way)
}

func (r *Refusal) Unwrap() error { return ErrUnsupported }
