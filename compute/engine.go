// Package compute derives from the replicated state the rows to show, and
// writes them to the application's tables. It is not offered for import.
//
// The four steps are in steps.go. They run on a region: the tuples that
// changed, and those whose fate turns out to depend on them (region.go).
// check.go has the same steps plainly, over everything, as the oracle.
package compute

import (
	"fmt"
	"slices"

	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/replicated/mergetype"
)

// Num is the number of a tuple.
type Num = replicated.Num

const (
	recordTable, recordColumns = "_synql_record", " (space INT, page INT, data BLOB, UNIQUE (space, page))"
	rowTable, rowColumns       = "_synql_row", " (space INT, page INT, data BLOB, PRIMARY KEY (space, page)) WITHOUT ROWID"
	linkTable                  = "_synql_link"
)

// Create makes the tables that hold the computed state, or those that are missing.
func Create(conn *sqlite.Conn) {
	for _, table := range []string{
		recordTable + recordColumns, rowTable + rowColumns, linkTable + paged.IndexColumns,
		`_synql_key (handle INTEGER PRIMARY KEY, key BLOB NOT NULL UNIQUE)`,
	} {
		conn.Exec("CREATE TABLE IF NOT EXISTS " + table)
	}
}

// Engine computes during one transaction. Faults are left on its connection.
// Call Flush before committing.
type Engine struct {
	Conn  *sqlite.Conn
	State *replicated.State
	Model *schema.Model
	// Tables is the model's, in its order.
	Tables []*Table
	// Changed, if set, is told of each row that Apply writes or deletes.
	Changed func(t *Table, handle int64)
	// Moving, if set, is told before a tuple gets or loses a row, and whether it has one now.
	Moving func(num Num, placed bool)
	// Touched, if set, is told of each tuple whose cells or whose row may have changed.
	Touched func(t *Table, num Num)
	// Replaced, if set, reports whether a new row of an AQL table counts as an update of the one that had its key.
	Replaced func(t *Table, row []value.Value) bool
	// MergeType finds a merge type by its name.
	MergeType func(name string) (mergetype.Type, bool)
	// Stale has the tuples whose rows Apply must look at.
	Stale *paged.Set[Num]
	// Vacated has the ids of rows that were here, and have since merged into a duplicate with another id.
	Vacated []int64
	// AnyGone is set once a tuple has been computed as deleted or orphaned.
	AnyGone bool
	// Former has the fate that each folded or Listed tuple had before it was first computed again.
	Former map[Num]Fate

	byNum   map[int64]*Table
	byName  []*Table
	records *paged.Map[Record]
	rows    *paged.Map[Num] // by table and handle
	links   *paged.Index    // by label and tuple

	pending    *paged.Set[Num] // changed, and not yet computed
	relinked   *paged.Set[Num] // where a restoration may have begun or ended
	births     []birth
	hasBirth   *paged.Set[Num]
	places     map[Num]Place   // of those births that have one
	replaced   *paged.Set[Num] // whose place a merge has changed
	relabelled int
	scratch    Verdict
	collating  map[string]bool
}

// Table is a table of the model, with what it takes to read its tuples and its rows.
type Table struct {
	*schema.Table
	*Access
	// WireName, Fields and RefFields are the names in the state: of the table,
	// of each column and of each reference. The first of several is the one to write.
	WireName          replicated.Name
	Fields, RefFields [][]replicated.Name
	Types             []mergetype.Type // by column; nil for last-writer-wins

	// plainKeys is set if a key's label tells all about it: none has an expression, a condition or a registered collation.
	plainKeys bool
	bare      []bareField // by column
	probe     *probe
	defaults  []fixedDefault
}

// New returns an engine with no model.
func New(conn *sqlite.Conn, state *replicated.State) *Engine {
	return &Engine{
		Conn: conn, State: state, MergeType: mergetype.Named, Stale: &paged.Set[Num]{}, Former: map[Num]Fate{},
		records: openRecords(conn), rows: paged.NewIntMap[Num](conn, rowTable), links: paged.NewIndex(conn, linkTable),
		pending: &paged.Set[Num]{}, relinked: &paged.Set[Num]{}, hasBirth: &paged.Set[Num]{}, collating: map[string]bool{},
		places: map[Num]Place{}, replaced: &paged.Set[Num]{},
	}
}

