package schema

import (
	"fmt"
	"slices"
	"strings"

	"github.com/sqlc-dev/meyer/ast"
	"github.com/sqlc-dev/meyer/lexer"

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
	// Acts is set for the ON DELETE or ON UPDATE of a local table's foreign key,
	// and Guards for the check that no row is left to refer to a deleted one.
	Acts, Guards bool
}

// Locals is how the tables that stay at home depend on others.
type Locals struct {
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
	finder := effectFinder{model: m, objects: objects, found: map[string]*LocalEffect{}}
	for _, o := range slices.Backward(objects) { // SQLite fires the newest first
		if effect := finder.effectOf(o); effect != nil {
			locals.Effects = append(locals.Effects, *effect)
		}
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

type effectFinder struct {
	model   *Model
	objects Objects
	found   map[string]*LocalEffect // by trigger; nil if it has none
}

func (f *effectFinder) effectOf(o Object) *LocalEffect {
	if effect, seen := f.found[o.Name]; seen || o.Type != "trigger" {
		return effect
	}
	f.found[o.Name] = nil
	stmt, err := parse[*ast.CreateTriggerStmt](o)
	if err != nil {
		return nil
	}
	var body strings.Builder
	atHome := f.model.Layout.Table(o.Table) != nil && f.model.Table(o.Table) == nil
	matters := atHome
	for _, step := range stmt.Body {
		target, _ := written(step)
		local := f.writesLocally(step)
		if local || target == "" && (atHome || stmt.Time != ast.TriggerBefore && onlyIgnores(step)) {
			body.WriteString(f.withoutRollback(o.SQL, step) + ";\n")
		}
		matters = matters || local
	}
	if !matters || body.Len() == 0 {
		return nil
	}
	effect := &LocalEffect{Name: fmt.Sprintf("the trigger %q", o.Name), Table: o.Table, When: "1", Body: body.String()}
	effect.Event = [...]string{ast.TriggerBefore: "BEFORE ", ast.TriggerAfter: "AFTER ", ast.TriggerInsteadOf: "INSTEAD OF "}[stmt.Time] + stmt.Event
	if len(stmt.UpdateOf) > 0 {
		effect.Event += " OF " + o.SQL[stmt.UpdateOf[0].Pos():stmt.UpdateOf[len(stmt.UpdateOf)-1].End()]
	}
	if stmt.When != nil {
		effect.When = source(o.SQL, stmt.When)
	}
	f.found[o.Name] = effect
	return effect
}

// onlyIgnores reports whether a step is there to end its trigger early, and cannot refuse the write.
func onlyIgnores(step ast.Stmt) (ignores bool) {
	refuses := false
	ast.Walk(step, func(node ast.Node) bool {
		if raise, ok := node.(*ast.RaiseExpr); ok {
			ignores, refuses = true, refuses || raise.Action != "IGNORE"
		}
		return true
	})
	return ignores && !refuses
}

// withoutRollback returns a step whose failure undoes just its own statement: ROLLBACK
// would end the merge's transaction, and FAIL would leave the statement half done.
func (f *effectFinder) withoutRollback(sql string, step ast.Stmt) string {
	text := strings.TrimSuffix(source(sql, step), ";")
	target, event := written(step)
	harsh := slices.ContainsFunc(f.objects, func(o Object) bool {
		return o.Type == "table" && Fold(o.Name) == Fold(target) && soften(o.SQL) != o.SQL
	})
	if tokens := lexer.Lex(text); harsh && Fold(tokens[0].Text(text)) == Fold(event) && event != "DELETE" && Fold(tokens[1].Text(text)) != "or" {
		text = event + " OR ABORT " + text[len(event):]
	}
	return soften(text)
}

// soften makes ABORT of each ROLLBACK or FAIL that says how to resolve a conflict.
func soften(sql string) string {
	tokens := lexer.Lex(sql)
	word := func(i int) string { return Fold(tokens[max(0, i)].Text(sql)) }
	var out strings.Builder
	done := 0
	for i, token := range tokens {
		lead := word(i-2) + " " + word(i-1)
		if (word(i) == "rollback" || word(i) == "fail") && slices.Contains([]string{"insert or", "update or", "on conflict", "raise ("}, lead) {
			out.WriteString(sql[done:token.Pos] + "ABORT")
			done = token.End
		}
	}
	return out.String() + sql[done:]
}

func (f *effectFinder) writesLocally(step ast.Stmt) (local bool) {
	target, event := written(step)
	if !slices.ContainsFunc(f.objects, func(o Object) bool { return o.Type == "view" && Fold(o.Name) == Fold(target) }) {
		return target != "" && f.model.Table(target) == nil
	}
	for _, o := range f.objects {
		if o.Type == "trigger" && Fold(o.Table) == Fold(target) {
			if stmt, err := parse[*ast.CreateTriggerStmt](o); err == nil && stmt.Event == event && f.effectOf(o) != nil {
				local = true
			}
		}
	}
	return local
}

func written(step ast.Stmt) (table, event string) {
	switch s := step.(type) {
	case *ast.InsertStmt:
		return s.Table.Name.Name, "INSERT"
	case *ast.UpdateStmt:
		return s.Table.Name.Name, "UPDATE"
	case *ast.DeleteStmt:
		return s.Table.Name.Name, "DELETE"
	}
	return "", ""
}
