package schema

import (
	"fmt"
	"slices"
	"strings"

	"github.com/sqlc-dev/meyer/ast"

	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// UpdateOf returns the columns that a trigger watches.
func UpdateOf(trigger Object) (columns []string) {
	if stmt, err := parse[*ast.CreateTriggerStmt](trigger); err == nil {
		for _, column := range stmt.UpdateOf {
			columns = append(columns, column.Name)
		}
	}
	return columns
}

// LocalEffect is what must happen to local tables when a merge changes a table,
// such as the upkeep of a full-text index.
type LocalEffect struct {
	Table string
	// Definition is a CREATE TRIGGER statement from after the trigger's name.
	Definition string
}

// LocalEffects returns the parts of the application's triggers that write to
// local tables, and the foreign key actions of local tables. What triggers do
// to replicated tables travels as data, and what they refuse was checked where
// the write was made.
func (m *Model) LocalEffects(conn *sqlite.Conn, objects Objects) (effects []LocalEffect) {
	finder := effectFinder{model: m, objects: objects, local: map[string]bool{}}
	for _, o := range objects {
		finder.add(o)
	}
	effects = finder.effects
	for _, b := range m.Layout.Tables {
		if b.Local != "" && !b.Dropped && !slices.ContainsFunc(objects, func(o Object) bool { return o.Virtual && o.Name == b.Name }) {
			for _, key := range ForeignKeys(conn, b.Name) {
				effects = append(effects, m.actions(conn, b.Name, key)...)
			}
		}
	}
	return effects
}

type effectFinder struct {
	model   *Model
	objects Objects
	local   map[string]bool // by trigger: whether it has a local effect
	effects []LocalEffect
}

// add notes a trigger's effect, after those of the views that it writes through.
func (f *effectFinder) add(o Object) bool {
	if local, seen := f.local[o.Name]; seen || o.Type != "trigger" || o.Own() {
		return local
	}
	f.local[o.Name] = false
	stmt, err := parse[*ast.CreateTriggerStmt](o)
	if err != nil {
		return false
	}
	var body strings.Builder
	for _, step := range stmt.Body {
		if f.writesLocally(step) {
			body.WriteString(strings.TrimSuffix(source(o.SQL, step), ";") + ";\n")
		}
	}
	if body.Len() > 0 {
		f.local[o.Name] = true
		f.effects = append(f.effects, LocalEffect{o.Table, o.SQL[stmt.Name.End():stmt.Body[0].Pos()] + body.String() + "END"})
	}
	return f.local[o.Name]
}

func (f *effectFinder) writesLocally(step ast.Stmt) (local bool) {
	target, event := written(step)
	if !slices.ContainsFunc(f.objects, func(o Object) bool { return o.Type == "view" && Fold(o.Name) == Fold(target) }) {
		return target != "" && f.model.Table(target) == nil
	}
	for _, o := range f.objects {
		if o.Type == "trigger" && Fold(o.Table) == Fold(target) {
			if stmt, err := parse[*ast.CreateTriggerStmt](o); err == nil && stmt.Event == event && f.add(o) {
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

// actions stands in for a local table's ON DELETE and ON UPDATE, since merges run with foreign keys off.
func (m *Model) actions(conn *sqlite.Conn, child string, key ForeignKey) (effects []LocalEffect) {
	column := func(table, where string, n int) string {
		return conn.Value("SELECT name FROM pragma_table_xinfo(?, 'main') WHERE "+where, value.OfText(table), value.OfInt(int64(n))).S
	}
	if m.Layout.Table(key.Parent) == nil {
		return nil
	}
	var match, follow, cleared, changed []string
	for i, cid := range key.Columns {
		from, to := sqlite.Quote(column(child, "cid = ?", cid)), sqlite.Quote(column(key.Parent, "pk = ?", i+1))
		if i < len(key.ParentColumns) {
			to = sqlite.Quote(key.ParentColumns[i])
		}
		match, follow = append(match, "OLD."+to+" = "+from), append(follow, from+" = NEW."+to)
		cleared, changed = append(cleared, from+" = NULL"), append(changed, "OLD."+to+" IS NOT NEW."+to)
	}
	add := func(event, when, action string) {
		effects = append(effects, LocalEffect{key.Parent, fmt.Sprintf(
			" AFTER %s ON %s WHEN %s BEGIN %s WHERE %s; END", event, sqlite.Quote(key.Parent), when, action, strings.Join(match, " AND "))})
	}
	update := "UPDATE OR IGNORE " + sqlite.Quote(child) + " SET "
	switch key.OnDelete {
	case "CASCADE":
		add("DELETE", "1", "DELETE FROM "+sqlite.Quote(child))
	case "SET NULL":
		add("DELETE", "1", update+strings.Join(cleared, ", "))
	}
	add("UPDATE", strings.Join(changed, " OR "), update+strings.Join(follow, ", "))
	return effects
}
