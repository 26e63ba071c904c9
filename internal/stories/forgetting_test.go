package stories_test

import (
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/internal/replicatest"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/replicated"
)

// These histories forget at random moments. Every insert and some updates write a word
// that no other write has, so that the test can tell what became of each.
func TestRandomHistoriesThatForget(t *testing.T) {
	for name, mix := range map[string]ingredients{
		"plain": {}, "copies": {copies: true}, "migrations": {migrations: true}, "all": {foreignKeysOff: true, copies: true, migrations: true},
	} {
		for seed := *firstSeed; seed < *firstSeed+max(1, *seeds/2); seed++ {
			t.Run(fmt.Sprintf("%s-%d", name, seed), func(t *testing.T) {
				t.Parallel()
				rng := rand.New(rand.NewPCG(uint64(seed), uint64(100+len(name))))
				h := forgetful{
					history: &history{World: replicatest.New(t), ingredients: mix, rng: rng, level: map[string]int{}},
					files:   map[string]*memory{}, accounted: words{}, restored: words{}, sealed: words{}, heirs: words{}, reborn: words{},
					tuples: map[string]replicated.ID{},
				}
				h.KeepApps()
				h.play()
			})
		}
	}
}

type words map[string]bool

// memory is what one file has heard of, by the test's own count.
type memory struct {
	written, deleted, own words
	// unsealed has the words written since its last seal, and vacated is set if any has gone since.
	unsealed words
	vacated  bool
	// unwatched has the rows deleted by name from the rebuilt table, which has no triggers until the next seal. It is nil at other times.
	unwatched words
	// keys has that table's keys as of the last seal.
	keys map[string]string
}

func (m *memory) clone() *memory {
	return &memory{maps.Clone(m.written), maps.Clone(m.deleted), maps.Clone(m.own), maps.Clone(m.unsealed), m.vacated, maps.Clone(m.unwatched), m.keys}
}

type forgetful struct {
	*history
	files map[string]*memory
	// accounted has the words that an application has overwritten or deleted, or that some list of conflicts has had.
	accounted words
	// restored has those of rows that a reference has brought back, and sealed those that some seal has had.
	restored, sealed words
	// heirs has those of rows that may have taken the place of a deleted one, which a reference may restore under its old word.
	heirs words
	// reborn has those of rows that a rebuild has made new ones.
	reborn words
	// tuples has the tuple that each word was sealed into. A REPLACE can give an old one a new word.
	tuples map[string]replicated.ID
}

func (h forgetful) shown(name string) words {
	var selects []string
	for _, t := range h.tables {
		selects = append(selects, "SELECT tag FROM "+t.name, "SELECT memo FROM "+t.name+" WHERE memo NOTNULL")
	}
	found := words{}
	for _, row := range h.Query(name, strings.Join(selects, " UNION ")) {
		found[row[0]] = true
	}
	return found
}

func (h forgetful) write(name string) {
	t, m := pick(h.rng, h.tables...), h.files[name]
	before := h.shown(name)
	var sql, victim string
	switch roll := h.rng.IntN(10); {
	case roll < 2:
		sql = fmt.Sprintf("UPDATE %s SET memo = 'memo-%s%d' WHERE %s", t.name, name, h.step, h.someRow(name, t))
	case roll < 3:
		row := h.someRow(name, t)
		sql, victim = fmt.Sprintf("DELETE FROM %s WHERE %s", t.name, row), strings.Trim(strings.TrimPrefix(row, "tag = "), "'")
	default:
		h.history.write(name)
	}
	if sql != "" && h.Try(name, sql) == nil {
		h.T.Logf("%s: %s", name, sql)
		// An insert and its delete in one journal come to nothing.
		if h.sealed[victim] && !m.unsealed[victim] {
			if m.deleted[victim] = true; m.unwatched != nil && t == h.tables[1] {
				m.unwatched[victim] = true
			}
		}
	}
	h.allowForRebuild(name)
	after := h.shown(name)
	deleted := map[replicated.ID]bool{}
	for word := range before {
		h.accounted[word], m.vacated = h.accounted[word] || !after[word], m.vacated || !after[word]
		if id, ok := h.tuples[word]; ok && !after[word] && !strings.HasPrefix(word, "memo-") {
			deleted[id] = true
		}
	}
	for word := range m.written { // an edit that had reached the replica which deletes its row goes with the row
		h.accounted[word] = h.accounted[word] || deleted[h.tuples[word]]
	}
	for word := range after {
		if !before[word] {
			m.written[word], m.own[word], m.unsealed[word], h.heirs[word] = true, true, true, m.vacated
		}
	}
}

