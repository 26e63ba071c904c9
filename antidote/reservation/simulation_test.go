package reservation

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// cell is a last-writer-wins register. Whole states travel, so delivery is causal.
type cell struct {
	value  string
	clock  int
	writer Holder
}

type state struct {
	self  Holder
	cells map[string]cell
}

func (s state) Get(key string) string { return s.cells[key].value }

func (s state) Set(key, value string) { s.cells[key] = cell{value, s.cells[key].clock + 1, s.self} }

func (s state) Scan(prefix string) map[string]string {
	found := map[string]string{}
	for key, c := range s.cells {
		if rest, ok := strings.CutPrefix(key, prefix); ok {
			found[rest] = c.value
		}
	}
	return found
}

func (s state) Earned(counter string) map[Holder]int64 {
	earned := map[Holder]int64{}
	for h := range s.Scan("earned/" + counter + "/") {
		earned[ParseHolder(h)] = s.number("earned/" + counter + "/" + h)
	}
	return earned
}

func (s state) number(key string) int64 {
	n, _ := strconv.ParseInt(s.Get(key), 10, 64)
	return n
}

func (s state) add(key string, n int64) { s.Set(key, strconv.FormatInt(s.number(key)+n, 10)) }

func (s state) merge(cells map[string]cell) {
	for key, c := range cells {
		if old := s.cells[key]; c.clock > old.clock || c.clock == old.clock && c.writer > old.writer {
			s.cells[key] = c
		}
	}
}

type node struct {
	state
	member  Member
	claims  Claims
	skew    time.Duration
	deaf    bool // it does not serve
	attempt *Attempt
	pending map[Member]time.Time // requests that await an answer
}

type message struct {
	from, to  *node
	cells     map[string]cell
	request   Request
	answer    bool
	claimed   bool
	outranked bool
}

type world struct {
	*testing.T
	rand    *rand.Rand
	now     time.Time
	nodes   []*node
	flight  []message
	cut     map[[2]*node]bool
	faulty  bool
	stock   int64                     // the counter's true value
	writes  map[string]map[Mode]int64 // the writes ever committed under each lock
	commits int
}

var simulatedLocks = []string{"x", "y"}

func newWorld(t *testing.T, seed uint64) *world {
	w := &world{T: t, rand: rand.New(rand.NewPCG(seed, 0)), now: time.Unix(1e9, 0), cut: map[[2]*node]bool{}, stock: 20}
	w.writes = map[string]map[Mode]int64{"x": {}, "y": {}}
	for i := range 5 {
		w.nodes = append(w.nodes, &node{
			state: state{Holder(i + 1), map[string]cell{}}, member: Member(rune('a' + i)), claims: Claims{},
			skew: time.Duration(w.rand.IntN(400)) * time.Millisecond,
		})
	}
	w.replica(w.nodes[0]).Found()
	w.nodes[0].add("earned/stock/1", w.stock)
	for _, n := range w.nodes[1:] {
		n.merge(w.nodes[0].cells)
	}
	return w
}

func (w *world) replica(n *node) *Replica {
	return &Replica{Self: n.self, Member: n.member, Ledger: n.state, Claims: n.claims, Now: w.now.Add(n.skew)}
}

func (w *world) pick() *node { return w.nodes[w.rand.IntN(len(w.nodes))] }

func (w *world) send(from *node, to Member, request Request) {
	w.flight = append(w.flight, message{from: from, to: w.nodes[to[0]-'a'], cells: maps.Clone(from.cells), request: request})
}

func (w *world) begin(n *node, needs ...Need) {
	n.attempt, n.pending = NewAttempt(Ticket{w.now.Add(n.skew).UnixMicro(), w.rand.Int64()}), map[Member]time.Time{}
	for _, need := range needs {
		n.attempt.Add(need)
	}
}

func (w *world) randomNeeds() []Need {
	var needs []Need
	for range 1 + w.rand.IntN(3) {
		if w.rand.IntN(3) == 0 {
			needs = append(needs, Need{"stock", Rights, 1 + w.rand.Int64N(6)})
		} else {
			needs = append(needs, Need{Name: simulatedLocks[w.rand.IntN(2)], Mode: 1 << w.rand.IntN(4)})
		}
	}
	return needs
}

func conflict(a, b Mode) bool { return a.Join(b) == Exclusive }

