package antidote_test

import (
	"database/sql"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/internal/replicatest"
)

var (
	promises     = flag.Int("promises", 4, "how many random histories to hold to AQL's promise")
	firstPromise = flag.Int("first-promise", 0, "the seed of the first of them")
)

// promise is a random history in which the application writes in every way that SQLite has. After each step,
// queries of the test's own and `check` must find nothing broken. A history has an invariant, or else a stock and a
// locked counter. At the end of one of those, every sale that was
// accepted and every turn taken under a lock must have counted once.
type promise struct {
	history
	broken  []string // queries that must have no row
	writes  []string
	content string             // a query for all rows
	apps    map[string]*sql.DB // kept open, since reading the guards takes longer than most steps
	counted int                // the sales and the turns
	backups map[string]bool
}

// promisedRules are an invariant, and a query for what breaks it.
var promisedRules = [][2]string{
	{"ON c AT MOST 2 ROWS PER (v)", "SELECT v FROM c WHERE v NOTNULL GROUP BY v HAVING count(*) > 2"},
	{"ON c AT LEAST 1 ROW PER (v)", "SELECT 0 UNION SELECT 1 EXCEPT SELECT v FROM c"},
	{"ON c AT MOST 3 OF w PER (v)", "SELECT v FROM c WHERE v NOTNULL GROUP BY v HAVING sum(w) > 3"},
	{"ON c NO OVERLAP (v, w)", "SELECT 1 FROM c, c d WHERE c.k < d.k AND max(c.v, d.v) < min(c.w, d.w)"},
	{"ON c ANY OF (v = 0, w > 0)", "SELECT 1 FROM c WHERE NOT coalesce(v = 0 OR w > 0, 0)"},
	{"ON p ANY OF (v < 2, w < 2)", "SELECT 1 FROM p WHERE NOT coalesce(v < 2 OR w < 2, 0)"},
	{"AS SELECT 1 FROM p WHERE w > 0 AND NOT EXISTS (SELECT 1 FROM c WHERE c.v = p.k)", "SELECT k FROM p WHERE w > 0 EXCEPT SELECT v FROM c"},
	{"AS SELECT 1 FROM p JOIN c ON c.v = p.k WHERE p.w + c.w > 2", "SELECT 1 FROM p, c WHERE c.v = p.k AND p.w + c.w > 2"},
}

// In these, {a|b} is one of a and b, # a small number, and T one of the tables p and c.
var (
	freeWrites = []string{
		"{INSERT|INSERT|REPLACE|INSERT OR IGNORE|INSERT OR FAIL} INTO T VALUES ({#|3}, #, #)",
		"{INSERT|REPLACE|INSERT OR FAIL} INTO T VALUES (#, #, #), ({#|3}, #, #)",
		"INSERT INTO T VALUES (#, #, #) ON CONFLICT DO {NOTHING|UPDATE SET v = excluded.v|UPDATE SET w = w + 1}",
		"REPLACE INTO T SELECT k, {v|#}, {w|#} FROM T WHERE k {=|<>} #",
		"UPDATE {OR ABORT|OR REPLACE|OR IGNORE|OR FAIL} T SET {v = #|w = #|v = #, w = #|v = 1 - v|w = w - 1} WHERE k {=|=|>=} #",
		"DELETE FROM T WHERE k {=|=|>} #",
		"BEGIN; DELETE FROM T WHERE k = #; INSERT INTO T VALUES (#, #, #); COMMIT",
		"{INSERT INTO note(p) VALUES (#)|DELETE FROM note WHERE p = #|INSERT INTO c(v, w) VALUES (#, #)}",
	}
	// Each of countedWrites makes one sale, or takes one turn.
	countedWrites = []string{
		"UPDATE stock SET n = n - 1, sold = sold + 1",
		"REPLACE INTO stock SELECT k, n - 1, sold + 1 FROM stock",
		"INSERT INTO stock VALUES ('x', 0, 0) ON CONFLICT DO UPDATE SET n = n - 1, sold = sold + 1",
		"UPDATE seat SET turns = turns + 1",
		"REPLACE INTO seat SELECT k, turns + 1 FROM seat",
	}
	alternatives = regexp.MustCompile(`\{[^{}]*\}`)
)

