package invariant

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/synql-go/synql/antidote/reservation"
)

// workload is a schema and its writes. In a write, {a|b} is one of a and b.
type workload struct {
	schema string
	rows   string // written before the invariant was made
	writes []string
	// vital matches each reservation without which the simulation must find a broken state.
	vital []string
}

var seeds = flag.Int("seeds", 3, "how many runs of each workload to simulate")

// These match a need's name and mode.
const (
	places      = ` rights$`
	rowLocks    = `^\w\(\d\) `
	columnLocks = `^\w\(\d\)\.`
	recounts    = ` recount `
	ownLocks    = `^i#`
	firstLock   = `^i#\d\.1\(`
	secondLock  = `^i#\d\.2\(`
)

var workloads = map[string]workload{
	"at most": {
		schema: `CREATE UPDATE_WINS TABLE e(p INT, t TEXT, PRIMARY KEY(p, t)); CREATE INVARIANT i ON e AT MOST 2 ROWS PER (t)`,
		rows:   "INSERT INTO e VALUES(0, 'a/b')",
		vital:  []string{places},
		writes: []string{"{INSERT|INSERT|REPLACE} INTO e VALUES({0|1|2|3}, '{a/b|a/b|c}')", "DELETE FROM e WHERE p = {0|1|2|3}"},
	},
	"at most, with moves": {
		schema: `CREATE DELETE_WINS TABLE e(p INT PRIMARY KEY, t LWW); CREATE INVARIANT i ON e AT MOST 2 ROWS PER (t)`,
		vital:  []string{places},
		writes: []string{"INSERT INTO e VALUES({0|1|2|3|4}, {1|1.0|1.5|NULL})", "UPDATE e SET t = {1|1.5|NULL} WHERE p {=|=|>} {0|1|2|3|4}", "DELETE FROM e WHERE p = {0|1|2|3|4}"},
	},
	"at least": {
		schema: `CREATE DELETE_WINS TABLE e(p INT, t INT, PRIMARY KEY(p, t)); CREATE INVARIANT i ON e AT LEAST 1 ROW PER (t)`,
		rows:   "INSERT INTO e VALUES(0, 0), (1, 0), (2, 0), (3, 0), (0, 1)",
		vital:  []string{places, recounts},
		writes: []string{
			"{INSERT|REPLACE} INTO e VALUES({0|1|2|3}, {0|0|1})", "DELETE FROM e WHERE p {= 0|= 1|= 2|= 3|< 2|> 1} AND t = {0|0|1}",
			"DELETE FROM e WHERE p = {0|1|2|3} AND t = 0", "DELETE FROM e WHERE t = 1; INSERT INTO e VALUES({0|1}, 1)",
		},
	},
	"at least, with moves": {
		schema: `CREATE UPDATE_WINS TABLE e(p INT PRIMARY KEY, t INT LWW); CREATE INVARIANT i ON e AT LEAST 1 ROW PER (t)`,
		rows:   "INSERT INTO e VALUES(0, 0), (1, 0), (2, 1)",
		vital:  []string{places},
		writes: []string{"{INSERT|REPLACE} INTO e VALUES({0|1|2|3}, {0|1|NULL})", "UPDATE e SET t = {0|1|1 - t|NULL} WHERE p {=|=|>} {0|1|2|3}", "DELETE FROM e WHERE p = {0|1|2|3}"},
	},
	"at most, of a sum": {
		schema: `CREATE UPDATE_WINS TABLE e(p INT PRIMARY KEY, t INT LWW, n REAL LWW); CREATE INVARIANT i ON e AT MOST 5.5 OF n PER (t)`,
		rows:   "INSERT INTO e VALUES(0, 0, 2), (1, 1, -1)",
		vital:  []string{places},
		writes: []string{"{INSERT|REPLACE} INTO e VALUES({0|1|2|3}, {0|0|1}, {-2|1.5|3|NULL})", "DELETE FROM e WHERE p = {0|1|2|3}",
			"UPDATE e SET {n = n + 2|n = n + 2|n = n - 1.5|t = 1 - t|t = NULL|t = 0, n = 3} WHERE p {=|=|>} {0|1|2|3}"},
	},
	"no overlap": {
		schema: `CREATE UPDATE_WINS TABLE b(id INT PRIMARY KEY, room TEXT COLLATE NOCASE LWW, s INT LWW, e INT LWW); CREATE INVARIANT i ON b NO OVERLAP (s, e) PER (room)`,
		vital:  []string{ownLocks},
		writes: []string{
			"{INSERT|REPLACE} INTO b VALUES({0|1|2|3}, '{r|R|g}', {-9|0|3|4.5|8|20}, {1|4|5|9|21|900})", "DELETE FROM b WHERE id = {0|1|2|3}",
			"UPDATE b SET {s = s - 2|s = s + 2|e = e + 3|e = e - 3|s = s + 9, e = e + 9|room = 'r'|e = NULL|e = 7|e = 'x'} WHERE id = {0|1|2|3}",
		},
	},
	"any of": {
		schema: `CREATE UPDATE_WINS TABLE c(id INT PRIMARY KEY, a INT LWW, b INT LWW, x INT LWW, y INT LWW); CREATE INVARIANT i ON c ANY OF (a = 1, b = 1, x < y)`,
		vital:  []string{ownLocks},
		writes: []string{"INSERT INTO c VALUES({0|1}, {1|0}, {1|NULL}, {0|1}, {0|1})", "UPDATE c SET {a|b|x|y} = {0|0|1|2} WHERE id = {0|0|1}", "UPDATE c SET {a|b} = {0|1|2}", "DELETE FROM c WHERE id = {0|1|2|3}"},
	},
	"at most, with one row": {
		schema: `CREATE UPDATE_WINS TABLE e(p INT PRIMARY KEY); CREATE INVARIANT i ON e AT MOST 1 ROW`,
		vital:  []string{places, rowLocks},
		writes: []string{"DELETE FROM e; INSERT INTO e VALUES({0|1|2|3})", "DELETE FROM e", "INSERT INTO e VALUES({0|1|2|3})"},
	},
	"no overlap, with one row that moves": {
		schema: `CREATE UPDATE_WINS TABLE b(id INT PRIMARY KEY, s INT LWW, e INT LWW); CREATE INVARIANT i ON b NO OVERLAP (s, e)`,
		rows:   "INSERT INTO b VALUES(0, 0, 2), (1, 3, 4)",
		vital:  []string{columnLocks},
		writes: []string{"UPDATE b SET {s = 0|s = 1|e = 6|e = 7|s = 0, e = 2|s = 5, e = 7} WHERE id = 0"},
	},
	"any of, with one condition": {
		schema: `CREATE UPDATE_WINS TABLE c(id INT PRIMARY KEY, x INT LWW, y INT LWW); CREATE INVARIANT i ON c ANY OF (x < y)`,
		rows:   "INSERT INTO c VALUES(0, 0, 3)",
		vital:  []string{columnLocks},
		writes: []string{"UPDATE c SET {x|y} = {0|1|2|3}"},
	},
	"not exists": {
		schema: `CREATE UPDATE_WINS TABLE t(id INT PRIMARY KEY, active INT LWW); CREATE UPDATE_WINS TABLE e(id INT PRIMARY KEY, t INT LWW);
			CREATE INVARIANT i AS SELECT 1 FROM t WHERE active AND NOT EXISTS (SELECT 1 FROM e WHERE e.t = t.id)`,
		vital: []string{firstLock, secondLock},
		writes: []string{"{INSERT|REPLACE} INTO e VALUES({0|1|2}, {0|1})", "UPDATE e SET t = {0|1|2} WHERE id = {0|1|2}", "DELETE FROM {e|e|t} WHERE id = {0|1|2}",
			"INSERT INTO t VALUES({0|1}, {0|1})", "UPDATE t SET active = {0|1|1}"},
	},
	"joins": {
		schema: `CREATE UPDATE_WINS TABLE p(id INT PRIMARY KEY, banned INT LWW); CREATE UPDATE_WINS TABLE e(p INT, t INT, PRIMARY KEY(p, t));
			CREATE INVARIANT i AS SELECT 1 FROM e JOIN p ON p.id = e.p WHERE banned = 1 UNION SELECT 1 FROM e JOIN e f USING (p) WHERE e.t < f.t`,
		vital:  []string{firstLock, secondLock},
		writes: []string{"INSERT INTO e VALUES({0|1}, {0|1})", "INSERT INTO p VALUES({0|1}, {0|1})", "UPDATE p SET banned = {0|1} WHERE id = {0|1}", "DELETE FROM {p|e|e}"},
	},
}

