package invariant

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/synql-go/synql/antidote/reservation"
)

// needs returns what a replica that holds nothing lacks for a write, but for its rows' locks.
func (w *world) needs(write string) (names []string, modes map[string]reservation.Mode) {
	w.Helper()
	n := w.nodes[3]
	needs, refusal := w.try(n.state, w.replica(n), write)
	must(w.T, refusal)
	modes = map[string]reservation.Mode{}
	for _, need := range needs {
		if name, ok := strings.CutPrefix(need.Name, fmt.Sprintf("i#%d", w.set[0].Serial)); ok {
			names, modes[name] = append(names, fmt.Sprintf("%s:%d", name, need.Mode)), modes[name].Join(need.Mode)
		}
	}
	return names, modes
}

func TestWhatAWriteNeeds(t *testing.T) {
	const bookings = "INSERT INTO b VALUES(1, 'r', 9, 12), (2, 'r', '2026-05-01 09:00', '2026-05-01 11:00');"
	for _, c := range []struct{ workload, rows, write, want string }{
		{"at most", "", "INSERT INTO e VALUES(1, 'a/b')", "('a%2fb'):16"},
		{"at most, with moves", "", "INSERT INTO e VALUES(1, NULL)", ""},
		{"at most, with moves", "INSERT INTO e VALUES(1, 1)", "UPDATE e SET t = 1.0", ""},
		{"no overlap", bookings, "UPDATE b SET s = 10, e = 11 WHERE id = 1", ""},
		{"no overlap", bookings, "UPDATE b SET room = 'R'; DELETE FROM b", ""},
		{"no overlap", bookings, "INSERT INTO b VALUES(3, 'r', 10, 10), (4, NULL, 1, 2), (5, 'r', 1, NULL)", ""},
		{"any of", "INSERT INTO c VALUES(1, 1, 1, 0, 0)", "UPDATE c SET a = 0", ".1(1):2 .2(1):4"},
		{"any of", "INSERT INTO c VALUES(1, 0, 1, 0, 0)", "UPDATE c SET a = 1, y = 1", ""},
		{"any of", "", "INSERT INTO c VALUES(1, 1, 1, 0, 1)", ""},
		{"not exists", "INSERT INTO e VALUES(1, 7); INSERT INTO t VALUES(7, 0)", "UPDATE t SET active = 1", ".1(7):2"},
		{"not exists", "INSERT INTO e VALUES(1, 7); INSERT INTO t VALUES(7, 1)", "UPDATE t SET active = 0; INSERT INTO e VALUES(2, 7)", ""},
		{"not exists", "INSERT INTO e VALUES(1, 7)", "DELETE FROM e", ".1(7):4 .2(7):8"},
		{"not exists", "INSERT INTO e VALUES(1, 7)", "REPLACE INTO e VALUES(1, 8)", ".1(7):4 .2(7):8"},
	} {
		names, _ := newWorld(newDatabase(t, workloads[c.workload].schema), 0, c.rows).needs(c.write)
		if got := strings.Join(names, " "); got != c.want {
			t.Errorf("%s needs %q, want %q", c.write, got, c.want)
		}
	}
}

func TestOverlappingRangesMeetAtALock(t *testing.T) {
	d := newDatabase(t, "CREATE UPDATE_WINS TABLE b(id INT PRIMARY KEY, s LWW, e LWW); CREATE INVARIANT i ON b NO OVERLAP (s, e)")
	points := []string{"-1e999", "-9223372036854775808", "-1e15", "-9", "-1.5", "-1", "-0.5", "0", "0.5", "1", "7", "8", "8.0001", "9", "64", "65", "4096",
		"1800000000", "1800003600", "1e12", "9223372036854775807", "1e30", "1e999",
		"''", "'2026-05-01'", "'2026-05-01 09:00'", "'2026-05-01 09:00:01'", "'2026-05-01 09:00:02'", "'2026-05-01 11:00'", "'2026-05-02'", "'3'", "'é'", "'ê'", "x'00'", "x'01'"}
	conflict := func(a, b map[string]reservation.Mode) bool {
		for name, mode := range a {
			if b[name] != 0 && mode.Join(b[name]) == reservation.Exclusive {
				return true
			}
		}
		return false
	}
	w, rng := newWorld(d, 0, ""), rand.New(rand.NewPCG(1, 0))
	locks := func(s, e string) map[string]reservation.Mode {
		_, modes := w.needs(fmt.Sprintf("INSERT INTO b VALUES(1, %s, %s)", s, e))
		return modes
	}
	type span struct {
		from, to int
		locks    map[string]reservation.Mode
	}
	var spans []span
	for from := range len(points) - 1 {
		for _, to := range []int{from + 1, min(from+2, len(points)-1), from + 1 + rng.IntN(len(points)-from-1)} {
			a := span{from, to, locks(points[from], points[to])}
			spans = append(spans, a)
			for _, b := range spans {
				if a.from < b.to && b.from < a.to && !conflict(a.locks, b.locks) {
					t.Fatalf("[%s, %s) and [%s, %s) take %v and %v", points[a.from], points[a.to], points[b.from], points[b.to], a.locks, b.locks)
				}
			}
		}
	}
	for _, apart := range [][4]string{
		{"9", "12", "12", "14"}, {"1800000000", "1800003600", "1800007200", "1800010800"},
		{"'2026-05-01 09:00'", "'2026-05-01 17:00'", "'2026-05-02 09:00'", "'2026-05-02 17:00'"},
	} {
		if conflict(locks(apart[0], apart[1]), locks(apart[2], apart[3])) {
			t.Errorf("the ranges %v share a partition", apart)
		}
	}

	// A changed range needs what it gains, on either side, and no more.
	w = newWorld(d, 0, "INSERT INTO b VALUES(1, 10, 20)")
	_, grown := w.needs("UPDATE b SET s = 8, e = 22")
	w = newWorld(d, 0, "")
	for point := 6; point < 24; point++ {
		gained := point >= 8 && point < 10 || point >= 20 && point < 22
		if conflict(grown, locks(fmt.Sprint(point), fmt.Sprint(point+1))) != gained {
			t.Errorf("point %d: gained = %v, but the locks are %v", point, gained, grown)
		}
	}
}

