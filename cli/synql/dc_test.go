//go:build unix

package main

import (
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
)

var (
	dcSeeds = flag.Int("dc-seeds", 1, "how many times to run each test of DC processes")
	dcScale = flag.Int("dc-scale", 1, "how many times as long to make each test of DC processes")
)

// cluster is three DCs and a member that borrows, each on a machine of its own.
type cluster struct {
	t       *testing.T
	seed    uint64
	members []*machine // the DCs first
	servers []server
	commits chan struct{}
}

func eachCluster(t *testing.T, schema string, test func(*cluster)) {
	for seed := range uint64(*dcSeeds) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			first := newMachine(t)
			first.synql("aql", "notes.db", "-c", "PRAGMA journal_mode = WAL; "+schema)
			c := &cluster{t, seed, []*machine{first}, []server{first.serve(loopback...)}, make(chan struct{})}
			for _, name := range []string{"b", "c"} {
				dc := c.join(name)
				first.synql("dc", "add", "notes.db", name)
				c.servers = append(c.servers, dc.serve(loopback...))
				dc.synql("sync", "notes.db", "notes")
			}
			c.join("till")
			test(c)
			for _, m := range c.members {
				m.synql("check", "notes.db")
			}
		})
	}
}

func (c *cluster) join(name string) *machine {
	m := newMachine(c.t)
	m.join(c.members[0], name, "writer")
	c.members = append(c.members, m)
	return m
}

// underFire runs a client on each member, and meanwhile kills and restarts DCs.
// The kills keep pace with the clients' commits, however slow the machine is.
func (c *cluster) underFire(client func(id int, m *machine, random *rand.Rand)) {
	var clients sync.WaitGroup
	for id, m := range c.members {
		clients.Go(func() {
			client(id, m, rand.New(rand.NewPCG(c.seed, uint64(id))))
			// Without a sync, a lock whose grant was cut off would stay with the till.
			for try := 0; id >= len(c.servers) && try < maxTries; try++ {
				if _, _, code := m.try("sync", "notes.db"); code == 0 && !m.holds("EXISTS (SELECT 1 FROM _synql_aql_locks WHERE held)") {
					break
				}
			}
		})
	}
	defer clients.Wait()
	go func() {
		clients.Wait()
		close(c.commits)
	}()
	random, kills := rand.New(rand.NewPCG(c.seed, 99)), 0
	for range c.commits {
		time.Sleep(time.Duration(random.IntN(100)) * time.Millisecond)
		victim := random.IntN(len(c.servers))
		c.servers[victim].kill()
		time.Sleep(time.Duration(random.IntN(100)) * time.Millisecond)
		c.servers[victim] = c.members[victim].serve(loopback...)
		kills++
	}
	c.t.Logf("%d kills", kills)
}

// transact runs a script, and waits a little after a refusal that may pass.
func (c *cluster) transact(m *machine, script string) (stdout, stderr string, code int) {
	switch stdout, stderr, code = m.try("aql", "notes.db", "--json", "-c", script); code {
	case 0:
		select {
		case c.commits <- struct{}{}:
		default:
		}
	case 75:
		time.Sleep(200 * time.Millisecond)
	}
	return stdout, stderr, code
}

// gather brings every member's writes to every other.
func (c *cluster) gather() {
	for _, m := range slices.Concat(c.members[1:], c.members[1:]) {
		m.synql("sync", "notes.db", "notes")
	}
}

// maxTries ends a client whose every try is refused as retryable.
const maxTries = 2000

