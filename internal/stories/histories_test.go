package stories_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/replicatest"
)

var (
	seeds     = flag.Int("seeds", 1, "how many random histories of each kind to play; the largest stories grow with it too")
	firstSeed = flag.Int("first-seed", 1, "the seed of the first")
)

// ingredients are what a kind of history mixes in.
type ingredients struct{ foreignKeysOff, copies, migrations, undeclared bool }

func TestRandomHistories(t *testing.T) {
	for parity, size := range []int{compute.RegionSeeds, 2} {
		t.Run(fmt.Sprint("regions-of-", size), func(t *testing.T) {
			usual := compute.RegionSeeds
			compute.RegionSeeds = size
			t.Cleanup(func() { compute.RegionSeeds = usual })
			playHistories(t, parity)
		})
	}
	t.Logf("references were learned %d times, and withdrawn %d times", learned.Load(), withdrawn.Load())
	if learned.Load() > 0 && withdrawn.Load() == 0 && *seeds >= 4 {
		t.Error("no history withdrew a reference")
	}
}

// playHistories plays every other seed of each kind.
func playHistories(t *testing.T, parity int) {
	for name, mix := range map[string]ingredients{
		"plain": {}, "keys-off": {foreignKeysOff: true}, "copies": {copies: true}, "migrations": {migrations: true}, "all": {true, true, true, false},
		"undeclared": {foreignKeysOff: true, undeclared: true}, "undeclared-all": {true, true, true, true},
	} {
		for seed := *firstSeed + (*firstSeed+parity+len(name))%2; seed < *firstSeed+*seeds; seed += 2 {
			t.Run(fmt.Sprintf("%s-%d", name, seed), func(t *testing.T) {
				t.Parallel()
				h := &history{World: replicatest.New(t), ingredients: mix, rng: rand.New(rand.NewPCG(uint64(seed), uint64(len(name)))), level: map[string]int{}, refs: map[string][]string{}}
				h.play()
			})
		}
	}
}

type history struct {
	*replicatest.World
	ingredients
	rng    *rand.Rand
	tables []*randomTable
	level  map[string]int // how many of the migrations each file has had
	step   int
	refs   map[string][]string // the undeclared ones, as of each file's last pull
	// dangled is set once SQLite itself has left a reference dangling, with foreign keys on. It does
	// when UPDATE OR REPLACE evicts the updated row's own parent: the update undoes ON DELETE SET NULL.
	dangled bool
}

type randomTable struct {
	name, body, options string
	key                 []string
	refs                []randomRef
	typed               bool // it has a column of each merge type
}

type randomRef struct {
	columns []string
	parent  *randomTable
}

