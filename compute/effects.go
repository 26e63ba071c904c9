package compute

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// effects is the model's local effects as TEMP triggers, each of which can be switched off.
type effects struct {
	conn *sqlite.Conn
	list []schema.LocalEffect
	// on has '1' or '0' for each, as the one row of _synql_switches does.
	on []byte
}

func effectName(slot int) string { return fmt.Sprint("_synql_effect_", slot) }

func (x *effects) create(slot, i int) error {
	effect := x.list[i]
	return x.conn.Try(fmt.Sprintf(
		"CREATE TEMP TRIGGER %s %s ON main.%s WHEN (SELECT substr(switches, %d, 1) FROM _synql_switches) = '1' AND (%s\n) BEGIN %s END",
		effectName(slot), effect.Event, sqlite.Quote(effect.Table), i+1, effect.When, effect.Body))
}

// installEffects makes the triggers, and returns a warning for each that synql cannot run.
func (e *Engine) installEffects() (x *effects, warnings []string) {
	locals := e.Model.Locals(e.Conn)
	x = &effects{conn: e.Conn}
	if len(locals.Effects) == 0 {
		return x, nil
	}
	e.Conn.Exec("CREATE TEMP TABLE IF NOT EXISTS _synql_switches (switches TEXT)")
	for _, r := range locals.Refs {
		if r.Queue != "" {
			e.Conn.Exec("CREATE TEMP TABLE IF NOT EXISTS " + r.Queue + " (" + r.Each("c%[3]d", ", ") + ")")
		}
	}
	for _, m := range locals.Mirrors {
		e.Conn.Exec(m.CreateEntries())
	}
	// A write to a view compiles only once the view has its trigger.
	final, failures := slices.Clone(locals.Effects), map[int]error{}
	for i, effect := range final {
		failures[i] = errors.New(effect.Obstacle)
	}
	for count := -1; count != len(failures); {
		count = len(failures)
		for i, effect := range final {
			if failures[i] != nil && effect.Obstacle == "" {
				if failures[i] = x.add(effect); failures[i] == nil {
					delete(failures, i)
				}
			}
		}
	}
	for _, i := range slices.Sorted(maps.Keys(failures)) {
		if final[i].Obstacle == "" && !errors.Is(failures[i], sqlite.ErrSQL) {
			e.Conn.Fail(failures[i])
		}
		final[i] = x.addCounter(final[i], failures[i], i)
		warnings = append(warnings, fmt.Sprintf("Merges into %q cannot run %s, which keeps a local table in step (%v). Rebuild that table after a sync.",
			final[i].Table, final[i].Name, failures[i]))
	}
	x.list = final
	return x, slices.Compact(warnings)
}

// addCounter puts in the place of an effect that cannot run one that counts the rows which it misses.
func (x *effects) addCounter(effect schema.LocalEffect, cause error, i int) schema.LocalEffect {
	x.conn.Exec("CREATE TEMP TABLE IF NOT EXISTS _synql_missed (effect INTEGER PRIMARY KEY, count INT)")
	effect.Obstacle = cause.Error()
	effect.Body = fmt.Sprintf("INSERT INTO _synql_missed VALUES (%d, 1) ON CONFLICT DO UPDATE SET count = count + 1;", i)
	if x.add(effect) != nil { // its condition is what does not compile
		effect.When = "1"
		x.list = append(x.list, effect)
		x.conn.Fail(x.create(len(x.list)-1, len(x.list)-1))
	}
	return effect
}

// listMissed lists each effect that could not run, and should have.
func (x *effects) listMissed() {
	if !slices.ContainsFunc(x.list, func(effect schema.LocalEffect) bool { return effect.Obstacle != "" }) {
		return
	}
	for i, effect := range x.list {
		if count := x.conn.Int("SELECT count FROM temp._synql_missed WHERE effect = ?", value.OfInt(int64(i))); count > 0 {
			AddNote(x.conn, Note{
				Kind: Skipped, Table: effect.Table, Subject: effect.Name, Count: int(count),
				Reason: fmt.Sprintf("a merge cannot run %s (%s); a table that stays at home is out of step", effect.Name, effect.Obstacle),
			})
		}
	}
	x.conn.Exec("DELETE FROM temp._synql_missed WHERE 1")
}

// add makes an effect's trigger, unless writes to its table would then not compile.
func (x *effects) add(effect schema.LocalEffect) error {
	slot := len(x.list)
	x.list = append(x.list, effect)
	err := x.create(slot, slot)
	if err == nil {
		if err = x.compiles(effect); err != nil {
			x.conn.Exec("DROP TRIGGER temp." + effectName(slot))
		}
	}
	if err != nil {
		x.list = x.list[:slot]
	}
	return err
}

