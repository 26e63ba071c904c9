package plan

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// collated is an index that is sorted by a collation which synql lacks.
type collated struct {
	collation, table, index string
	// isTable is set for the primary key of a table without rowid.
	isTable bool
}

func collatedIndexes(conn *sqlite.Conn) (found []collated) {
	for row := range conn.Rows(`SELECT DISTINCT x.coll, t.name, i.name, i.name NOT IN (SELECT name FROM main.sqlite_schema)
		FROM main.sqlite_schema t, pragma_index_list(t.name, 'main') i, pragma_index_xinfo(i.name, 'main') x
		WHERE t.type = 'table' AND t.rootpage AND x.key AND lower(x.coll) NOT IN ('binary', 'nocase', 'rtrim') ORDER BY 2, 3`) {
		found = append(found, collated{schema.Fold(row.Text(0)), row.Text(1), row.Text(2), row.Int(3) != 0})
	}
	return slices.DeleteFunc(found, func(c collated) bool { return conn.HasCollation(c.collation) })
}

// requireCollations refuses a replicated table that has an index which synql could not write.
func requireCollations(conn *sqlite.Conn, layout *schema.Layout, settings schema.Settings) error {
	standIns := settings.Collations()
	conn.Collate(standIns)
	for _, c := range collatedIndexes(conn) {
		b := layout.Table(c.table)
		if standIns[c.collation] == "" && b.Replicated() && settings[schema.Local.Key(b.Wire)] == "" {
			return &schema.Refusal{
				Table: c.table, Why: fmt.Sprintf("its index %q uses the collation %q, which synql lacks", c.index, c.collation),
				Or: fmt.Sprintf("run init with --collation %q if that is how the program compares (or =nocase, =binary; --auto tries them), "+
					"or register it with synql's Go API", c.collation+"=casefold"),
			}
		}
	}
	return nil
}

// sortedBy returns an error unless all indexes of a collation are in an order. It leaves the connection with the given stand-ins.
func sortedBy(conn *sqlite.Conn, standIns sqlite.Collations, collation string, order sqlite.Order) error {
	defer conn.Collate(standIns)
	indexes, trial := collatedIndexes(conn), maps.Clone(standIns)
	for _, c := range indexes { // a table can be checked only if all its collations are there
		if trial[c.collation] == "" {
			trial[c.collation] = sqlite.CaseFold
		}
	}
	trial[collation] = order
	conn.Collate(trial)
	for _, c := range indexes {
		if c.collation != collation {
			continue
		}
		sorted := true
		err := conn.TryRows("SELECT * FROM pragma_integrity_check(?)", []value.Value{value.OfText(c.table)}, func(row sqlite.Row) bool {
			sorted = sorted && !strings.HasSuffix(row.Text(0), " index "+c.index) && (!c.isTable || !strings.Contains(row.Text(0), "PRIMARY KEY order"))
			return sorted
		})
		if err != nil && !errors.Is(err, sqlite.ErrDamaged) {
			return fmt.Errorf("cannot check the order of the index %q: %w", c.index, err)
		}
		if err != nil || !sorted {
			return fmt.Errorf("the index %q of %q is not in that order, and a merge would damage it", c.index, c.table)
		}
	}
	return nil
}

func (c chooser) collation(spec string) error {
	at := strings.LastIndex(spec, "=")
	name, order := schema.Fold(spec[:max(at, 0)]), sqlite.Order(schema.Fold(spec[at+1:]))
	standIns := c.settings.Collations()
	switch was := standIns[name]; {
	case at < 0 || !slices.Contains(sqlite.Orders, order):
		return errors.New("write it as NAME=casefold, NAME=nocase or NAME=binary")
	case was == order:
		return nil
	case c.conn.HasCollation(name):
		return fmt.Errorf("synql has the collation %q already", name)
	case !slices.Contains(c.objects.Collations(), name):
		return schema.NotFound("collation", name, c.objects.Collations())
	}
	if err := sortedBy(c.conn, standIns, name, order); err != nil {
		return err
	}
	c.settings[schema.Collation.Key(name)] = string(order)
	return nil
}

func standInsOf(m *schema.Model) (specs []string) {
	for name, order := range m.Settings.Collations() {
		specs = append(specs, name+"="+string(order))
	}
	slices.Sort(specs)
	return specs
}

// VerifyCollations refuses a stand-in that another replica has chosen, if this file's indexes are not in its order.
func VerifyCollations(conn *sqlite.Conn, known, next schema.Settings) error {
	had, standIns := known.Collations(), next.Collations()
	conn.Collate(standIns)
	for _, name := range slices.Sorted(maps.Keys(standIns)) {
		if had[name] == standIns[name] {
			continue
		}
		if !slices.Contains(sqlite.Orders, standIns[name]) {
			return fmt.Errorf("the order %q was %w", standIns[name], schema.ErrNewer)
		}
		if err := sortedBy(conn, standIns, name, standIns[name]); err != nil {
			return fmt.Errorf("%w: --collation %q was chosen, but %w", schema.ErrUnsupported, name+"="+string(standIns[name]), err)
		}
	}
	return nil
}

var (
	// caseless are parts of the names of collations that ignore case, and ornate of those that do more than any stand-in.
	caseless = vocabularyOf("case fold lower insensitive _ci")
	ornate   = vocabularyOf("local natural numeric number version icu accent _ai lang pinyin reverse desc")
)

// standIns tries each order. A few rows fit any order by chance, and the wrong one would leave the program with a
// damaged index. So the collation's name must say that it ignores case, or the rows must rule out another order.
func standIns(s survey) (advice []Advice) {
	tried := s.Model.Settings.Collations()
	for _, c := range collatedIndexes(s.conn) {
		if tried[c.collation] != "" || ornate.within(c.collation) {
			continue
		}
		tried[c.collation] = sqlite.Binary
		fits := slices.DeleteFunc(slices.Clone(sqlite.Orders), func(order sqlite.Order) bool {
			return sortedBy(s.conn, s.Model.Settings.Collations(), c.collation, order) != nil
		})
		if len(fits) > 0 && (len(fits) < len(sqlite.Orders) || caseless.within(c.collation)) {
			advice = append(advice, Advice{Choice: Choice{"collation", c.collation + "=" + string(fits[0])}, Sure: true, Text: fmt.Sprintf(
				"synql lacks the program's collation %q. The indexes that use it are in the order of %s.", c.collation, fits[0])})
		}
	}
	return advice
}