var alternatives = regexp.MustCompile(`\{[^}]*\}`)

func (w workload) transaction(rng *rand.Rand) (script string) {
	for range 1 + rng.IntN(4)/3 {
		script += alternatives.ReplaceAllStringFunc(w.writes[rng.IntN(len(w.writes))], func(s string) string {
			of := strings.Split(s[1:len(s)-1], "|")
			return of[rng.IntN(len(of))]
		}) + ";"
	}
	return script
}

type node struct {
	*state
	member      reservation.Member
	claims      reservation.Claims
	skew        int64
	transaction string
	attempt     *reservation.Attempt
	waitingFor  map[reservation.Member]bool
}

type message struct {
	from, to *node
	cells    map[string]cell
	request  reservation.Request
	answer   bool
	claimed  bool
}

// world is three DCs and a borrower, whose messages are lost, repeated and reordered.
type world struct {
	*database
	rng     *rand.Rand
	now     time.Time
	nodes   []*node
	flight  []message
	all     *state // every write so far
	commits int
	broke   bool
	ignored *regexp.Regexp // the needs that nobody heeds
}

func newWorld(d *database, seed uint64, rows string) *world {
	w := &world{database: d, rng: rand.New(rand.NewPCG(seed, 0)), now: time.Unix(1e9, 0), all: &state{cells: map[string]cell{}}}
	for i := range 4 {
		w.nodes = append(w.nodes, &node{
			state:  &state{self: origin + reservation.Holder(i), cells: map[string]cell{}, set: d.set},
			member: reservation.Member(rune('a' + i)), claims: reservation.Claims{}, skew: w.rng.Int64N(1e6),
		})
	}
	first := w.nodes[0]
	r := w.replica(first)
	r.Found()
	must(d.T, r.AddDC("b"))
	must(d.T, r.AddDC("c"))
	d.load(first.state, r)
	d.exec(d.db, "INSERT INTO loading VALUES(1);"+rows)
	d.seal(first.state)
	for _, n := range w.nodes {
		n.merge(first.cells)
	}
	return w
}