// keys returns what each row of the table that is rebuilt is recognised by, by its word.
func (h forgetful) keys(name string) map[string]string {
	t, keys := h.tables[1], map[string]string{}
	for _, row := range h.Query(name, "SELECT tag, u, "+cmp.Or(strings.Join(t.key, ", "), "*")+" FROM "+t.name) {
		if keys[row[0]] = strings.Join(row[2:], " "); t.key == nil && row[1] != "NULL" && strings.Contains(t.body, "u INT UNIQUE") {
			keys[row[0]] = row[1]
		}
	}
	return keys
}

// allowForRebuild follows the limits in docs/upgrades.md. A rebuilt table that the next seal finds empty
// is filled again, and a row of it with a new key is a new row, which no concurrent delete reaches.
func (h forgetful) allowForRebuild(name string) {
	m := h.files[name]
	if m.unwatched == nil {
		return
	}
	keys := h.keys(name)
	for word := range m.unwatched {
		if m.deleted[word] = true; len(keys) == 0 {
			delete(m.deleted, word)
		}
	}
	for word, key := range keys {
		if former, ok := m.keys[word]; ok && former != key {
			h.reborn[word] = true
		}
	}
}

func (h forgetful) migrate(name string) {
	if steps := h.migrationSteps(); h.level[name] < len(steps) && strings.Contains(steps[h.level[name]], "rebuilt") {
		h.files[name].unwatched = words{}
	}
	h.history.migrate(name)
	h.allowForRebuild(name)
}

// noteTuples finds the words that a file has just sealed.
func (h forgetful) noteTuples(name string) {
	unsealed := h.files[name].unsealed
	if len(unsealed) == 0 {
		return
	}
	conn, err := sqlite.OpenReadOnly(h.Path(name))
	h.Must(err)
	defer func() { h.Must(conn.Close()) }()
	h.Must(conn.Read(h.T.Context(), func() error {
		for tuple := range replicated.Open(conn).All() {
			for _, cell := range tuple.Cells {
				if unsealed[cell.Value.S] {
					h.tuples[cell.Value.S] = tuple.ID
				}
			}
		}
		return nil
	}))
}

// look is for a file that has just sealed.
func (h forgetful) look(name string) {
	m := h.files[name]
	conflicts := h.Conflicts(name)
	h.noteTuples(name)
	maps.Copy(h.sealed, m.written)
	m.unsealed, m.vacated, m.unwatched, m.keys = words{}, false, nil, h.keys(name)
	for _, c := range conflicts {
		row := c.Row
		if c.Kind == synql.Lost {
			row = c.Lost
		}
		for _, field := range row {
			word := strings.Trim(field.Value.String(), `"`)
			if c.Kind == synql.Restored {
				h.restored[word] = true
			} else {
				h.accounted[word] = true
			}
		}
	}
	for word := range h.shown(name) {
		if m.deleted[word] && !h.restored[word] && !h.reborn[word] && (!h.heirs[word] || len(h.restored) == 0) {
			h.T.Fatalf("%s shows %s, which was deleted, and which no reference has restored", name, word)
		}
	}
}

func (h forgetful) pull(name, source string) {
	h.T.Logf("pull %s %s", name, source)
	h.Pull(name, source)
	maps.Copy(h.files[name].written, h.files[source].written)
	maps.Copy(h.files[name].deleted, h.files[source].deleted)
	h.Check(name)
	h.look(source)
	h.look(name)
	if !h.foreignKeysOff && !h.dangled {
		h.Expect(name, "PRAGMA foreign_key_check", "")
	}
}