func TestPromiseHistories(t *testing.T) {
	for i := range *promises {
		seed := uint64(*firstPromise + i)
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			p := &promise{history: history{newWorld(t), rand.New(rand.NewPCG(seed, 2))}, backups: map[string]bool{}, apps: map[string]*sql.DB{}}
			defer p.closeApps(historyNames...)
			if kind := int(seed % 12); kind < len(promisedRules) {
				p.createRule(promisedRules[kind])
			} else {
				p.createCounters()
			}
			p.Clone("a", "b", "c")
			p.addDCs("b")
			p.Pull("b", "a")
			for range 20 {
				p.step()
			}
			p.Sync("a", "b")
			p.Sync("a", "c")
			p.Pull("b", "a")
			for _, name := range historyNames {
				p.requireKept(name)
				if got, want := p.ask(name, p.content), p.ask("a", p.content); got != want || p.count(name) != p.counted {
					t.Fatalf("%s has %s and a has %s, after %d sales and turns", name, got, want, p.counted)
				}
			}
		})
	}
}

func (p *promise) fill(form string) string {
	form = alternatives.ReplaceAllStringFunc(form, func(s string) string { return p.pick(strings.Split(s[1:len(s)-1], "|")...) })
	for form = strings.ReplaceAll(form, " T ", p.pick(" p ", " c ", " c ")); strings.Contains(form, "#"); {
		form = strings.Replace(form, "#", p.pick("0", "1", "2"), 1)
	}
	return form
}

const anyPolicy = "{|UPDATE_WINS|UPDATE_WINS|DELETE_WINS}"

func (p *promise) createRule(rule [2]string) {
	schema := p.fill(`BEGIN;
		CREATE ` + anyPolicy + ` TABLE p(k INT PRIMARY KEY, v INT LWW {||UNIQUE|UNIQUE ON CONFLICT REPLACE}, w INT {LWW|LWW|}) {||WITHOUT ROWID};
		CREATE ` + anyPolicy + ` TABLE c(k {INT|INTEGER} PRIMARY KEY, v INT LWW FOREIGN KEY ` + anyPolicy + ` REFERENCES p(k) {|ON DELETE CASCADE}, w INT {LWW|ADDITIVE});
		INSERT INTO p VALUES (0, 0, 0), (1, 1, 1); INSERT INTO c VALUES (0, 0, 0), (1, 1, 1), (2, 0, 1);
		CREATE INVARIANT i ` + rule[0] + ` {|DEFERRED}; COMMIT`)
	notes := p.fill("CREATE TABLE note(id INTEGER PRIMARY KEY, p INT REFERENCES p {|ON DELETE CASCADE})")
	p.T.Log(schema, notes)
	p.Write("a", notes)
	p.aql("a", schema)
	p.writes, p.broken = freeWrites, []string{rule[1], "SELECT 1 FROM c WHERE v NOT IN (SELECT k FROM p)"}
	p.content = "SELECT 'p', * FROM p UNION ALL SELECT 'c', * FROM c UNION ALL SELECT 'note', p, 0, 0 FROM note ORDER BY 1, 2"
}

func (p *promise) createCounters() {
	schema := p.fill(`BEGIN;
		CREATE ` + anyPolicy + ` TABLE stock(k TEXT PRIMARY KEY, n INT ADDITIVE CHECK (n >= 0), sold INT ADDITIVE) {|WITHOUT ROWID};
		CREATE ` + anyPolicy + ` TABLE seat(k {INT|INTEGER} PRIMARY KEY, turns INT);
		INSERT INTO stock VALUES ('x', 5, 0); INSERT INTO seat VALUES (1, 0); COMMIT`)
	p.T.Log(schema)
	p.Write("a", "CREATE TABLE note(id INTEGER PRIMARY KEY, p)")
	p.aql("a", schema)
	p.writes, p.broken = countedWrites, []string{"SELECT 1 WHERE (SELECT n + sold FROM stock) IS NOT 5"}
	p.content = "SELECT sold + turns, * FROM stock, seat"
}

func (p *promise) counts() bool { return p.writes[0] == countedWrites[0] }

func (p *promise) app(name string) *sql.DB {
	if p.apps[name] == nil {
		p.apps[name] = p.App(name)
	}
	return p.apps[name]
}

func (p *promise) closeApps(names ...string) {
	for _, name := range names {
		if db := p.apps[name]; db != nil {
			delete(p.apps, name)
			p.Must(db.Close())
		}
	}
}

func (p *promise) write(name, script string) error {
	_, err := p.app(name).Exec(script)
	_, _ = p.app(name).Exec("ROLLBACK") // if the script has left a transaction open
	_, dropErr := p.app(name).Exec("DROP TRIGGER IF EXISTS temp.hush")
	p.Must(dropErr)
	return err
}

func (p *promise) ask(name, query string) string { return fmt.Sprint(p.QueryOn(p.app(name), query)) }

