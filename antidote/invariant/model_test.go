package invariant

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/synql-go/synql/antidote/guard"
	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/antidote/reservation"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// cell is a last-writer-wins register.
type cell struct {
	value  string
	time   int64
	writer reservation.Holder
}

// state models a replica's replicated state. Beside the protocol's registers it has
//
//	insert/TABLE/KEY/TAG    "1" until a delete that has seen this insert
//	field/TABLE/KEY/COLUMN  an SQL literal
//	places/COUNTER/HOLDER   the places that it has taken
type state struct {
	self  reservation.Holder
	now   int64
	cells map[string]cell
	set   Set
}

const origin reservation.Holder = 1

func (s *state) Get(key string) string { return s.cells[key].value }

func (s *state) Set(key, value string) {
	s.cells[key] = cell{value, max(s.now, s.cells[key].time+1), s.self}
}

func (s *state) Scan(prefix string) map[string]string {
	found := map[string]string{}
	for key, c := range s.cells {
		if rest, ok := strings.CutPrefix(key, prefix); ok {
			found[rest] = c.value
		}
	}
	return found
}

func (s *state) Earned(counter string) map[reservation.Holder]int64 {
	limit, _ := s.set.Limit(counter)
	earned := map[reservation.Holder]int64{origin: limit}
	for holder, taken := range s.Scan("places/" + counter + "/") {
		h, _ := strconv.ParseUint(holder, 16, 64)
		n, _ := strconv.ParseInt(taken, 10, 64)
		earned[reservation.Holder(h)] -= n
	}
	return earned
}

func (s *state) merge(cells map[string]cell) (changed bool) {
	for key, c := range cells {
		if old := s.cells[key]; c.time > old.time || c.time == old.time && c.writer > old.writer {
			s.cells[key], changed = c, true
		}
	}
	return changed
}

// rows returns a table's rows by key, as SQL literals.
func (s *state) rows(t *language.Table) map[string][]string {
	rows := map[string][]string{}
	for insert, live := range s.Scan("insert/" + t.Name + "/") {
		if key := insert[:strings.LastIndex(insert, "/")]; live == "1" && rows[key] == nil {
			for _, c := range t.Columns {
				rows[key] = append(rows[key], s.Get("field/"+t.Name+"/"+key+"/"+c.Name))
			}
		}
	}
	return rows
}

// write records that a row was inserted, updated, deleted or replaced.
func (s *state) write(t *language.Table, key string, before, after []string, inserted bool) {
	row := t.Name + "/" + key + "/"
	if after == nil || inserted {
		for tag := range s.Scan("insert/" + row) {
			s.Set("insert/"+row+tag, "0")
		}
	}
	if after != nil && inserted {
		s.Set(fmt.Sprint("insert/", row, s.self, ".", s.now), "1")
	}
	for i, v := range after {
		if inserted || v != before[i] {
			s.Set("field/"+row+t.Columns[i].Name, v)
		}
	}
}

// database is real SQLite with the real guards, loaded with one state at a time.
type database struct {
	*testing.T
	db      *sqlite.Conn
	catalog *language.Catalog
	set     Set
	plain   *sqlite.Conn // the same tables with no guards
}

func newDatabase(t *testing.T, script string) *database {
	catalog, set, ddl, err := build(script)
	must(t, err)
	guarded := slices.Concat(guard.Tables, Tables, ddl, []string{"CREATE TABLE loading(x)", "CREATE TABLE inserted(name, key, exact)"})
	for _, o := range guard.Objects(catalog, set.Rules()) {
		if strings.Contains(o.SQL, o.Name+" AFTER") {
			o.SQL = strings.Replace(o.SQL, " BEGIN ", " BEGIN SELECT RAISE(IGNORE) FROM loading; ", 1)
		}
		guarded = append(guarded, o.SQL)
	}
	for _, table := range catalog.Tables {
		guarded = append(guarded, fmt.Sprintf("CREATE TRIGGER note_%s AFTER INSERT ON %[1]s BEGIN INSERT INTO inserted VALUES('%[1]s', %s, %s); END",
			table.Name, each(table.Key, "quote(NEW.%s)", " || ',' || "), guard.ExactName(table, "NEW")))
	}
	return &database{t, open(t, guarded...), catalog, set, open(t, ddl...)}
}

func (d *database) exec(db *sqlite.Conn, statement string) {
	d.Helper()
	if err := run(db, statement); err != nil {
		d.Fatalf("%s: %v", statement, err)
	}
}

func (d *database) query(db *sqlite.Conn, query string) (found [][]string) {
	d.Helper()
	result, err := db.Run(d.Context(), query, nil)
	must(d.T, err)
	for _, values := range result.Rows {
		row := make([]string, len(values))
		for i, v := range values {
			row[i] = fmt.Sprint(v.Go())
		}
		found = append(found, row)
	}
	return found
}

// fill returns the SQL that gives a table just these rows.
func fill(table string, rows []string) string {
	script := "DELETE FROM " + table + ";"
	for _, row := range slices.Sorted(slices.Values(rows)) {
		script += "INSERT INTO " + table + " VALUES(" + row + ");"
	}
	return script
}

