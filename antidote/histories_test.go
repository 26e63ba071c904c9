package antidote_test

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/synql-go/synql"
)

type history struct {
	world
	rand *rand.Rand
}

var (
	mixes  = flag.Int("mixes", 9, "how many random histories of policies to run; 9 meet every pair of them, and 27 every mix")
	rounds = flag.Int("rounds", 1, "how many random histories to run for each shape of key")
	steps  = flag.Int("steps", 12, "how long each random history is")
)

// TestHistories runs random writes, by AQL and by a plain program, under each
// mix of a parent's policy, a child's and their key's. The rest is chosen by the seed.
func TestHistories(t *testing.T) {
	for seed := range uint64(*mixes) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			h := history{newWorld(t), rand.New(rand.NewPCG(seed, 1))}
			h.KeepApps()
			h.create(seed)
			for range *steps {
				h.step()
			}
			h.Settle(historyNames...)
			h.Agree(historyNames...)
			for _, name := range historyNames {
				h.requireSound(name)
			}
		})
	}
}

var historyNames = []string{"a", "b", "c"}

func (h history) pick(choices ...string) string { return choices[h.rand.IntN(len(choices))] }

func (h history) create(seed uint64) {
	policies := []string{"", "UPDATE_WINS", "DELETE_WINS"}
	cascade := func() string { return h.pick("", "ON DELETE CASCADE", "ON DELETE CASCADE") }
	schema := fmt.Sprintf(`BEGIN;
		CREATE %s TABLE p(k INT PRIMARY KEY, v INT LWW %s, n INT ADDITIVE CHECK (n >= 0));
		CREATE %s TABLE c(k INTEGER PRIMARY KEY, v INT LWW FOREIGN KEY %s REFERENCES p(k) %s, n INT MULTI_VALUE);
		CREATE %s TABLE g(k INT PRIMARY KEY, v INT LWW FOREIGN KEY %s REFERENCES c(k) %s, n INT ADDITIVE) %s;
		INSERT INTO p VALUES (0, 0, 3), (1, 1, 3); INSERT INTO c VALUES (0, 0, 0), (1, 1, 1); INSERT INTO g VALUES (0, 0, 0); COMMIT`,
		policies[seed%3], h.pick("", "", "UNIQUE"), policies[seed/3%3], policies[(seed+seed/3+seed/9)%3], cascade(),
		h.pick(policies...), h.pick(policies...), cascade(), h.pick("", "WITHOUT ROWID"))
	h.T.Log(schema)
	h.aql("a", schema)
	h.Clone("a", "b", "c")
	h.addDCs("b")
	h.Settle(historyNames...)
}

func (h history) write() string {
	form := h.pick("INSERT INTO T VALUES (#, #, #)", "INSERT INTO T VALUES (#, #, #)", "REPLACE INTO T VALUES (#, #, #)", "DELETE FROM T WHERE k = #",
		"UPDATE T SET v = # WHERE k = #", "UPDATE OR REPLACE T SET v = # WHERE k = #", "UPDATE T SET n = n - #", "UPDATE T SET n = n + # WHERE k = #")
	form = strings.ReplaceAll(form, " T ", " "+h.pick("p", "c", "g")+" ")
	for strings.Contains(form, "#") {
		form = strings.Replace(form, "#", h.pick("0", "1", "2"), 1)
	}
	return form
}

func (h history) step() {
	name, write := h.pick(historyNames...), h.write()
	var err error
	switch h.rand.IntN(8) {
	case 0, 1:
		if other := h.pick(historyNames...); other != name {
			write = "pull " + other
			h.Pull(name, other)
		}
	case 2, 3: // with the others up, so that locks and rights move
		write = "online: " + write
		err = h.online(name, strings.TrimPrefix(write, "online: "))
	case 4:
		_, err = h.try(name, write)
	default:
		write = "PRAGMA foreign_keys = " + h.pick("0", "1") + "; PRAGMA recursive_triggers = " + h.pick("0", "1") + "; " + write
		err = h.Try(name, write)
	}
	h.T.Log(name, write, err)
	if err != nil && !errors.Is(err, synql.ErrRetry) && !strings.Contains(err.Error(), "constraint failed") && !errors.Is(err, synql.ErrConstraint) {
		h.T.Fatal(err)
	}
	h.requireSound(name)
}

// online tries a write, and if that lacks something tries it with all replicas served.
func (h history) online(name, write string) error {
	if _, err := h.try(name, write); !errors.Is(err, synql.ErrRetry) {
		return err
	}
	h.up(historyNames...)
	defer h.down(historyNames...)
	_, err := h.try(name, write)
	if errors.Is(err, synql.ErrRetry) {
		h.T.Fatalf("%s: %s: %v", name, write, err)
	}
	return err
}

// requireSound also requires that no merge had to hide a row to keep a CHECK or a UNIQUE.
func (h history) requireSound(name string) {
	h.Expect(name, "PRAGMA foreign_key_check", "")
	if h.rand.IntN(3) > 0 { // else several writes are sealed together
		return
	}
	for _, c := range h.Conflicts(name) {
		if c.Kind == synql.Undone || c.Kind == synql.Hidden && !strings.Contains(c.Reason, "refers to") {
			h.T.Fatalf("%s: %+v", name, c)
		}
	}
}