// Use makes model the one to compute by. The tables in the file are those of
// actual, which differs from the model's layout just after a migration.
func (e *Engine) Use(model *schema.Model, actual *schema.Layout) error {
	e.Model, e.Tables, e.byNum, e.byName = model, nil, map[int64]*Table{}, nil
	names := func(wires []string) (names []replicated.Name) {
		for _, wire := range wires {
			names = append(names, e.State.Name(wire))
		}
		return names
	}
	e.Conn.Exec("CREATE TEMP TABLE IF NOT EXISTS _synql_affinity (t TEXT, n NUMERIC, r REAL)")
	for _, modelled := range model.Tables {
		t := &Table{Table: modelled, Access: newAccess(e.Conn, modelled, actual.ByNum(modelled.Num))}
		for _, name := range names(t.Wires) {
			e.byName = append(e.byName, make([]*Table, max(0, int(name)+1-len(e.byName)))...)
			e.byName[name] = t
		}
		t.WireName, t.defaults = e.State.Name(t.Wire), make([]fixedDefault, len(t.Columns))
		for _, c := range t.Columns {
			merge, known := e.MergeType(c.Merge)
			if !known && c.Merge != "" {
				return fmt.Errorf("%q.%q has the merge type %q, which needs a newer synql", t.Name, c.Name, c.Merge)
			}
			t.Fields, t.Types = append(t.Fields, names(c.Wires)), append(t.Types, merge)
		}
		for i := range t.Columns {
			t.bare = append(t.bare, t.bareField(i))
		}
		for _, r := range t.Refs {
			t.RefFields = append(t.RefFields, names(r.Wires))
		}
		t.plainKeys = !slices.ContainsFunc(t.Keys, func(key *schema.Key) bool {
			return key.Where != "" || slices.ContainsFunc(key.Terms, func(term schema.Term) bool {
				return term.Column < 0 || t.Columns[term.Column].Generated != "" || !builtin(term.Collation)
			})
		})
		if err := e.prepareProbe(t); err != nil && !t.Gone {
			return err
		}
		e.Tables, e.byNum[t.Num] = append(e.Tables, t), t
	}
	return e.Conn.Err()
}

// Table returns the table with a number, or nil.
func (e *Engine) Table(num int64) *Table { return e.byNum[num] }

// Named returns the table with a name, or an error with the nearest.
func (e *Engine) Named(name string) (*Table, error) {
	var names []string
	for _, t := range e.Tables {
		if names = append(names, t.Name); schema.Fold(t.Name) == schema.Fold(name) {
			return t, nil
		}
	}
	return nil, schema.NotFound("replicated table", name, names)
}

// TableOf returns a tuple's table, or nil if this replica's schema lacks it.
func (e *Engine) TableOf(t *replicated.Tuple) *Table {
	if t == nil || int(t.Table) >= len(e.byName) {
		return nil
	}
	return e.byName[t.Table]
}

// Load returns a tuple with its table. The table is nil if either is missing.
func (e *Engine) Load(num Num) (*replicated.Tuple, *Table) {
	t := e.State.Load(num)
	return t, e.TableOf(t)
}

// Marked reports whether a tuple counts as deleted in step 1.
func (t *Table) Marked(tuple *replicated.Tuple) bool {
	if !t.linked() && tuple.Cell(replicated.FoldedInto, "") != nil {
		return true // folded under another schema, and nothing here could follow it
	}
	return tuple.Marked() && (!t.UpdateWins || !tuple.Outlived())
}

// linked reports whether a tuple of the table can have children.
func (t *Table) linked() bool { return len(t.Referrers) > 0 || t.Folds }

// Reset forgets every fate and computes them again, as a new model needs. Rows keep their handles.
func (e *Engine) Reset() {
	e.links.Clear()
	for num, old := range e.records.All(0) {
		if old.Restored && old.Placed {
			e.Former[Num(num)] = old.Fate // for listUnrestored
		}
		e.records.Put(0, num, Record{Handle: old.Handle, Placed: old.Placed, Remembered: old.Remembered, Outdated: old.Outdated})
	}
	for t := range e.State.All() {
		if e.TableOf(t) != nil {
			e.Touch(t)
		}
	}
	e.Compute()
}

// Flush writes all that is held in memory.
func (e *Engine) Flush() {
	e.links.Flush()
	e.records.Flush()
	e.rows.Flush()
}