func pick[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

var mergeEdits = map[string][]string{
	"counter":  {"counter + 1", "counter - 2"},
	"set":      {"json_insert([set], '$[#]', 'TAG')", "json_remove([set], '$[0]')"},
	"grow-set": {"json_insert([grow-set], '$[#]', 'TAG')"},
	"map":      {"json_set(map, '$.TAG', 1)", "json_set(map, '$.in.x', 'TAG')", "json_remove(map, '$.in')"},
	"list":     {"json_insert(list, '$[#]', 'TAG')", "json_remove(list, '$[1]')"},
	"text":     {"text || 'TAG'", "'é' || substr(text, 2)", "NULL", "'anew'"},
}

var mergeTypes = []string{"counter", "set", "grow-set", "map", "list", "text"}

func (h *history) makeSchema() (ddl string, choices synql.InitOptions) {
	for i := range 4 {
		t := &randomTable{name: fmt.Sprint("t", i), key: []string{"id"}, typed: h.rng.IntN(3) == 0}
		h.tables = append(h.tables, t)
		columns := []string{"tag TEXT NOT NULL", "v INT", "u INT" + pick(h.rng, "", " UNIQUE")}
		var constraints []string
		shape := h.rng.IntN(7)
		if h.undeclared && i == 0 {
			shape = pick(h.rng, 0, 6)
		}
		switch shape {
		case 0, 1, 2:
			columns = append(columns, "id INTEGER PRIMARY KEY"+pick(h.rng, "", " AUTOINCREMENT"))
		case 3, 4:
			t.key, t.options = []string{"code"}, pick(h.rng, "", " WITHOUT ROWID")
			columns = append(columns, "code TEXT PRIMARY KEY NOT NULL"+pick(h.rng, "", " COLLATE NOCASE"))
		case 5:
			t.key, t.options = []string{"code", "part"}, pick(h.rng, "", " WITHOUT ROWID")
			columns, constraints = append(columns, "code TEXT NOT NULL", "part INT NOT NULL"), append(constraints, "PRIMARY KEY (code, part)")
		default:
			t.key = nil
		}
		for _, name := range []string{"p", "q"}[:h.rng.IntN(2)+min(i, 1)] {
			parent := pick(h.rng, h.tables...)
			ref := randomRef{parent: parent}
			for _, key := range parent.key {
				ref.columns = append(ref.columns, name+key)
				columns = append(columns, name+key+map[string]string{"id": " INT", "code": " TEXT", "part": " INT"}[key])
			}
			if parent.key != nil {
				t.refs = append(t.refs, ref)
				constraints = append(constraints, fmt.Sprintf("FOREIGN KEY (%s) REFERENCES %s ON UPDATE CASCADE ON DELETE %s",
					strings.Join(ref.columns, ", "), parent.name, pick(h.rng, "CASCADE", "CASCADE", "NO ACTION", "RESTRICT", "SET NULL")))
			}
		}
		if h.undeclared && i > 0 {
			columns = append(columns, "t0_id INT", "loose INT")
		}
		unique := len(t.refs) > 0 && h.rng.IntN(2) == 0
		if unique {
			constraints = append(constraints, "UNIQUE ("+t.refs[0].columns[0]+", v)")
		}
		if h.rng.IntN(3) == 0 {
			constraints = append(constraints, "CHECK (v <= u + 2)")
		}
		if (unique || len(t.key) > 0 && t.key[0] == "code") && h.rng.IntN(2) == 0 {
			choices.MergeDuplicates = append(choices.MergeDuplicates, t.name)
		}
		if t.typed {
			columns = append(columns, "counter INT DEFAULT 0", "[set] TEXT DEFAULT '[]'", "[grow-set] TEXT DEFAULT '[]'",
				`map TEXT DEFAULT '{"in":{}}'`, "list TEXT DEFAULT '[1,2]'", "text TEXT DEFAULT 'so'")
			for _, kind := range mergeTypes {
				choices.Merge = append(choices.Merge, t.name+"."+kind+"="+kind)
			}
		}
		t.body = strings.Join(append(columns, constraints...), ", ")
		ddl += fmt.Sprintf("CREATE TABLE %s (%s)%s;\n", t.name, t.body, t.options)
		if i == 2 && len(t.refs) > 0 && !h.migrations { // a key that appears when a reference is cleared
			ddl += fmt.Sprintf("CREATE UNIQUE INDEX roots ON t2 (v) WHERE %s IS NULL;\n", t.refs[0].columns[0])
		}
	}
	if h.undeclared {
		ddl += "CREATE TABLE plain (id INTEGER PRIMARY KEY, tag TEXT, loose INT);"
	}
	return ddl, choices
}

// migrationSteps are what each replica goes through, in its own time.
func (h *history) migrationSteps() []string {
	rebuilt := h.tables[1]
	return []string{
		"ALTER TABLE t0 ADD COLUMN extra TEXT DEFAULT 'none'",
		"CREATE TABLE later (id INTEGER PRIMARY KEY, tag TEXT); INSERT INTO later (tag) VALUES ('seed')",
		"ALTER TABLE t2 RENAME COLUMN v TO w",
		fmt.Sprintf(`PRAGMA foreign_keys = OFF; BEGIN; CREATE TABLE rebuilt (%s)%s; INSERT INTO rebuilt SELECT * FROM t1 ORDER BY tag DESC;
			DROP TABLE t1; ALTER TABLE rebuilt RENAME TO t1; COMMIT`, rebuilt.body, rebuilt.options),
		"ALTER TABLE t3 ADD COLUMN filled INT; UPDATE t3 SET filled = length(tag)",
		"CREATE INDEX by_tag ON t3 (tag); VACUUM",
		"ALTER TABLE t0 DROP COLUMN extra; DROP INDEX by_tag",
		"ALTER TABLE later RENAME TO latest",
	}
}

func (h *history) migrate(name string) {
	if steps := h.migrationSteps(); h.level[name] < len(steps) {
		h.T.Logf("%s: %s", name, steps[h.level[name]])
		h.Write(name, steps[h.level[name]])
		h.level[name]++
	}
}

func (h *history) someRow(name string, t *randomTable) string {
	tags := h.Query(name, "SELECT tag FROM "+t.name+" ORDER BY tag")
	if len(tags) == 0 {
		return "0"
	}
	return "tag = '" + pick(h.rng, tags...)[0] + "'"
}

func (h *history) statement(name string) string {
	t, tag := pick(h.rng, h.tables...), fmt.Sprint(name, h.step)
	v := "v"
	if t.name == "t2" && h.level[name] > 2 {
		v = "w"
	}
	columns := []string{v, "u"}
	values := []string{fmt.Sprint(h.rng.IntN(3)), pick(h.rng, "NULL", "0", "1", "2", "3", "4")}
	for _, key := range t.key {
		if key != "id" {
			choices := map[string][]string{"code": {"'k'", "'K'", "'l'", "'m'", "'n'"}, "part": {"1", "2"}}[key]
			columns, values = append(columns, key), append(values, pick(h.rng, choices...))
		}
	}
	var assignments []string
	for i, column := range columns {
		assignments = append(assignments, column+" = "+values[i])
	}
	for _, ref := range t.refs {
		row, first := h.someRow(name, ref.parent), len(columns)
		for i, column := range ref.columns {
			columns, values = append(columns, column), append(values, fmt.Sprintf("(SELECT %s FROM %s WHERE %s)", ref.parent.key[i], ref.parent.name, row))
		}
		assignments = append(assignments, "("+strings.Join(columns[first:], ", ")+") = ("+strings.Join(values[first:], ", ")+")")
	}
	if len(t.key) > 0 && t.key[0] == "id" && !h.migrations {
		assignments = append(assignments, "id = id + 20")
	}
	if t.name == "t0" && h.level[name] > 0 && h.level[name] < 7 {
		assignments = append(assignments, "extra = '"+tag+"'")
	}
	for range 2 {
		if kind := pick(h.rng, mergeTypes...); t.typed {
			assignments = append(assignments, "["+kind+"] = "+strings.ReplaceAll(pick(h.rng, mergeEdits[kind]...), "TAG", tag))
		}
	}
	clause := pick(h.rng, "", "", "", " OR REPLACE")
	switch roll := h.rng.IntN(100); {
	case roll < 45:
		return fmt.Sprintf("INSERT%s INTO %s (tag, %s) VALUES ('%s', %s)", clause, t.name, strings.Join(columns, ", "), tag, strings.Join(values, ", "))
	case roll < 80:
		return fmt.Sprintf("UPDATE%s %s SET %s WHERE %s", clause, t.name, pick(h.rng, assignments...), h.someRow(name, t))
	default:
		return fmt.Sprintf("DELETE FROM %s WHERE %s", t.name, h.someRow(name, t))
	}
}

// looseStatement writes to the columns that no FOREIGN KEY explains. The first half of a history
// mostly teaches that they hold ids of t0, and the second half contradicts that.
func (h *history) looseStatement(name string) string {
	t := pick(h.rng, h.tables[1:]...)
	set := fmt.Sprintf("UPDATE %s SET %s = %%s WHERE %s", t.name, pick(h.rng, "t0_id", "loose", "loose"), h.someRow(name, t))
	if h.rng.IntN(110) < h.step-40 {
		set = pick(h.rng, set, fmt.Sprintf("INSERT INTO plain (tag, loose) VALUES ('%s%d', %%s)", name, h.step))
		return fmt.Sprintf(set, fmt.Sprint(500+h.rng.IntN(90)))
	}
	var teach []string
	for i := range 1 + h.rng.IntN(4) {
		teach = append(teach, fmt.Sprintf("INSERT INTO t0 (tag) VALUES ('%s%d-%d')", name, h.step, i),
			fmt.Sprintf("INSERT INTO plain (tag, loose) VALUES ('%s%d-%d', last_insert_rowid())", name, h.step, i))
	}
	return strings.Join(append(teach, fmt.Sprintf(set, "(SELECT max(rowid) FROM t0)")), "; ")
}

func (h *history) write(name string) {
	sql := h.statement(name)
	if h.undeclared && h.rng.IntN(3) == 0 {
		sql = h.looseStatement(name)
	}
	if h.foreignKeysOff && h.rng.IntN(3) == 0 {
		sql = "PRAGMA foreign_keys = OFF; " + sql
	}
	if err := h.Try(name, sql); err == nil {
		h.T.Logf("%s: %s", name, sql)
		if !h.foreignKeysOff && strings.HasPrefix(sql, "UPDATE OR REPLACE") {
			h.dangled = h.dangled || h.Rows(name, "PRAGMA foreign_key_check") != ""
		}
	} else if !strings.Contains(err.Error(), "constraint") && !strings.Contains(err.Error(), "malformed JSON") {
		h.T.Fatalf("%s: %v", sql, err)
	}
}

// localIDs leaves out the tables that nothing refers to, whose rows follow a new order of ids.
func (h *history) localIDs(name string) (ids []string) {
	for _, t := range h.tables {
		referred := slices.ContainsFunc(h.tables, func(child *randomTable) bool {
			return slices.ContainsFunc(child.refs, func(r randomRef) bool { return r.parent == t })
		})
		if slices.Equal(t.key, []string{"id"}) && referred {
			for _, row := range h.Query(name, "SELECT tag, id FROM "+t.name) {
				ids = append(ids, row[0]+"="+row[1])
			}
		}
	}
	return ids
}

// pull holds a merge to the promises that need no oracle; Check is the oracle for the rest.
func (h *history) pull(name, source string) {
	h.T.Logf("pull %s %s", name, source)
	before, ids := h.Content(source), h.localIDs(name)
	h.Pull(name, source)
	h.Check(source)
	h.noteRefs(name)
	h.Check(name)
	if !h.migrations && !h.undeclared && !slices.ContainsFunc(h.tables, func(t *randomTable) bool { return t.typed }) {
		h.Same("sealing changed "+source, before, h.Content(source))
	}
	for _, now := range h.localIDs(name) {
		tag, _, _ := strings.Cut(now, "=")
		if at := slices.IndexFunc(ids, func(id string) bool { return strings.HasPrefix(id, tag+"=") }); at >= 0 && ids[at] != now && !h.copies {
			h.T.Fatalf("%s: a local id moved: %s, then %s", name, ids[at], now)
		}
	}
	h.Expect(name, "PRAGMA integrity_check", "ok")
	if !h.foreignKeysOff && !h.dangled {
		h.Expect(name, "PRAGMA foreign_key_check", "")
	}
}

// learned and withdrawn count, over all histories, the references that came and went after init.
var learned, withdrawn atomic.Int64

func (h *history) noteRefs(name string) {
	if !h.undeclared {
		return
	}
	before, known := h.refs[name]
	h.refs[name] = h.Refs(name)
	if known && slices.ContainsFunc(h.refs[name], func(ref string) bool { return !slices.Contains(before, ref) }) {
		learned.Add(1)
	}
	if slices.ContainsFunc(before, func(ref string) bool { return !slices.Contains(h.refs[name], ref) }) {
		withdrawn.Add(1)
	}
}

// undo takes back one of the latest changes. A dry run must tell the same, and change nothing.
func (h *history) undo(name string) {
	entries, err := h.Replica(name).Log(h.T.Context(), synql.LogOptions{Limit: 4})
	if h.Must(err); len(entries) == 0 {
		return
	}
	id, before := pick(h.rng, entries...).ID, h.Content(name)
	h.T.Logf("undo %s %d", name, id)
	planned, err := h.Replica(name).Undo(h.T.Context(), id, synql.UndoOptions{DryRun: true})
	h.Must(err)
	h.Same("a dry run changed "+name, before, h.Content(name))
	undone, err := h.Replica(name).Undo(h.T.Context(), id, synql.UndoOptions{})
	if h.Must(err); !slices.Equal(planned.Tables, undone.Tables) {
		h.T.Fatalf("the dry run gave %v, and the undo %v", planned.Tables, undone.Tables)
	}
	h.Check(name)
}

func (h *history) backUpOrRestore(name string) {
	backup := name + "_backup"
	if _, err := os.Stat(h.Path(backup)); err != nil || h.rng.IntN(2) == 0 {
		name, backup = backup, name
	} else if h.rng.IntN(2) == 0 {
		h.T.Log("the markers are restored too")
		rewindMarkers(h.World)
	}
	h.T.Logf("copy %s %s", backup, name)
	h.Copy(backup, name)
	h.level[name] = h.level[backup]
}

func (h *history) play() {
	ddl, choices := h.makeSchema()
	h.T.Logf("%s%+v", ddl, choices)
	h.Write("a", ddl)
	h.Init("a", choices)
	h.Clone("a", "b", "c", "late")
	for h.step = range 110 {
		names := []string{"a", "b", "c"}
		h.rng.Shuffle(3, func(i, j int) { names[i], names[j] = names[j], names[i] })
		switch roll := h.rng.IntN(100); {
		case roll < 18:
			h.pull(names[0], names[1])
		case roll < 24 && h.copies:
			h.backUpOrRestore(names[0])
		case roll >= 24 && roll < 31:
			h.undo(names[0])
		case roll >= 88 && h.migrations:
			h.migrate(names[0])
		default:
			h.write(names[0])
		}
	}
	for _, name := range []string{"a", "b", "c", "late"} {
		for h.migrations && h.level[name] < len(h.migrationSteps()) {
			h.migrate(name)
		}
	}
	for _, pair := range [][2]string{{"late", "c"}, {"late", "b"}, {"late", "a"}, {"a", "b"}, {"a", "c"}, {"a", "late"}, {"b", "a"}, {"c", "a"}} {
		h.pull(pair[0], pair[1])
	}
	if h.migrations || h.undeclared { // hearing of a rename or a reference can be news in turn
		h.Settle("a", "b", "c", "late")
	}
	h.Undeclared = h.Refs("late")
	for _, name := range []string{"a", "b", "c"} {
		h.Same("the references of "+name, h.Undeclared, h.Refs(name))
	}
	h.Agree("late", "a", "b", "c")
}

// rewindMarkers sets each marker back to its writer's start, as restoring the config folder from a backup would.
func rewindMarkers(w *replicatest.World) {
	folders, err := os.ReadDir(w.Home())
	w.Must(err)
	for _, folder := range folders {
		entries, err := os.ReadDir(w.Home() + "/" + folder.Name())
		w.Must(err)
		for _, entry := range entries {
			if path := w.Home() + "/" + folder.Name() + "/" + entry.Name(); strings.HasPrefix(entry.Name(), "writer-") {
				data, err := os.ReadFile(path)
				w.Must(err)
				_, file, _ := strings.Cut(string(data), " ")
				w.Must(os.WriteFile(path, []byte("0 "+file), 0o600))
			}
		}
	}
}