// commit also requires that the writer has every write it conflicts with.
func (w *world) commit(n *node) {
	w.commits++
	for _, need := range n.attempt.Needs() {
		if need.Mode == Rights {
			n.add("earned/stock/"+n.self.String(), -need.Amount)
			w.stock -= need.Amount
			continue
		}
		for mode, want := range w.writes[need.Name] {
			var seen int64
			for _, count := range n.Earned(fmt.Sprint(need.Name, uint8(mode))) {
				seen += count
			}
			if conflict(mode, need.Mode) && seen != want {
				w.Fatalf("%s writes under %s (%s) having seen %d of %d writes (%s)", n.member, need.Name, need.Mode, seen, want, mode)
			}
		}
		n.add(fmt.Sprint("earned/", need.Name, uint8(need.Mode), "/", n.self), 1)
		w.writes[need.Name][need.Mode]++
	}
}

func (w *world) advance(n *node) {
	for _, m := range sortedKeys(n.pending) {
		if w.faulty && w.now.Sub(n.pending[m]) > time.Second {
			delete(n.pending, m)
			n.attempt.Failed(m)
		}
	}
	if n.attempt == nil || len(n.pending) > 0 {
		return
	}
	step := w.replica(n).Step(n.attempt)
	switch step.Outcome {
	case Waiting:
		for _, m := range sortedKeys(step.Requests) {
			if w.nodes[m[0]-'a'].deaf {
				n.attempt.Failed(m)
				continue
			}
			n.pending[m] = w.now
			w.send(n, m, step.Requests[m])
		}
		return
	case Held:
		w.commit(n)
	case Unreachable:
		if len(n.attempt.down) == 0 {
			w.Fatalf("%s gives up on %v with nobody down", n.member, step.Missing)
		}
	case Exhausted:
	}
	for _, m := range w.replica(n).Finish(n.attempt) {
		w.send(n, m, Request{Holder: n.self, Ticket: n.attempt.Ticket})
	}
	n.attempt = nil
}

func (w *world) deliver() {
	if len(w.flight) == 0 {
		return
	}
	i := w.rand.IntN(len(w.flight))
	m := w.flight[i]
	if !w.faulty || w.rand.IntN(10) > 0 { // or it comes again
		w.flight = slices.Delete(w.flight, i, i+1)
	}
	if w.faulty && (w.cut[[2]*node{m.from, m.to}] || w.rand.IntN(10) == 0) {
		return
	}
	m.to.merge(m.cells)
	if !m.answer {
		r := w.replica(m.to)
		claimed := r.Grant(m.from.member, m.request)
		w.flight = append(w.flight, message{m.to, m.from, maps.Clone(m.to.cells), m.request, true, claimed, r.Outranked(m.request)})
	} else if a := m.to.attempt; a != nil && a.Ticket == m.request.Ticket {
		delete(m.to.pending, m.from.member)
		if a.Answered(m.from.member, m.claimed); m.outranked {
			a.Outranked()
		}
	}
}

func (w *world) disturb(n *node) {
	r := w.replica(n)
	switch w.rand.IntN(9) {
	case 0: // a crash keeps only what was committed
		n.attempt, n.pending = nil, nil
	case 1, 2:
		link := [2]*node{n, w.pick()}
		w.cut[link] = w.rand.IntN(3) == 0
	case 3:
		if err := r.AddDC(w.nodes[w.rand.IntN(4)].member); (err == nil) != r.IsDC(n.member) {
			w.Fatalf("AddDC: %v", err)
		}
	case 4:
		n.add("earned/stock/"+n.self.String(), 9)
		r.Introduce()
		w.stock += 9
	case 5:
		n.merge(w.pick().cells)
	case 6:
		if donor, low := r.Donor(r.Balances("stock")); low {
			w.send(n, donor, Request{Holder: n.self, Needs: []Need{{Name: "stock", Mode: Rights}}})
		}
	case 7:
		r.Reserve(w.randomNeeds()[0])
	default:
		r.Release()
		r.GiveBack([]Need{{Name: "x"}, {Name: "y"}, {Name: "stock", Mode: Rights}})
	}
}

func (w *world) requireSafe() (rights int64) {
	held := map[string][]Mode{}
	for _, n := range w.nodes {
		r := w.replica(n)
		balance := r.Balances("stock")[n.self]
		if rights += balance; balance < 0 {
			w.Fatalf("%s has %d rights", n.member, balance)
		}
		for _, lock := range simulatedLocks {
			mine := r.Held(lock)
			for _, theirs := range held[lock] {
				if mine != 0 && theirs != 0 && (mine != theirs || mine&Exclusive != 0) {
					w.Fatalf("%s is held as %s and as %s", lock, mine, theirs)
				}
			}
			held[lock] = append(held[lock], mine)
		}
	}
	if rights > w.stock {
		w.Fatalf("%d rights for a stock of %d", rights, w.stock)
	}
	return rights
}

