package antidote

import (
	"context"
	"fmt"

	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/value"
)

func (r *execution) show(ctx context.Context, s *language.Statement) (Result, error) {
	switch s.Kind {
	case language.ShowTables:
		return r.showTables(), nil
	case language.ShowIndexes:
		return r.showIndexes(s.Table)
	}
	return r.m.Show(ctx, r.Holdings, s)
}

func (r *execution) showTables() Result {
	result := Result{Columns: []string{"name", "kind", "policy"}}
	for _, o := range schema.List(r.Conn).Tables() {
		row := []value.Value{text(o.Name), text("synql"), {}}
		if t := r.Catalog().Table(o.Name); t != nil {
			if row[1] = text("aql"); t.Policy != language.NoPolicy {
				row[2] = text(t.Policy.String())
			}
		} else if model, err := r.Model(); err == nil && model.Table(o.Name) == nil {
			row[1] = text("local")
		}
		result.Rows = append(result.Rows, row)
	}
	return result
}

func (r *execution) showIndexes(table string) (Result, error) {
	if !hasTable(r.Conn, table) {
		return Result{}, fmt.Errorf("no such table: %s", table)
	}
	result := Result{Columns: []string{"name", "unique", "columns"}}
	for row := range r.Conn.Rows(`SELECT l.name, l."unique", (SELECT group_concat(coalesce(name, '(expression)'), ', ') FROM pragma_index_info(l.name))
		FROM pragma_index_list(?) AS l WHERE l.name NOT GLOB '_synql*' ORDER BY l.seq DESC`, text(table)) {
		result.Rows = append(result.Rows, []value.Value{row.Value(0), row.Value(1), row.Value(2)})
	}
	return result, nil
}