// commit runs a transaction to its end, with no faults.
func (w *world) commit(n *node, transaction string) bool {
	before := w.commits
	n.transaction, n.waitingFor, n.attempt = transaction, map[reservation.Member]bool{}, reservation.NewAttempt(reservation.Ticket{ID: w.rng.Int64()})
	for n.attempt != nil {
		w.advance(n)
		for _, m := range w.flight {
			m.to.merge(n.cells)
			w.replica(m.to).Grant(n.member, m.request)
			n.merge(m.to.cells)
			if n.attempt != nil {
				n.attempt.Answered(m.to.member, false)
			}
		}
		w.flight = nil
	}
	return w.commits > before
}

func TestPlacesAreNeitherLostNorMade(t *testing.T) {
	w := newWorld(newDatabase(t, "CREATE UPDATE_WINS TABLE e(p INT PRIMARY KEY); CREATE INVARIANT i ON e AT MOST 4 ROWS"), 0, "INSERT INTO e VALUES(0)")
	a, b, c := w.nodes[0], w.nodes[1], w.nodes[2]
	run := func(n *node, transaction string, want bool) {
		t.Helper()
		if w.commit(n, transaction) != want {
			t.Fatalf("%s: committed = %v", transaction, !want)
		}
	}
	sync := func() {
		for _, n := range []*node{b, c, a, b, c} {
			a.merge(n.cells)
			n.merge(a.cells)
		}
	}
	run(b, "INSERT INTO e VALUES(1)", true) // and pays for the row that was there
	sync()
	run(c, "INSERT INTO e VALUES(2)", true)
	run(a, "INSERT INTO e VALUES(2)", true)
	sync()
	if taken := len(a.Scan("places/")); taken != 3 {
		t.Fatalf("%d holders took places, want the two inserts of one key to be concurrent", taken)
	}
	run(b, "INSERT INTO e VALUES(3)", true)
	// Else a delete that saw only one of the two inserts could free the spare place again.
	if held := w.replica(b).Held("e(2)"); held&reservation.Shared == 0 {
		t.Errorf("the recount holds the doubled row as %v", held)
	}
	run(b, "INSERT INTO e VALUES(4)", false)
	run(b, "DELETE FROM e WHERE p = 3; INSERT INTO e VALUES(4); REPLACE INTO e VALUES(4)", true)
	sync()
	run(a, "DELETE FROM e WHERE p = 1", true)
	run(c, "DELETE FROM e WHERE p = 1", true)
	sync()
	var free int64
	for _, n := range w.replica(a).Balances("i#2") {
		free += n
	}
	if free != 1 || w.rows(a) != 3 {
		t.Errorf("%d places are free beside %d rows, want 1 and 3", free, w.rows(a))
	}
}

// Otherwise an update that has not seen a row move into a group could move it
// out again, under the lock of the group that it came from.
func TestRowsThatAreNeededChangeInOneOrder(t *testing.T) {
	w := newWorld(newDatabase(t, workloads["not exists"].schema), 0, "INSERT INTO e VALUES(1, 7); INSERT INTO t VALUES(8, 0)")
	a, b := w.nodes[0], w.nodes[1]
	w.commit(b, "UPDATE e SET t = 8; UPDATE t SET active = 1")
	needs, _ := w.try(a.state, w.replica(a), "UPDATE e SET t = 9")
	if !slices.Contains(needs, reservation.Need{Name: "e(1).t", Mode: reservation.Exclusive}) {
		t.Errorf("needs %v", needs)
	}
}

func (w *world) rows(n *node) int { return len(n.rows(w.catalog.Tables[0])) }

func TestOtherProgramsAreToldWhy(t *testing.T) {
	for _, c := range []struct{ workload, rows, write, want string }{
		{"at most", "", "INSERT INTO e VALUES(1, 'a')", "holds no free place under the invariant i"},
		{"at most", "INSERT INTO e VALUES(1, 'a'), (2, 'a')", "INSERT OR IGNORE INTO e VALUES(3, 'a')", "INVARIANT constraint failed: i"},
		{"joins", "", "INSERT INTO e VALUES(1, 1)", "the reservation that the invariant i needs"},
	} {
		w := newWorld(newDatabase(t, workloads[c.workload].schema), 0, c.rows)
		w.load(w.nodes[3].state, w.replica(w.nodes[3]))
		before := w.query(w.db, "SELECT count(*) FROM e")[0][0]
		err := run(w.db, "UPDATE _synql_aql_self SET collecting = 0;"+c.write)
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %s", c.write, err, c.want)
		}
		if after := w.query(w.db, "SELECT count(*) + (SELECT count(*) FROM _synql_aql_missing) FROM e")[0][0]; after != before {
			t.Errorf("%s left rows behind", c.write)
		}
	}
}
