package compute

import (
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// move says that the local rows which referred to one row are to refer to another, or to its new key.
type move struct {
	from []value.Value // the row as it was
	to   Num
}

func (e *Engine) localRefsTo(t *Table) []*schema.LocalRef {
	return slices.DeleteFunc(slices.Clone(e.Model.Locals(e.Conn).Refs), func(r *schema.LocalRef) bool {
		return schema.Fold(r.Parent) != schema.Fold(t.Name) || slices.ContainsFunc(r.To, func(name string) bool { return t.Find(name) < 0 })
	})
}

// repoint makes all of a table's moves at once, since rows may have traded keys.
func (a *applier) repoint(t *Table, moves []move) {
	for _, r := range a.localRefsTo(t) {
		table := fmt.Sprint("temp._synql_moves_", len(r.To))
		a.Conn.Exec("CREATE TABLE IF NOT EXISTS " + table + " (" + r.Each("_synql_old%[3]d, _synql_new%[3]d", ", ") + ")")
		a.Conn.Exec("DELETE FROM " + table + " WHERE 1")
		for _, m := range moves {
			now := t.Read(a.Record(m.to).Handle, nil)
			var pairs []value.Value
			for _, name := range r.To {
				if now != nil {
					pairs = append(pairs, m.from[t.Find(name)], now[t.Find(name)])
				}
			}
			if now != nil {
				a.Conn.Exec("INSERT INTO "+table+" VALUES (?"+strings.Repeat(", ?", len(pairs)-1)+")", pairs...)
			}
		}
		a.tryLocal(t.Name, r, "UPDATE OR ABORT main."+sqlite.Quote(r.Child)+" SET "+r.Each("%[1]s = _synql_new%[3]d", ", ")+" FROM "+table+
			" WHERE "+r.Each("%[1]s = _synql_old%[3]d", " AND ")+" AND ("+r.Each("_synql_old%[3]d IS NOT _synql_new%[3]d", " OR ")+")")
	}
}

// finishCascades deletes the local rows whose parents are in a queue, until none is left.
func (a *applier) finishCascades() {
	for again := true; again && a.Conn.Err() == nil; {
		again = false
		for _, r := range a.Model.Locals(a.Conn).Refs {
			if r.Queue == "" {
				continue
			}
			if last := value.OfInt(a.Conn.Int("SELECT max(rowid) FROM temp." + r.Queue)); last.N > 0 {
				a.tryLocal(r.Parent, r, "DELETE FROM main."+sqlite.Quote(r.Child)+" WHERE ("+r.Each("%[1]s", ", ")+
					") IN (SELECT * FROM temp."+r.Queue+" WHERE rowid <= ?)", last)
				a.Conn.Exec("DELETE FROM temp."+r.Queue+" WHERE rowid <= ?", last)
				again = true
			}
		}
	}
}

func (a *applier) tryLocal(parent string, r *schema.LocalRef, sql string, args ...value.Value) {
	if err := a.Conn.Try(sql, args...); refusal(a.Conn, err) {
		noteSkipped(a.Conn, parent, r.Name(), 0, err)
	} else {
		a.Conn.Fail(err)
	}
}

// awaitedAtHome returns the ids that local rows hold and no row of a table has. A stranger must not get them.
func (e *Engine) awaitedAtHome(t *Table) *paged.Set[int64] {
	ids := &paged.Set[int64]{}
	for _, r := range e.localRefsTo(t) {
		if len(r.To) == 1 && t.Find(r.To[0]) == t.Alias {
			for row := range e.Conn.Rows(fmt.Sprintf("SELECT %[1]s FROM main.%[2]s WHERE %[1]s NOT IN (SELECT %[3]s FROM %[4]s)",
				sqlite.Quote(r.From[0]), sqlite.Quote(r.Child), t.key[0], t.table)) {
				ids.Add(row.Int(0))
			}
		}
	}
	return ids
}
