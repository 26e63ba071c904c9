package antidote_test

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"

	"github.com/synql-go/synql"
)

var invariantRounds = flag.Int("invariant-rounds", 1, "how many random histories to run under each set of invariants")

// In these, {a|b} is one of a and b. The child's names are those that guards use themselves.
const invariantTables = `BEGIN;
	CREATE {UPDATE_WINS|DELETE_WINS} TABLE p(k INT PRIMARY KEY, v INT LWW);
	CREATE {UPDATE_WINS|DELETE_WINS|} TABLE "a%s/'b"(name INTEGER PRIMARY KEY,
		mode INT LWW FOREIGN KEY {UPDATE_WINS|DELETE_WINS} REFERENCES p ON DELETE CASCADE, s INT LWW {||UNIQUE}, e INT {LWW|ADDITIVE});
	INSERT INTO p VALUES (0, 1), (1, 0); INSERT INTO "a%s/'b" VALUES (0, 0, 0, 1);`

var invariantWrites = []string{
	`{INSERT|INSERT|REPLACE} INTO C VALUES ({0|1|2|3}, {0|0|1|NULL}, {0|1|2}, {1|2|3})`,
	`INSERT INTO C VALUES ({0|1|2|3}, {0|1}, {0|1|2}, {1|2|3}) ON CONFLICT DO UPDATE SET mode = excluded.mode`,
	`UPDATE {|OR REPLACE} C SET {mode = 0|mode = 1|mode = NULL|s = s + 1|s = s - 1|e = e + 1|e = e - 1} WHERE name {=|>=} {0|1|2}`,
	`DELETE FROM {C WHERE name|C WHERE name|p WHERE k} = {0|1|2}`,
	`{INSERT INTO p VALUES (0, 0)|INSERT INTO p VALUES (1, 1)|UPDATE p SET v = 1 - v WHERE k = 0|UPDATE p SET v = 1 - v WHERE k = 1}`,
}

// invariantSets pairs invariants with a query of the test's own for what breaks them.
var invariantSets = [][2]string{
	{`CREATE INVARIANT "i/%d" ON C AT MOST 1 ROW PER (mode); CREATE INVARIANT j ON C AT MOST 3 ROWS`,
		`SELECT 1 FROM C x, C y WHERE x.mode = y.mode AND x.name < y.name UNION SELECT 1 WHERE (SELECT count(*) FROM C) > 3`},
	{`CREATE INVARIANT i ON C NO OVERLAP (s, e) PER (mode)`,
		`SELECT 1 FROM C x, C y WHERE x.mode = y.mode AND x.name < y.name AND max(x.s, y.s) < min(x.e, y.e)`},
	{`CREATE INVARIANT i ON C ANY OF (mode = 0, s > 0, e > 1)`, `SELECT 1 FROM C WHERE mode IS NOT 0 AND s <= 0 AND e <= 1`},
	{`CREATE INVARIANT i AS SELECT 1 FROM p WHERE v AND NOT EXISTS (SELECT 1 FROM C WHERE mode = k AND e > 0);
		CREATE INVARIANT j AS SELECT 1 FROM p JOIN C ON mode = k WHERE s > v + 1`,
		`SELECT 1 FROM p LEFT JOIN C ON mode = k GROUP BY k HAVING v AND total(e > 0) = 0 OR max(s) > v + 1`},
}

var alternatives = regexp.MustCompile(`\{[^}]*\}`)

func (h history) expand(text string) string {
	text = alternatives.ReplaceAllStringFunc(text, func(s string) string { return h.pick(strings.Split(s[1:len(s)-1], "|")...) })
	return strings.ReplaceAll(text+" ", " C ", ` "a%s/'b" `)
}

// TestInvariantHistories holds real replicas to what the simulation shows of its
// model: two DCs and a member write, through AQL and past it, and no state breaks a rule.
func TestInvariantHistories(t *testing.T) {
	for seed := range len(invariantSets) * *invariantRounds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			h, set := history{newWorld(t), rand.New(rand.NewPCG(uint64(seed), 2))}, invariantSets[seed%len(invariantSets)]
			schema, broken := h.expand(invariantTables+set[0]+"; COMMIT"), h.expand(strings.ReplaceAll(set[1], "C)", "C )"))
			t.Log(schema)
			h.aql("a", schema)
			h.Clone("a", "b", "c")
			h.addDCs("b")
			h.Settle(historyNames...)
			for range 40 {
				name := h.pick(historyNames...)
				h.stepUnderInvariants(name, h.expand(h.pick(invariantWrites...)))
				h.Expect(name, broken, "")
			}
			h.Settle(historyNames...)
			h.Agree(historyNames...)
			h.Expect("a", broken, "")
		})
	}
}

func (h history) stepUnderInvariants(name, write string) {
	var err error
	switch h.rand.IntN(8) {
	case 0:
		if other := h.pick(historyNames...); other != name {
			write = "pull " + other
			h.Pull(name, other)
		}
	case 1, 2:
		err = h.online(name, write)
	default:
		write = h.expand("PRAGMA foreign_keys = {0|1}; PRAGMA recursive_triggers = {0|1};") + write
		err = h.Try(name, write)
	}
	h.T.Log(name, write, err)
	if err != nil && !errors.Is(err, synql.ErrConstraint) && !strings.Contains(err.Error(), "constraint failed") {
		h.T.Fatal(err)
	}
}
