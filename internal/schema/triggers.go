package schema

import (
	"fmt"
	"slices"
	"strings"

	"github.com/sqlc-dev/meyer/ast"
	"github.com/sqlc-dev/meyer/lexer"

	"github.com/synql-go/synql/internal/sqlite"
)

// appTriggers are the application's triggers, read for what they do to local tables.
type appTriggers struct {
	conn    *sqlite.Conn
	model   *Model
	objects Objects
	list    []*appTrigger            // the newest first, as SQLite fires them
	on      map[string][]*appTrigger // by folded table
}

type appTrigger struct {
	Object
	*ast.CreateTriggerStmt
	steps    []triggerStep // those that a merge repeats
	obstacle string
	read     bool
}

type triggerStep struct {
	ast.Stmt
	trigger *appTrigger
	// target is the folded name of what it writes, and verb how. Both are empty for a SELECT.
	target, verb, text string
}

func (m *Model) readTriggers(conn *sqlite.Conn, objects Objects) *appTriggers {
	all := &appTriggers{conn: conn, model: m, objects: objects, on: map[string][]*appTrigger{}}
	for _, o := range slices.Backward(objects) {
		if o.Type != "trigger" {
			continue
		}
		if stmt, err := parse[*ast.CreateTriggerStmt](o); err == nil {
			t := &appTrigger{Object: o, CreateTriggerStmt: stmt}
			all.list, all.on[Fold(o.Table)] = append(all.list, t), append(all.on[Fold(o.Table)], t)
		}
	}
	for _, t := range all.list {
		all.readSteps(t)
	}
	return all
}

func (all *appTriggers) object(name string) Object {
	if at := slices.IndexFunc(all.objects, func(o Object) bool { return (o.Type == "table" || o.Type == "view") && Fold(o.Name) == Fold(name) }); at >= 0 {
		return all.objects[at]
	}
	return Object{}
}

func (all *appTriggers) readSteps(t *appTrigger) {
	if t.read {
		return
	}
	t.read = true
	atHome := all.model.Layout.Table(t.Object.Table) != nil && all.model.Table(t.Object.Table) == nil
	matters := atHome
	// last_insert_rowid() is right only after an insert that a merge makes too.
	inserted := atHome || t.Event == "INSERT" && t.Time == ast.TriggerAfter
	var steps []triggerStep
	for _, step := range t.Body {
		target, verb := written(step)
		local := all.writesLocally(target, verb)
		if local || target == "" && (atHome || t.Time != ast.TriggerBefore && onlyIgnores(step)) {
			steps = append(steps, triggerStep{step, t, Fold(target), verb, all.withoutRollback(t.SQL, step) + ";\n"})
			if !inserted && hasWord(Fold(source(t.SQL, step)), "last_insert_rowid") {
				t.obstacle = "its last_insert_rowid() is that of an insert which a merge does not repeat"
			}
		}
		if matters = matters || local; verb == "INSERT" {
			inserted = local
		}
	}
	if matters {
		t.steps = steps
	}
}

func (all *appTriggers) writesLocally(target, verb string) bool {
	if target == "" || all.object(target).Type != "view" {
		return target != "" && all.model.Table(target) == nil
	}
	return slices.ContainsFunc(all.on[Fold(target)], func(t *appTrigger) bool {
		all.readSteps(t)
		return t.Event == verb && len(t.steps) > 0
	})
}

// effect returns a trigger with no body.
func (t *appTrigger) effect() LocalEffect {
	effect := LocalEffect{Name: fmt.Sprintf("the trigger %q", t.Object.Name), Table: t.Object.Table, When: "1", Obstacle: t.obstacle}
	effect.Event = [...]string{ast.TriggerBefore: "BEFORE ", ast.TriggerAfter: "AFTER ", ast.TriggerInsteadOf: "INSTEAD OF "}[t.Time] + t.Event
	if len(t.UpdateOf) > 0 {
		effect.Event += " OF " + t.SQL[t.UpdateOf[0].Pos():t.UpdateOf[len(t.UpdateOf)-1].End()]
	}
	if t.When != nil {
		effect.When = source(t.SQL, t.When)
	}
	return effect
}

// effectsOf returns a trigger as one effect, or as several if only some of its steps act or seed.
func (all *appTriggers) effectsOf(t *appTrigger) (effects []LocalEffect) {
	for _, step := range t.steps {
		acts, seeds := all.destroys(step), all.seeds(step)
		if last := len(effects) - 1; last < 0 || effects[last].Acts != acts || effects[last].Seeds != seeds {
			effects = append(effects, t.effect())
		}
		effect := &effects[len(effects)-1]
		effect.Acts, effect.Seeds, effect.Body = acts, seeds, effect.Body+step.text
	}
	return effects
}

// bypassed returns an effect that cannot run for each replicated table that a view's
// trigger writes beside a local one. A merge writes the table itself, and not the view.
func (all *appTriggers) bypassed(t *appTrigger) (effects []LocalEffect) {
	for _, step := range t.Body {
		table, verb := written(step)
		unkept := func(s triggerStep) bool { return s.target != "" && len(all.stepsOn(table, verb, s.target)) == 0 }
		if t.Time == ast.TriggerInsteadOf && all.model.Table(table) != nil && slices.ContainsFunc(t.steps, unkept) && !all.firedByTrigger(t) {
			effects = append(effects, LocalEffect{
				Name: t.effect().Name, Table: all.model.Table(table).Name, Event: "AFTER " + verb, When: "1",
				Obstacle: fmt.Sprintf("it fires only for writes to the view %q", t.Object.Table),
			})
		}
	}
	return effects
}

func (all *appTriggers) firedByTrigger(t *appTrigger) bool {
	return slices.ContainsFunc(all.list, func(other *appTrigger) bool {
		return slices.ContainsFunc(other.steps, func(s triggerStep) bool { return s.target == Fold(t.Object.Table) && s.verb == t.Event })
	})
}

// stepsOn returns the steps that write to target when an event happens to a table.
func (all *appTriggers) stepsOn(table, event, target string) (steps []triggerStep) {
	for _, t := range all.on[Fold(table)] {
		for _, step := range t.steps {
			if t.Event == event && step.target == target {
				steps = append(steps, step)
			}
		}
	}
	return steps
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
func (all *appTriggers) withoutRollback(sql string, step ast.Stmt) string {
	text := strings.TrimSuffix(source(sql, step), ";")
	target, event := written(step)
	harsh := slices.ContainsFunc(all.objects, func(o Object) bool {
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