func (d *database) tables(s *state) (script string) {
	for _, t := range d.catalog.Tables {
		var rows []string
		for _, row := range s.rows(t) {
			rows = append(rows, strings.Join(row, ", "))
		}
		script += fill(t.Name, rows)
	}
	return script
}

// violations also says what breaks an AT LEAST in these tests, whose groups 0 and 1 start with enough rows.
func violations(inv *Invariant) string {
	if m, ok := inv.form.(*atLeast); ok {
		return fmt.Sprintf("SELECT 1 FROM (VALUES (0), (1)) WHERE (SELECT count(*) FROM %s WHERE %s = column1) < %d", m.table.Name, m.per[0].Name, m.least)
	}
	return inv.form.violations()
}

// broken reports whether a state breaks an invariant.
func (d *database) broken(s *state) bool {
	d.exec(d.plain, d.tables(s))
	return slices.ContainsFunc(d.set, func(inv *Invariant) bool {
		return len(d.query(d.plain, "SELECT 1 FROM ("+violations(inv)+")")) > 0
	})
}

func (d *database) load(s *state, r *reservation.Replica) {
	var locks, rights, places []string
	for _, name := range r.MovedLocks() {
		locks = append(locks, fmt.Sprintf("%s, %d", language.Literal(name), r.Held(name)))
	}
	counters := map[string]bool{}
	for _, counter := range r.MovedCounters() {
		counters[counter] = true
	}
	for key := range s.Scan("places/") {
		counter, _, _ := strings.Cut(key, "/")
		counters[counter] = true
	}
	for counter := range counters {
		taken, counts := s.set.Limit(counter)
		if !counts {
			continue
		}
		for _, n := range s.Earned(counter) {
			taken -= n
		}
		places = append(places, fmt.Sprintf("%s, %d, 0", language.Literal(counter), taken))
		rights = append(rights, fmt.Sprintf("%s, %d, NULL, NULL", language.Literal(counter), r.Balances(counter)[s.self]))
	}
	d.exec(d.db, "INSERT INTO loading VALUES(1);"+d.tables(s)+fill("loading", nil)+fill("inserted", nil)+fill("_synql_aql_missing", nil)+fill(guard.Deleted, nil)+fill(suspects, nil)+
		fill("_synql_aql_locks", locks)+fill("_synql_aql_rights", rights)+fill(Places, places)+
		fmt.Sprintf("UPDATE _synql_aql_self SET unmoved = %d, collecting = 1", r.HeldUnmoved()))
}

// try runs a transaction on a state. It returns what the guards found missing,
// or the refusal that no reservation would lift.
func (d *database) try(s *state, r *reservation.Replica, transaction string) (needs []reservation.Need, refusal error) {
	d.load(s, r)
	err := run(d.db, transaction)
	if err == nil {
		err = d.set.Judge(d.db, true) // as if every invariant were deferred, which lets the most through
	}
	if err != nil {
		if !strings.Contains(err.Error(), "constraint failed") {
			d.Fatalf("%s: %v", transaction, err)
		}
		return nil, err
	}
	for _, row := range d.query(d.db, "SELECT name, mode FROM _synql_aql_missing GROUP BY 1, 2") {
		mode, _ := strconv.Atoi(row[1])
		need := reservation.Need{Name: row[0], Mode: reservation.Mode(mode)}
		if need.Mode == reservation.Rights {
			short := -d.db.Int("SELECT amount FROM _synql_aql_rights WHERE name = ?", value.OfText(need.Name))
			if short <= 0 {
				continue
			}
			need.Amount = r.Balances(need.Name)[s.self] + short
		}
		needs = append(needs, need)
	}
	return needs, nil
}

// seal puts what try has written into the state.
func (d *database) seal(s *state) {
	for _, t := range d.catalog.Tables {
		before, after, inserted := s.rows(t), map[string][]string{}, map[string]bool{}
		for _, row := range d.query(d.db, "SELECT "+each(t.Columns, "quote(%s)", ", ")+" FROM "+t.Name) {
			after[strings.Join(row[:len(t.Key)], ",")] = row
		}
		for _, row := range d.query(d.db, "SELECT key, (SELECT times FROM "+guard.Deleted+" AS d WHERE d.name = exact) FROM inserted WHERE name = '"+t.Name+"'") {
			inserted[row[0]] = before[row[0]] == nil || row[1] != "<nil>" // else a REPLACE has updated it
		}
		keys := maps.Clone(before)
		maps.Copy(keys, after)
		for key := range keys {
			s.write(t, key, before[key], after[key], inserted[key])
		}
	}
	for _, row := range d.query(d.db, "SELECT name, unsealed FROM "+Places+" WHERE unsealed <> 0") {
		key := "places/" + row[0] + "/" + s.self.String()
		had, _ := strconv.Atoi(s.Get(key))
		n, _ := strconv.Atoi(row[1])
		s.Set(key, strconv.Itoa(had+n))
	}
}