func (h forgetful) compact(name string) {
	conflicts := fmt.Sprint(h.conflictIDs(name))
	before := h.Content(name)
	done, err := h.Replica(name).Compact(h.T.Context(), synql.CompactOptions{Now: true})
	h.Must(err)
	h.T.Logf("compact %s: %+v", name, done)
	h.Same("compacting changed "+name, before, h.Content(name))
	if after := fmt.Sprint(h.conflictIDs(name)); after != conflicts {
		h.T.Fatalf("the conflicts of %s were %s, and are %s", name, conflicts, after)
	}
	h.Check(name)
	h.look(name)
}

func (h forgetful) conflictIDs(name string) (ids []string) {
	for _, c := range h.Conflicts(name) {
		if !c.Waiting {
			ids = append(ids, c.ID)
		}
	}
	return ids
}

func (h forgetful) dismiss(name string) {
	h.look(name)
	if ids := h.conflictIDs(name); len(ids) > 0 {
		id := pick(h.rng, ids...)
		h.T.Logf("dismiss %s %s", name, id)
		h.Must(h.Replica(name).Dismiss(h.T.Context(), id))
	}
}

func (h forgetful) backUpOrRestore(name string) {
	from, to := name, name+"_backup"
	if _, err := os.Stat(h.Path(to)); err == nil && h.rng.IntN(2) == 0 {
		from, to = to, from
		for word := range h.files[name].own { // only the file that wrote a value would have listed it
			h.accounted[word] = h.accounted[word] || !h.files[from].own[word]
		}
		if h.rng.IntN(2) == 0 {
			h.T.Log("the markers are restored too")
			rewindMarkers(h.World)
		}
	}
	if h.migrations { // if one of the two rebuilds its table before it seals, each has a row of its own
		maps.Copy(h.restored, h.files[from].unsealed)
	}
	h.T.Logf("copy %s %s", from, to)
	h.Copy(from, to)
	h.level[to], h.files[to] = h.level[from], h.files[from].clone()
}

func (h forgetful) play() {
	ddl, choices := h.makeSchema()
	withMemo := strings.NewReplacer("tag TEXT NOT NULL", "tag TEXT NOT NULL, memo TEXT")
	for _, t := range h.tables {
		t.body = withMemo.Replace(t.body)
		choices.NoRefs = append(choices.NoRefs, t.name+".u", t.name+".v") // random numbers can pass for ids
	}
	choices.Keep = pick(h.rng, "", "", "0s")
	h.T.Logf("%s%+v", ddl, choices)
	h.Write("a", withMemo.Replace(ddl))
	h.Init("a", choices)
	all := []string{"a", "b", "c", "late"}
	h.Clone("a", all[1:]...)
	for _, name := range all {
		h.files[name] = &memory{words{}, words{}, words{}, words{}, false, nil, nil}
	}
	for h.step = range 130 {
		names := slices.Clone(all[:3])
		h.rng.Shuffle(3, func(i, j int) { names[i], names[j] = names[j], names[i] })
		away := h.step > 50 && slices.Contains(names[:2], "c") && h.rng.IntN(3) > 0
		switch roll := h.rng.IntN(100); {
		case roll < 22 && !away:
			h.pull(names[0], names[1])
		case roll >= 22 && roll < 29:
			h.compact(names[0])
		case roll >= 29 && roll < 33:
			h.dismiss(names[0])
		case roll >= 33 && roll < 38 && h.copies:
			h.backUpOrRestore(names[0])
		case roll >= 90 && h.migrations:
			h.migrate(names[0])
		default:
			h.write(names[0])
		}
	}
	for _, name := range all {
		for h.migrations && h.level[name] < len(h.migrationSteps()) {
			h.migrate(name)
		}
	}
	for _, pair := range [][2]string{{"late", "c"}, {"late", "b"}, {"late", "a"}, {"a", "late"}, {"b", "a"}, {"c", "b"}} {
		h.pull(pair[0], pair[1])
	}
	h.Settle(all...) // a revival is news in turn
	for _, name := range all {
		h.look(name)
	}
	h.Agree(all...)
	shown := h.shown("a")
	for word := range h.files["late"].written {
		if !shown[word] && !h.accounted[word] {
			h.T.Errorf("%s is lost, and nobody has listed it", word)
		}
	}
}