func (w *world) tick() {
	w.now = w.now.Add(5 * time.Millisecond)
	if w.rand.IntN(3) == 0 {
		w.advance(w.pick())
	} else {
		w.deliver()
	}
}

func (w *world) waiting() bool {
	return slices.ContainsFunc(w.nodes, func(n *node) bool { return n.attempt != nil })
}

var seeds = flag.Int("seeds", 12, "how many runs to simulate")

func TestSimulation(t *testing.T) {
	commits := 0
	for seed := range uint64(*seeds) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			w := newWorld(t, seed)
			w.faulty = true
			for range 1000 {
				if n := w.pick(); w.rand.IntN(8) == 0 {
					w.disturb(n)
				} else if n.attempt == nil {
					w.begin(n, w.randomNeeds()...)
				}
				w.tick()
				w.requireSafe()
			}
			w.faulty = false
			for _, n := range w.nodes {
				w.replica(n).Release()
				clear(n.pending)
				if n.attempt != nil {
					clear(n.attempt.down)
				}
			}
			for ticks := 0; w.waiting(); ticks++ {
				if w.tick(); ticks > 3000 {
					t.Fatal("a transaction still waits on a healed network")
				}
				w.requireSafe()
			}
			for _, n := range slices.Concat(w.nodes, w.nodes) {
				w.nodes[0].merge(n.cells)
				n.merge(w.nodes[0].cells)
			}
			if rights := w.requireSafe(); rights != w.stock {
				t.Fatalf("%d rights are left of a stock of %d", rights, w.stock)
			}
			commits += w.commits
		})
	}
	if commits < 10**seeds {
		t.Errorf("only %d transactions committed", commits)
	}
}

func TestNobodyStarves(t *testing.T) {
	x, y := Need{Name: "x", Mode: Exclusive}, Need{Name: "y", Mode: Exclusive}
	for seed := range uint64(12) {
		w := newWorld(t, seed)
		w.nodes[3].deaf, w.nodes[4].deaf = seed%3 > 0, seed%3 > 1
		for _, n := range w.nodes[1:3] {
			if err := w.replica(w.nodes[0]).AddDC(n.member); err != nil {
				t.Fatal(err)
			}
		}
		for _, n := range w.nodes {
			n.merge(w.nodes[0].cells)
		}
		began := map[*node]time.Time{}
		for range 4000 {
			if n := w.pick(); n.attempt == nil {
				w.begin(n, [][]Need{{x}, {y}, {x, y}, {x, {Name: "y", Mode: Shared}}}[w.rand.IntN(4)]...)
				began[n] = w.now
			} else if waited := w.now.Sub(began[n]); waited > 10*time.Second {
				t.Fatalf("seed %d: %s has waited %v", seed, n.member, waited)
			}
			w.tick()
		}
	}
}

func TestOnlyOneOfTwoBidsInherits(t *testing.T) {
	w := newWorld(t, 0)
	a, b, c := w.nodes[0], w.nodes[1], w.nodes[2]
	for _, n := range []*node{b, c} {
		if err := w.replica(a).AddDC(n.member); err != nil {
			t.Fatal(err)
		}
	}
	for _, n := range []*node{b, c} {
		n.merge(a.cells)
		if voters, err := w.replica(n).Propose("a"); err != nil || len(voters) != 1 {
			t.Fatalf("Propose = %v, %v", voters, err)
		}
	}
	if w.replica(b).Agree("c", c.self, "a") || !w.replica(c).Agree("b", b.self, "a") {
		t.Fatal("the lower holder's bid should prevail")
	}
	if w.replica(c).Inherit("a", []Member{"b"}) == nil {
		t.Error("c inherited after agreeing to b")
	}
	if err := w.replica(b).Inherit("a", []Member{"c"}); err != nil {
		t.Fatal(err)
	}
	if r := w.replica(b); r.Held("x")&Exclusive == 0 || r.Balances("stock")[b.self] != 20 || r.IsDC("a") {
		t.Errorf("b holds x as %s, with rights %v", r.Held("x"), r.Balances("stock"))
	}
}