func (w *world) replica(n *node) *reservation.Replica {
	n.now = w.now.UnixMicro() + n.skew
	return &reservation.Replica{Self: n.self, Member: n.member, Ledger: n.state, Claims: n.claims, Now: time.UnixMicro(n.now)}
}

func (w *world) pick() *node { return w.nodes[w.rng.IntN(len(w.nodes))] }

func (w *world) send(from *node, to reservation.Member, request reservation.Request) {
	w.flight = append(w.flight, message{from: from, to: w.nodes[to[0]-'a'], cells: maps.Clone(from.cells), request: request})
}

func (w *world) merge(into *state, cells map[string]cell) {
	before := w.tables(into)
	if into.merge(cells) && w.tables(into) != before {
		w.broke = w.broke || w.broken(into)
	}
}

// advance takes a node's transaction one step on.
func (w *world) advance(n *node) {
	r := w.replica(n)
	step := r.Step(n.attempt)
	if step.Outcome == reservation.Waiting {
		for _, m := range slices.Sorted(maps.Keys(step.Requests)) {
			n.waitingFor[m] = true
			w.send(n, m, step.Requests[m])
		}
		return
	}
	if step.Outcome == reservation.Held {
		needs, refusal := w.try(n.state, r, n.transaction)
		if w.ignored != nil {
			needs = slices.DeleteFunc(needs, func(need reservation.Need) bool { return w.ignored.MatchString(fmt.Sprint(need.Name, " ", need.Mode)) })
		}
		if len(needs) > 0 {
			for _, need := range needs {
				n.attempt.Add(need)
			}
			return
		}
		if refusal == nil {
			w.seal(n.state)
			w.commits++
			w.broke = w.broke || w.broken(n.state)
			w.merge(w.all, n.cells)
		}
	}
	for _, m := range r.Finish(n.attempt) {
		w.send(n, m, reservation.Request{Holder: n.self, Ticket: n.attempt.Ticket})
	}
	n.attempt = nil
}