func (p *promise) step() {
	name, other, write, counts := p.pick(historyNames...), p.pick(historyNames...), p.fill(p.pick(p.writes...)), 0
	if p.counts() {
		counts = 1
	}
	pragmas := p.fill("PRAGMA foreign_keys = {0|1}; PRAGMA recursive_triggers = {0|1}; ")
	var err error
	how := p.pick("pull", "pull", "pull", "online", "online", "online", "aql", "aql", "program", "program", "program", "program", "hidden", "hidden", "copy", "backup")
	switch how {
	case "pull":
		if write, counts = other, 0; other != name {
			p.Pull(name, other)
		}
	case "online":
		if _, err = p.try(name, write); errors.Is(err, synql.ErrRetry) {
			err = p.withDCs(name, write)
		}
	case "aql":
		_, err = p.try(name, write)
	case "program":
		write = pragmas + write
		err = p.write(name, write)
	case "hidden":
		write = pragmas + p.hidden(write)
		p.T.Log(name, "is about to run", write)
		p.Conflicts(name) // it seals
		before := p.count(name)
		err = p.write(name, write)
		p.Conflicts(name)
		p.counted, counts = p.counted+p.count(name)-before, 0
	case "copy":
		write, counts = pragmas+write, 0 // a copy holds nothing
		p.closeApps(name)
		p.Copy(name, "d")
		err = p.Try("d", write)
		p.Pull(name, "d")
	case "backup":
		write, counts = pragmas+write, 0
		err = p.backUpOrRestore(name, write)
	}
	p.T.Log(name, how, write, err)
	if err == nil {
		p.counted += counts
	} else if !errors.Is(err, synql.ErrRetry) && !errors.Is(err, synql.ErrConstraint) && !refusal.MatchString(err.Error()) {
		p.T.Fatal(err)
	}
	p.requireKept(name)
}

// withDCs tries a write while the DCs are served.
func (p *promise) withDCs(name, write string) error {
	for _, dc := range []string{"a", "b"} {
		if dc != name {
			server, err := p.Replica(dc).Serve(p.T.Context(), replicatest.Loopback)
			p.Must(err)
			defer func() { p.Must(server.Close()) }()
			p.Pull(name, dc) // for its address
		}
	}
	_, err := p.try(name, write)
	return err
}

func (p *promise) count(name string) int {
	if !p.counts() {
		return 0
	}
	var n int
	if err := p.app(name).QueryRow("SELECT sold + turns FROM stock, seat").Scan(&n); err != nil {
		p.T.Fatal(name, err, p.Conflicts(name))
	}
	return n
}

// refusal matches the errors that the application's SQL has earned. A trigger of its own may fire itself without end.
var refusal = regexp.MustCompile(`constraint failed|triggers nested too deep`)

var written = regexp.MustCompile(`\b(p|c|stock|seat|note)\b`)

// hidden puts a write behind a trigger that stops the guards, or has a trigger make it.
func (p *promise) hidden(write string) string {
	table := written.FindString(write)
	if p.rand.IntN(4) == 0 && !strings.Contains(write, ";") && !p.counts() {
		return "CREATE TEMP TRIGGER hush " + p.pick("BEFORE", "AFTER") + " UPDATE OF w ON c WHEN OLD.k = 0 AND NEW.w = 2 AND OLD.w < 2 BEGIN " + write +
			"; END; UPDATE c SET w = 2 WHERE k = 0"
	}
	if table == "note" {
		return write
	}
	event := p.pick("INSERT", "UPDATE", "DELETE")
	if verb, _, _ := strings.Cut(write, " "); verb != "BEGIN;" && p.rand.IntN(4) > 0 {
		event = strings.Replace(verb, "REPLACE", "INSERT", 1)
	}
	// One that stays lets counted writes through, so that the test knows that they were made.
	return "DROP TRIGGER IF EXISTS hush; " + p.fill("CREATE {TRIGGER hush AFTER|TEMP TRIGGER hush AFTER|TEMP TRIGGER hush BEFORE}") + " " + event + " ON " + table +
		" BEGIN SELECT RAISE(IGNORE); END; " + write
}

// backUpOrRestore makes a backup or, if there is one, puts it in the place of the file and writes to it.
func (p *promise) backUpOrRestore(name, write string) error {
	p.closeApps(name)
	if p.backups[name] = !p.backups[name]; p.backups[name] {
		p.Copy(name, name+"-backup")
		return nil
	}
	p.Write(name, "INSERT INTO note DEFAULT VALUES") // or the backup would be the file as it is
	p.Pull(map[string]string{"a": "b", "b": "c", "c": "a"}[name], name)
	p.Copy(name+"-backup", name)
	err := p.write(name, write)
	p.Conflicts(name)
	return err
}

func (p *promise) requireKept(name string) {
	p.T.Helper()
	for _, query := range p.broken {
		if rows := p.ask(name, query); rows != "[]" {
			p.T.Fatalf("%s: %s gives %s", name, query, rows)
		}
	}
	if p.rand.IntN(2) == 0 { // else several writes are sealed together
		p.Check(name)
	}
}
