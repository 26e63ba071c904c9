package store

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/plan"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/triggers"
)

// stripper takes out of a snapshot all that comes from the tables that stay at home.
type stripper struct {
	conn    *sqlite.Conn
	home    map[string]bool // the tables that were chosen to, by folded name
	anyHome bool            // one of them is an ordinary table
}

// strip empties the tables that stay at home and, if the state has all their rows, the replicated ones.
// The pages that this frees still have their bytes, until the file is vacuumed.
func (tx *Tx) strip(sealed bool) error {
	model, err := tx.Model()
	if err != nil {
		return err
	}
	objects, s := schema.List(tx.Conn), stripper{conn: tx.Conn, home: map[string]bool{}}
	for _, name := range triggers.KeptAtHome(objects) { // these follow a rename that has not been sealed
		s.home[schema.Fold(name)] = true
	}
	for _, b := range model.Layout.Tables {
		if b.Local == schema.ByChoice && !b.Dropped {
			s.home[schema.Fold(b.Name)] = true
		}
	}
	tables := objects.Tables()
	for _, o := range tables {
		switch name := schema.Fold(o.Name); {
		case !s.home[name] || tables.AlwaysLocal(o) != "":
		case plan.IsVersionRecord(tx.Conn, o.Name): // the program could not open the clone without it
			delete(s.home, name)
		default:
			s.anyHome = true
			s.erase(o.Name)
		}
	}
	for _, v := range objects.VirtualTables() {
		if s.mayHoldLocalRows(v) {
			s.reset(v)
			s.refill(v, model)
			for _, m := range model.Mirrors(objects) {
				if m.Name == v.Name && !v.External {
					s.optional(m.Insert("source") + " FROM main." + sqlite.Quote(m.Table.Name) + " AS source")
				}
			}
		}
	}
	for _, t := range model.Tables {
		if sealed {
			tx.Conn.Exec("DELETE FROM main." + sqlite.Quote(t.Name))
		}
	}
	replicated.SetLocal(tx.Conn, keyStripped, value.OfBool(sealed))
	return nil
}

// optional runs a statement on a table or with a module that may not be there.
func (s stripper) optional(sql string, args ...value.Value) {
	if err := s.conn.Try(sql, args...); !errors.Is(err, sqlite.ErrSQL) {
		s.conn.Fail(err)
	}
}

// erase empties a table, and takes out what SQLite has noted of its rows.
func (s stripper) erase(table string) {
	s.conn.Fail(s.conn.TryWithStandIns("DELETE FROM main." + sqlite.Quote(table)))
	s.forget(table)
}

func (s stripper) forget(table string) {
	s.optional("DELETE FROM main.sqlite_sequence WHERE name = ? COLLATE NOCASE", value.OfText(table))
	for n := 1; n <= 4; n++ {
		// Samples keep the name that a table had when it was analyzed.
		s.optional(fmt.Sprintf(`DELETE FROM main.sqlite_stat%d WHERE tbl = ?1 COLLATE NOCASE
			OR tbl COLLATE NOCASE NOT IN (SELECT name FROM main.sqlite_schema)
			OR idx COLLATE NOCASE IN (SELECT name FROM main.sqlite_schema WHERE tbl_name = ?1 COLLATE NOCASE)`, n), value.OfText(table))
	}
}

// mayHoldLocalRows is true too of a table that only the application fills, from who knows where.
func (s stripper) mayHoldLocalRows(v schema.VirtualTable) bool {
	if s.home[schema.Fold(v.Name)] || len(v.Sources) == 0 && s.anyHome {
		return true
	}
	return slices.ContainsFunc(v.Sources, func(name string) bool { return s.home[name] })
}

// reset makes a virtual table as new. It works on the shadow tables, since synql may lack the module or its tokenizer.
func (s stripper) reset(v schema.VirtualTable) {
	for suffix, name := range v.Shadows {
		table := "main." + sqlite.Quote(name)
		switch {
		case suffix == "_config" || suffix == "_info": // settings
		case suffix == "_node": // an R*Tree always has its root
			s.conn.Exec("DELETE FROM " + table + " WHERE nodeno <> 1")
			s.conn.Exec("UPDATE " + table + " SET data = zeroblob(length(data))")
			s.forget(name)
		case suffix == "_data" && v.Module == "fts5": // these are the totals and the list of segments of an empty index
			s.erase(name)
			s.conn.Exec("INSERT INTO " + table + " VALUES (1, x''), (10, zeroblob(7))")
		default:
			s.erase(name)
		}
	}
}

// refill indexes the replicated rows again: from the content table, or by what triggers do when a row is inserted.
func (s stripper) refill(v schema.VirtualTable, model *schema.Model) {
	if v.Module == "fts5" { // each kind of table refuses one of the two at most
		for _, command := range []string{"delete-all", "rebuild"} {
			s.optional(fmt.Sprintf("INSERT INTO main.%[1]s (%[1]s) VALUES ('%[2]s')", sqlite.Quote(v.Name), command))
		}
	}
	for _, feed := range v.Feeds {
		t := model.Table(feed.Table)
		if t == nil || v.External {
			continue
		}
		columns := []string{"*"}
		for _, rowid := range []string{"rowid", "oid", "_rowid_"} {
			if !t.WithoutRowid && t.Find(rowid) < 0 {
				columns = append(columns, rowid+" AS "+rowid)
			}
		}
		rows := "SELECT " + strings.Join(columns, ", ") + " FROM main." + sqlite.Quote(t.Name)
		s.conn.Exec("CREATE TEMP VIEW _synql_feed AS " + rows)
		s.optional("CREATE TEMP TRIGGER _synql_feeding INSTEAD OF INSERT ON _synql_feed " + feed.Action)
		s.optional("INSERT INTO _synql_feed " + rows)
		s.conn.Exec("DROP VIEW temp._synql_feed")
	}
}
