package schema

import (
	"slices"
	"strings"

	"github.com/sqlc-dev/meyer/ast"

	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// A local table is derived from a replicated one if that table's insert triggers make all that it has
// of a row, as with a search index or a total. A merge can take a row out of it and put it back.
// Any other local table has something of its own, such as a rating, which only a real delete may remove.
func (all *appTriggers) derived(table, target string) bool {
	return slices.ContainsFunc(all.stepsOn(table, "INSERT", target), func(step triggerStep) bool {
		o := all.object(target)
		insert, ok := step.Stmt.(*ast.InsertStmt)
		return o.Virtual || o.Type == "view" || step.verb == "UPDATE" || ok && (len(insert.Upserts) > 0 || all.fills(insert, target))
	})
}

// fills reports whether an insert computes every column of its table. A constant is taken for a first value that the application changes.
func (all *appTriggers) fills(insert *ast.InsertStmt, target string) bool {
	if insert.Select == nil {
		return false
	}
	var values []ast.Expr
	switch core := insert.Select.Cores[0].(type) {
	case *ast.ValuesClause:
		values = core.Rows[0]
	case *ast.SelectQuery:
		for _, column := range core.Columns {
			values = append(values, column.Expr)
		}
	}
	values = slices.DeleteFunc(slices.Clone(values), func(e ast.Expr) bool { _, constant := e.(*ast.Literal); return constant })
	columns := 0
	for row := range all.conn.Rows("SELECT name, pk AND upper(type) = 'INTEGER' FROM pragma_table_info(?, 'main')", value.OfText(target)) {
		if numbered := row.Int(1) != 0 && insert.Columns != nil && !slices.Contains(namesOf(insert.Columns), Fold(row.Text(0))); !numbered {
			columns++
		}
	}
	return len(values) >= columns
}

func namesOf(idents []*ast.Ident) (names []string) {
	for _, ident := range idents {
		names = append(names, Fold(ident.Name))
	}
	return names
}

// destroys reports whether a step removes, with a replicated row, what the row's return would not bring back.
func (all *appTriggers) destroys(step triggerStep) bool {
	table := step.trigger.Object.Table
	return step.trigger.Event == "DELETE" && (step.verb == "DELETE" || step.verb == "UPDATE") &&
		all.model.Table(table) != nil && !all.derived(table, step.target)
}

// seeds reports whether a step makes a row that is still there when a hidden row returns.
func (all *appTriggers) seeds(step triggerStep) bool {
	return step.trigger.Event == "INSERT" && step.verb == "INSERT" &&
		slices.ContainsFunc(all.stepsOn(step.trigger.Object.Table, "DELETE", step.target), func(s triggerStep) bool { return s.verb == "DELETE" && all.destroys(s) })
}

// addImpliedRefs adds the references that a delete trigger spells out, as in DELETE FROM star WHERE tag = OLD.id.
func (all *appTriggers) addImpliedRefs(refs []*LocalRef, t *Table) []*LocalRef {
	for _, trigger := range all.on[Fold(t.Name)] {
		for _, step := range trigger.steps {
			if !t.LocalID || !all.destroys(step) {
				continue
			}
			from := holderOfOldID(step.Stmt, t)
			if from != "" && !slices.ContainsFunc(refs, func(r *LocalRef) bool { return Fold(r.Child) == step.target && Fold(r.From[0]) == from }) {
				refs = append(refs, &LocalRef{Child: step.target, Parent: t.Name, From: []string{from}, To: []string{t.Columns[t.Alias].Name}, defaults: []string{"NULL"}})
			}
		}
	}
	return refs
}

// holderOfOldID returns the column that a step's whole condition compares with the deleted row's id, or "".
func holderOfOldID(step ast.Stmt, t *Table) string {
	var where ast.Expr
	switch s := step.(type) {
	case *ast.DeleteStmt:
		where = s.Where
	case *ast.UpdateStmt:
		where = s.Where
	}
	equal, ok := where.(*ast.BinaryExpr)
	if !ok || equal.Op != ast.OpEq {
		return ""
	}
	for _, sides := range [][2]ast.Expr{{equal.X, equal.Y}, {equal.Y, equal.X}} {
		old, ok := sides[1].(*ast.QualifiedRef)
		if !ok || Fold(old.Parts[0].Name) != "old" || t.column(old.Parts[1]) != t.Alias {
			continue
		}
		switch column := sides[0].(type) {
		case *ast.Ident:
			return Fold(column.Name)
		case *ast.QualifiedRef:
			return Fold(column.Parts[len(column.Parts)-1].Name)
		}
	}
	return ""
}

// replacements keeps the derived tables that no update trigger does. An application that saves by REPLACE,
// or by a delete and an insert, needs none, but such a save arrives as an update. So the update
// runs the delete trigger's steps for the old row, and then the insert trigger's for the new.
func (all *appTriggers) replacements(t *Table) (effects []LocalEffect) {
	var targets []string
	for _, trigger := range all.on[Fold(t.Name)] {
		for _, step := range trigger.steps {
			if trigger.Event == "INSERT" && step.target != "" && !slices.Contains(targets, step.target) && all.derived(t.Name, step.target) {
				targets = append(targets, step.target)
			}
		}
	}
	for _, target := range targets {
		deletes := all.stepsOn(t.Name, "DELETE", target)
		// A step before the insert clears away what a REPLACE evicts, which the delete's steps do here.
		inserts := slices.DeleteFunc(all.stepsOn(t.Name, "INSERT", target), func(s triggerStep) bool { return s.trigger.Time == ast.TriggerBefore })
		logs := !all.object(target).Virtual && slices.ContainsFunc(deletes, func(s triggerStep) bool { return s.verb == "INSERT" })
		if len(inserts) == 0 || logs || len(deletes) == 0 && !slices.ContainsFunc(inserts, triggerStep.overwrites) {
			continue
		}
		steps := slices.Concat(deletes, inserts)
		watched, unless := all.uncovered(t, target, steps)
		if len(watched) == 0 {
			continue
		}
		for i, step := range steps {
			if i == 0 || step.trigger != steps[i-1].trigger {
				effect := step.trigger.effect()
				effect.Event = strings.Fields(effect.Event)[0] + " UPDATE OF " + strings.Join(watched, ", ")
				effect.When = "(" + effect.When + "\n)" + unless
				effects = append(effects, effect)
			}
			effects[len(effects)-1].Body += step.text
		}
	}
	return effects
}

// overwrites reports whether a step can be run again for a row that it has been run for.
func (s triggerStep) overwrites() bool {
	insert, ok := s.Stmt.(*ast.InsertStmt)
	return s.verb == "DELETE" || ok && (insert.Replace || insert.OrConflict == ast.ConflictReplace)
}

// uncovered returns the columns that steps read and no update trigger of target's watches,
// and the end of a condition that holds if none of those triggers fires.
func (all *appTriggers) uncovered(t *Table, target string, steps []triggerStep) (watched []string, unless string) {
	var covered []string
	for _, step := range all.stepsOn(t.Name, "UPDATE", target) {
		if len(step.trigger.UpdateOf) == 0 {
			return nil, ""
		}
		covered = append(covered, namesOf(step.trigger.UpdateOf)...)
	}
	var read []int
	for i, c := range t.Columns {
		if slices.ContainsFunc(steps, func(s triggerStep) bool { return hasWord(Fold(s.text+s.trigger.effect().When), Fold(c.Name)) }) {
			read = append(read, t.Bases(i)...)
		}
	}
	for i, c := range t.Columns[:t.Declared()] {
		name := sqlite.Quote(c.Name)
		if slices.Contains(covered, Fold(c.Name)) {
			unless += " AND OLD." + name + " IS NEW." + name + " COLLATE BINARY"
		} else if slices.Contains(read, i) && !t.IsLocalID(i) {
			watched = append(watched, name)
		}
	}
	return watched, unless
}
