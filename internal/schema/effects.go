package schema

import (
	"slices"

	"github.com/sqlc-dev/meyer/ast"

	"github.com/synql-go/synql/internal/sqlite"
)

// LocalEffect is something that must happen to local tables when a merge changes
// a table, such as the upkeep of a full-text index. A merge runs with the schema's
// triggers and foreign keys off, and makes a TEMP trigger of each of these.
type LocalEffect struct {
	// Name says what it is, to a person.
	Name, Table string
	// Event, When and Body are the parts of the trigger, as in "AFTER DELETE", "1" and "DELETE FROM t;".
	Event, When, Body string
	// Acts is set for the ON DELETE or ON UPDATE of a local table's foreign key, and for
	// the steps of a delete trigger that destroy what no insert would bring back.
	Acts bool
	// Seeds is set for the steps of an insert trigger that make the rows which such steps delete.
	Seeds bool
	// Guards is set for the check that no row is left to refer to a deleted one.
	Guards bool
	// Obstacle says why a merge cannot run it, if the schema shows that.
	Obstacle string
}

// Locals is how the tables that stay at home depend on others.
type Locals struct {
	Mirrors []*Mirror
	// Effects are in the order in which the application's SQLite would run them.
	Effects []LocalEffect
	Refs    []*LocalRef
}

// Locals returns the parts of the application's triggers that write to local
// tables, and the foreign keys of local tables. What triggers do to replicated
// tables travels as data, and what they refuse was checked where the write was made.
func (m *Model) Locals(conn *sqlite.Conn) *Locals {
	read := m.application(conn)
	if read.locals != nil {
		return read.locals
	}
	objects := read.objects
	locals := &Locals{Refs: m.localRefs(conn, objects)}
	for _, r := range locals.Refs {
		locals.Effects = append(locals.Effects, r.effects()...)
	}
	all := m.readTriggers(conn, objects)
	for _, t := range all.list {
		locals.Effects = slices.Concat(locals.Effects, all.effectsOf(t), all.bypassed(t))
	}
	for _, t := range m.Tables {
		locals.Effects = append(locals.Effects, all.replacements(t)...)
		locals.Refs = all.addImpliedRefs(locals.Refs, t)
	}
	locals.Mirrors = m.Mirrors(objects)
	for _, mirror := range locals.Mirrors {
		locals.Effects = append(locals.Effects, mirror.effects(all)...)
	}
	if conn.Err() == nil {
		read.locals = locals
	}
	return locals
}

// UpdateOf returns the columns that a trigger watches.
func UpdateOf(trigger Object) (columns []string) {
	if stmt, err := parse[*ast.CreateTriggerStmt](trigger); err == nil {
		for _, column := range stmt.UpdateOf {
			columns = append(columns, column.Name)
		}
	}
	return columns
}