func (w *world) deliver() {
	i := w.rng.IntN(len(w.flight))
	m := w.flight[i]
	if w.rng.IntN(20) > 0 { // or it comes again
		w.flight = slices.Delete(w.flight, i, i+1)
	}
	asker, asked := m.from, m.to
	if m.answer {
		asker, asked = asked, asker
	}
	current := asker.attempt != nil && asker.attempt.Ticket == m.request.Ticket
	if w.rng.IntN(20) == 0 {
		if current {
			delete(asker.waitingFor, asked.member)
			asker.attempt.Failed(asked.member)
		}
		return
	}
	w.merge(m.to.state, m.cells)
	if !m.answer {
		claimed := w.replica(asked).Grant(asker.member, m.request)
		w.flight = append(w.flight, message{asked, asker, maps.Clone(asked.cells), m.request, true, claimed})
	} else if current {
		delete(asker.waitingFor, asked.member)
		asker.attempt.Answered(asked.member, m.claimed)
	}
}

func (w *world) run(load workload) {
	for ticks := 500; ticks > 0 && !w.broke; ticks-- {
		w.now = w.now.Add(20 * time.Millisecond)
		switch n, dice := w.pick(), w.rng.IntN(30); {
		case dice == 0:
			w.merge(n.state, w.pick().cells)
		case dice < 15 && len(w.flight) > 0:
			w.deliver()
		case n.attempt == nil:
			n.transaction, n.waitingFor = load.transaction(w.rng), map[reservation.Member]bool{}
			n.attempt = reservation.NewAttempt(reservation.Ticket{Time: w.now.UnixMicro() + n.skew, ID: w.rng.Int64()})
		case len(n.waitingFor) == 0:
			w.advance(n)
		}
	}
}

func TestSimulationNeverShowsABrokenInvariant(t *testing.T) {
	for name, load := range workloads {
		t.Run(name, func(t *testing.T) {
			d, commits := newDatabase(t, load.schema), 0
			for seed := range uint64(*seeds) {
				w := newWorld(d, seed, load.rows)
				if w.run(load); w.broke {
					t.Fatalf("seed %d breaks it; all writes together give %s", seed, d.tables(w.all))
				}
				commits += w.commits
			}
			if t.Log(commits, "commits"); commits < 10**seeds {
				t.Error("too few to show anything")
			}
		})
	}
}

// The same workloads must soon show a fault, or the test above could not.
func TestSimulationMissesNoReservation(t *testing.T) {
	for name, load := range workloads {
		for _, vital := range load.vital {
			t.Run(name+" without "+vital, func(t *testing.T) {
				d := newDatabase(t, load.schema)
				for seed := range uint64(40) {
					w := newWorld(d, seed, load.rows)
					w.ignored = regexp.MustCompile(vital)
					if w.run(load); w.broke {
						t.Log("broken by seed", seed)
						return
					}
				}
				t.Error("no state was broken")
			})
		}
	}
}
