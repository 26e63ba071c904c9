package compute

import (
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// A mirror's entries follow its table by local effects. This file has what a trigger cannot do.
//
// An entry may hold text of its own, which must outlive a row that is only hidden, merged or moved.
// It is then parked under a key that no row has, made of its tuple's number, until that has a row again.
const parkedBelow = -(1 << 53)

func (a *applier) mirrorsOf(t *Table) []*schema.Mirror {
	return slices.DeleteFunc(slices.Clone(a.Model.Locals(a.Conn).Mirrors), func(m *schema.Mirror) bool { return m.Table.Num != t.Num })
}

// tryMirror runs a statement on an index, and reports whether that worked. If not, it is listed.
func (e *Engine) tryMirror(m *schema.Mirror, sql string, args ...value.Value) bool {
	err := e.Conn.Try(sql, args...)
	if refusal(e.Conn, err) {
		noteSkipped(e.Conn, m.Table.Name, m.Upkeep(), 0, err)
	} else {
		e.Conn.Fail(err)
	}
	return err == nil
}

func indexAndKey(m *schema.Mirror) (index, key string) {
	return "main." + sqlite.Quote(m.Name), sqlite.Quote(m.Key.Index)
}

// findEntries reads an index once, so that its effects need not read all of it for each row.
func (a *applier) findEntries(t *Table) {
	for _, m := range a.mirrorsOf(t) {
		if index, key := indexAndKey(m); !m.ByRowid() && a.work[t].deletes.Len()+a.work[t].updates.Len() > 0 {
			a.Conn.Exec("DELETE FROM temp." + m.Entries + " WHERE 1")
			a.tryMirror(m, "INSERT INTO temp."+m.Entries+" SELECT "+key+", rowid FROM "+index)
		}
	}
}

func (a *applier) keyOf(t *Table, m *schema.Mirror, num Num) value.Value {
	handle := a.Record(num).Handle
	if m.Key.Column < 0 {
		return value.OfInt(handle)
	}
	if row := t.Read(handle, nil); row != nil {
		return row[m.Key.Column]
	}
	return value.Value{}
}

// blank returns the condition that an entry has no text of its own.
func blank(m *schema.Mirror) string {
	var conditions []string
	for _, name := range m.Own() {
		conditions = append(conditions, "coalesce("+sqlite.Quote(name)+", '') = ''")
	}
	return "(" + strings.Join(conditions, " AND ") + ")"
}

// park takes the entry of a row that is about to leave out of the way of its effects.
func (a *applier) park(t *Table, num Num) {
	for _, m := range a.mirrorsOf(t) {
		if index, key := indexAndKey(m); len(m.Own()) > 0 {
			old := a.keyOf(t, m, num)
			parked := a.tryMirror(m, "UPDATE "+index+" SET "+key+" = ?2 WHERE "+m.Finds("?1")+" AND NOT "+blank(m), old, value.OfInt(parkedBelow-int64(num)))
			if parked && !m.ByRowid() && a.Conn.Int("SELECT changes()") > 0 {
				a.Conn.Exec("DELETE FROM temp."+m.Entries+" WHERE key = ?", old)
			}
		}
	}
}

// unpark gives each parked entry's text to the row that now stands for its tuple, unless that has some, and drops the entries of deleted rows.
func (a *applier) unpark(t *Table) {
	for _, m := range a.mirrorsOf(t) {
		if len(m.Own()) == 0 || a.work[t].deletes.Len()+a.work[t].inserts.Len() == 0 {
			continue
		}
		index, key := indexAndKey(m)
		var parked [][2]int64
		_ = a.Conn.TryRows("SELECT rowid, "+key+" FROM "+index+" WHERE "+key+" < ?", []value.Value{value.OfInt(parkedBelow)}, func(row sqlite.Row) bool {
			parked = append(parked, [2]int64{row.Int(0), parkedBelow - row.Int(1)})
			return true
		}) // its effects fail too, and are listed
		var own []string
		for _, name := range m.Own() {
			own = append(own, sqlite.Quote(name))
		}
		finds := key + " IN (?2, CAST(?2 AS TEXT))"
		for _, p := range parked {
			entry := value.OfInt(p[0])
			winner, _ := a.Resolve(Num(p[1]))
			r := a.Record(winner)
			done := r.Reason == Deleted || r.Reason == Orphaned && a.Record(r.Root).Reason == Deleted
			if r.Placed && int64(r.Table) == t.Num {
				copied := a.tryMirror(m, fmt.Sprintf("UPDATE %[1]s SET (%[2]s) = (SELECT %[2]s FROM %[1]s WHERE rowid = ?) WHERE %[3]s AND %[4]s",
					index, strings.Join(own, ", "), finds, blank(m)), entry, a.keyOf(t, m, winner))
				done = copied && a.Conn.Int("SELECT changes()") > 0
			}
			if done {
				a.tryMirror(m, "DELETE FROM "+index+" WHERE rowid = ?", entry)
			}
		}
	}
}

// CatchUp brings an index in step with its table, which merges have changed before they knew of it.
func (e *Engine) CatchUp(m *schema.Mirror) {
	index, key := indexAndKey(m)
	table, source := "main."+sqlite.Quote(m.Table.Name)+" AS source", "source."+m.Source(m.Key)
	command := "INSERT INTO " + index + " (" + sqlite.Quote(m.Name) + ") VALUES "
	switch m.Storage {
	case schema.External:
		e.tryMirror(m, command+"('rebuild')")
	case schema.Contentless, schema.Deletable:
		_ = e.tryMirror(m, command+"('delete-all')") && e.tryMirror(m, m.Insert("source")+" FROM "+table)
	case schema.Stored:
		e.tryMirror(m, "DELETE FROM "+index+" AS entry WHERE entry."+key+" >= ? AND NOT EXISTS (SELECT 1 FROM "+table+" WHERE "+source+" = entry."+key+")", value.OfInt(parkedBelow))
		if len(m.Pairs) > 0 {
			e.tryMirror(m, "UPDATE "+index+" AS entry SET "+m.Each(m.Pairs, "%[1]s = source.%[2]s", ", ")+" FROM "+table+
				" WHERE "+source+" = entry."+key+" AND ("+m.Each(m.Pairs, "coalesce(entry.%[1]s, '') <> coalesce(source.%[2]s, '')", " OR ")+")")
		}
		e.tryMirror(m, m.Insert("source")+" FROM "+table+" WHERE "+source+" NOT IN (SELECT +"+key+" FROM "+index+" WHERE "+key+" NOT NULL)")
	}
}