func TestKilledDCsSellExactlyTheStock(t *testing.T) {
	t.Parallel()
	stock := 20 * *dcScale
	schema := fmt.Sprintf(`CREATE UPDATE_WINS TABLE product(sku TEXT PRIMARY KEY, stock INT ADDITIVE CHECK (stock >= 0));
		CREATE UPDATE_WINS TABLE sale(id TEXT PRIMARY KEY, amount INT LWW); INSERT INTO product VALUES ('pen', %d)`, stock)
	eachCluster(t, schema, func(c *cluster) {
		receipts := make([][]string, len(c.members))
		c.underFire(func(id int, m *machine, random *rand.Rand) {
			most := 1 + id // the clients differ, so that rights must move
			for try := range maxTries {
				receipt, amount := fmt.Sprint(id, "-", try), 1+random.IntN(most)
				_, stderr, code := c.transact(m, fmt.Sprintf(
					"BEGIN; INSERT INTO sale VALUES ('%s', %d); UPDATE product SET stock = stock - %[2]d; COMMIT", receipt, amount))
				switch soldOut := code == 1 && strings.Contains(stderr, "constraint"); {
				case code == 0:
					receipts[id] = append(receipts[id], receipt)
				case soldOut && amount == 1:
					return
				case soldOut:
					most = 1
				case code != 75:
					c.t.Errorf("exit %d: %s", code, stderr)
					return
				}
			}
			c.t.Errorf("client %d never saw the stock sold out", id)
		})
		c.gather()
		all := strings.Join(slices.Sorted(slices.Values(slices.Concat(receipts...))), " ")
		for i, m := range c.members {
			if !m.holds("(SELECT stock FROM product) = 0 AND sum(amount) = ? AND group_concat(id, ' ' ORDER BY id) = ? FROM sale", stock, all) {
				c.t.Fatalf("the receipts are %s, and member %d has\n%s", all, i, m.synql("aql", "notes.db", "-c", "SELECT * FROM product; SELECT * FROM sale"))
			}
		}
	})
}

// appendOnly is a text to which each operation adds its input, and which it returns.
var appendOnly = porcupine.Model{
	Init: func() any { return "" },
	Step: func(state, input, output any) (bool, any) { return state.(string)+input.(string) == output, output },
}

func TestALockedColumnIsLinearizable(t *testing.T) {
	t.Parallel()
	operations := 2 * *dcScale // of each client
	eachCluster(t, "CREATE TABLE cell(k INT PRIMARY KEY, v TEXT); INSERT INTO cell VALUES (1, '')", func(c *cluster) {
		histories, start := make([][]porcupine.Operation, len(c.members)), time.Now()
		c.underFire(func(id int, m *machine, random *rand.Rand) {
			for try := 0; len(histories[id]) < operations; try++ {
				// Adding nothing is a read under the lock. A refused word must never show.
				word := []string{"", fmt.Sprint(" ", id, "-", try)}[min(random.IntN(4), 1)]
				script := []string{
					"UPDATE cell SET v = v || '%s' RETURNING v",
					"BEGIN; SELECT v || '%s' AS v FROM cell; UPDATE cell SET v = v || '%[1]s'; COMMIT",
				}[random.IntN(2)]
				called := time.Since(start)
				stdout, stderr, code := c.transact(m, fmt.Sprintf(script, word))
				var rows []struct{ V string }
				switch {
				case code == 0 && json.Unmarshal([]byte(stdout), &rows) == nil && len(rows) == 1:
					histories[id] = append(histories[id], porcupine.Operation{
						ClientId: id, Input: word, Output: rows[0].V, Call: int64(called), Return: int64(time.Since(start)),
					})
				case code != 75 || try >= maxTries:
					c.t.Errorf("try %d: exit %d: %s%s", try, code, stdout, stderr)
					return
				}
			}
		})
		c.gather()
		history := slices.Concat(histories...)
		if !porcupine.CheckOperations(appendOnly, history) {
			c.t.Fatalf("not linearizable: %+v", history)
		}
		last := slices.MaxFunc(history, func(a, b porcupine.Operation) int { return len(a.Output.(string)) - len(b.Output.(string)) })
		for i, m := range c.members {
			if !m.holds("v = ? FROM cell", last.Output) {
				c.t.Errorf("member %d does not end with %q", i, last.Output)
			}
		}
	})
}