// compiles prepares the write that fires an effect, which compiles its trigger.
func (x *effects) compiles(effect schema.LocalEffect) error {
	name := "main." + sqlite.Quote(effect.Table)
	switch words := strings.Fields(strings.Replace(effect.Event, "INSTEAD OF", "INSTEAD", 1)); words[1] {
	case "INSERT":
		return x.conn.Compiles("INSERT INTO " + name + " DEFAULT VALUES")
	case "DELETE":
		return x.conn.Compiles("DELETE FROM " + name)
	}
	return x.conn.Compiles("UPDATE " + name + " SET " + x.conn.Value(
		`SELECT group_concat('"' || replace(name, '"', '""') || '" = NULL') FROM pragma_table_info(?, 'main')`, value.OfText(effect.Table)).S)
}

// arm makes the triggers again so that they fire in the order of the list, and switches all on.
func (x *effects) arm() {
	if len(x.list) == 0 {
		return
	}
	x.drop()
	order := firingOrder(x.conn, len(x.list))
	for slot := range x.list {
		x.conn.Fail(x.create(slot, slices.Index(order, slot)))
	}
	x.set(bytes.Repeat([]byte{'1'}, len(x.list)))
}

func (x *effects) drop() {
	for slot := range x.list {
		x.conn.Exec("DROP TRIGGER temp." + effectName(slot))
	}
}

var firingOrders sync.Map // by count

// firingOrder returns the slots of so many effects, in the order in which they fire.
// SQLite keeps TEMP triggers in a hash table, so that depends on their names
// and their number, and has to be found by trying.
func firingOrder(conn *sqlite.Conn, count int) (order []int) {
	if known, ok := firingOrders.Load(count); ok {
		return known.([]int)
	}
	conn.Exec("CREATE TEMP TABLE _synql_fired (slot)")
	for slot := range count {
		conn.Exec(fmt.Sprintf("CREATE TEMP TRIGGER %s AFTER INSERT ON main._synql_key BEGIN INSERT INTO _synql_fired VALUES (%d); END", effectName(slot), slot))
	}
	conn.Exec("INSERT INTO main._synql_key VALUES (0, x'')")
	conn.Exec("DELETE FROM main._synql_key WHERE handle = 0")
	for row := range conn.Rows("SELECT slot FROM _synql_fired ORDER BY rowid") {
		order = append(order, int(row.Int(0)))
	}
	for slot := range count {
		conn.Exec("DROP TRIGGER temp." + effectName(slot))
	}
	if conn.Exec("DROP TABLE temp._synql_fired"); conn.Err() != nil {
		return nil
	}
	firingOrders.Store(count, order)
	return order
}

func (x *effects) set(on []byte) {
	if !bytes.Equal(on, x.on) {
		x.on = on
		x.conn.Exec("REPLACE INTO _synql_switches (rowid, switches) VALUES (1, ?)", value.OfText(string(on)))
	}
}

// without runs work with some effects of a table switched off.
func (x *effects) without(t *Table, unwanted func(schema.LocalEffect) bool, work func()) {
	if len(x.list) == 0 {
		work()
		return
	}
	before, on := x.on, slices.Clone(x.on)
	for _, i := range x.live(t.Name) {
		if unwanted(x.list[i]) {
			on[i] = '0'
		}
	}
	x.set(on)
	work()
	x.set(before)
}

// live returns the effects of a table that are on.
func (x *effects) live(table string) (live []int) {
	for i, effect := range x.list {
		if x.on[i] == '1' && schema.Fold(effect.Table) == schema.Fold(table) {
			live = append(live, i)
		}
	}
	return live
}

// refusal reports whether a statement failed on its values, and left the transaction as it was.
func refusal(conn *sqlite.Conn, err error) bool {
	return conn.Err() == nil && (errors.Is(err, sqlite.ErrConstraint) || errors.Is(err, sqlite.ErrSQL))
}

// around repeats a write that has failed, without the effects that make it fail,
// and lists those. An error that is left is the write's own.
func (x *effects) around(table string, num Num, err error, write func() error) error {
	before, live := x.on, x.live(table)
	defer x.set(before)
	causes := map[int]error{}
	// An effect is to blame if the error changes without it. Two that fail alike hide each other from that, so in the end all go, one by one.
	for _, cumulative := range []bool{false, false, true} {
		for _, i := range live {
			if causes[i] != nil || !refusal(x.conn, err) {
				continue
			}
			with, without := x.on, slices.Clone(x.on)
			without[i] = '0'
			x.set(without)
			if next := write(); cumulative || next == nil || next.Error() != err.Error() {
				causes[i], err = err, next
			} else {
				x.set(with)
			}
		}
	}
	for _, i := range live {
		if err == nil && causes[i] != nil {
			noteSkipped(x.conn, table, x.list[i].Name, num, causes[i])
		}
	}
	return err
}

func noteSkipped(conn *sqlite.Conn, table, what string, num Num, cause error) {
	AddNote(conn, Note{
		Kind: Skipped, Table: table, Subject: what, Tuple: num, Count: 1,
		Reason: fmt.Sprintf("a merge left out %s, which failed (%v); a table that stays at home may be out of step", what, cause),
	})
}
