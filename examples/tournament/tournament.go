package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/synql-go/synql"
)

const (
	playersPerDC = 8
	tournaments  = 15
	capacity     = 10
	budget       = 60
	fee          = 10
	prize        = 5
)

// tables takes what is added to the budget's definition.
const tables = `
CREATE UPDATE_WINS TABLE player(id INT PRIMARY KEY, budget INT ADDITIVE %s);
CREATE UPDATE_WINS TABLE tournament(id INT PRIMARY KEY);
CREATE UPDATE_WINS TABLE active(tournament INT PRIMARY KEY FOREIGN KEY UPDATE_WINS REFERENCES tournament);
CREATE UPDATE_WINS TABLE enrolled(
  tournament INT FOREIGN KEY UPDATE_WINS REFERENCES tournament,
  player     INT FOREIGN KEY UPDATE_WINS REFERENCES player,
  PRIMARY KEY (tournament, player));`

const withoutPlayers = `FROM active WHERE NOT EXISTS (SELECT 1 FROM enrolled e WHERE e.tournament = active.tournament)`

// way is one way to keep the rules. The application checks them itself in all.
type way struct {
	name, schema string
	first        string // runs at the start of each transaction
}

var ways = []way{
	{name: "no coordination", schema: fmt.Sprintf(tables, "")},
	{name: "reservations", schema: fmt.Sprintf(tables, "CHECK (budget >= 0)") + fmt.Sprintf(`
		CREATE INVARIANT capacity ON enrolled AT MOST %d ROWS PER (tournament);
		CREATE INVARIANT has_player AS SELECT 1 %s;`, capacity, withoutPlayers)},
	// A column without a modifier is updated under an exclusive lock.
	{name: "one lock", first: "UPDATE turn SET n = n + 1", schema: fmt.Sprintf(tables, "") + `
		CREATE UPDATE_WINS TABLE turn(id INT PRIMARY KEY, n INT); INSERT INTO turn VALUES (1, 0);`},
}

func firstRows() (script string) {
	for id := range playersPerDC * len(dcNames) {
		script += fmt.Sprintf("INSERT INTO player VALUES (%d, %d);", id, budget)
	}
	for id := range tournaments {
		script += fmt.Sprintf("INSERT INTO tournament VALUES (%d);", id)
	}
	return script
}

// request is a write, and the application's test of whether it is allowed.
type request struct{ allowed, write string }

// nextRequest is by one of the DC's own players, nine times out of ten.
func nextRequest(rng *rand.Rand, dc int) request {
	if rng.IntN(10) == 0 {
		dc = rng.IntN(len(dcNames))
	}
	p, t := dc*playersPerDC+rng.IntN(playersPerDC), rng.IntN(tournaments)
	players := fmt.Sprintf("(SELECT count(*) FROM enrolled WHERE tournament = %d)", t)
	enrolment := fmt.Sprintf("FROM enrolled WHERE tournament = %d AND player = %d", t, p)
	active := fmt.Sprintf("FROM active WHERE tournament = %d", t)
	switch n := rng.IntN(100); {
	case n < 50: // enrol
		return request{
			fmt.Sprintf("%s < %d AND NOT EXISTS (SELECT 1 %s) AND (SELECT budget FROM player WHERE id = %d) >= %d", players, capacity, enrolment, p, fee),
			fmt.Sprintf("INSERT INTO enrolled VALUES (%d, %d); UPDATE player SET budget = budget - %d WHERE id = %[2]d", t, p, fee),
		}
	case n < 70: // win a prize
		return request{"1", fmt.Sprintf("UPDATE player SET budget = budget + %d WHERE id = %d", prize, p)}
	case n < 90: // leave
		return request{fmt.Sprintf("EXISTS (SELECT 1 %s) AND (%s > 1 OR NOT EXISTS (SELECT 1 %s))", enrolment, players, active), "DELETE " + enrolment}
	case n < 96: // start a tournament
		return request{fmt.Sprintf("%s > 0 AND NOT EXISTS (SELECT 1 %s)", players, active), fmt.Sprintf("INSERT INTO active VALUES (%d)", t)}
	default: // finish one
		return request{"EXISTS (SELECT 1 " + active + ")", "DELETE " + active}
	}
}

var errDeclined = errors.New("the rules do not allow it")

func (r request) run(ctx context.Context, dc *synql.Replica, w way) error {
	_, err := dc.Transact(ctx, synql.TxOptions{}, func(tx *synql.Tx) error {
		allowed, err := tx.Exec(ctx, w.first+"; SELECT 1 WHERE "+r.allowed)
		if err != nil {
			return err
		}
		if len(allowed.Rows) == 0 {
			return errDeclined
		}
		_, err = tx.Exec(ctx, r.write)
		return err
	})
	return err
}

// client makes one DC's requests, one after the other.
func client(ctx context.Context, dc *synql.Replica, number int, w way, s settings) (o outcome, err error) {
	rng := rand.New(rand.NewPCG(s.seed, uint64(number)))
	for range s.requests {
		time.Sleep(s.pause)
		r, start := nextRequest(rng, number), time.Now()
		err := r.run(ctx, dc, w)
		for try := 0; errors.Is(err, synql.ErrRetry) && try < 3; try++ {
			err = r.run(ctx, dc, w)
		}
		switch {
		case err == nil:
			o.latencies = append(o.latencies, time.Since(start))
		case errors.Is(err, errDeclined) || errors.Is(err, synql.ErrConstraint):
			o.declined++
		default:
			return o, err
		}
	}
	return o, nil
}

// countBroken counts the tournaments that are overfull, the players who are
// overdrawn, and the active tournaments that are empty.
func countBroken(ctx context.Context, dc *synql.Replica) ([]int64, error) {
	broken := make([]int64, 3)
	err := dc.DB().QueryRowContext(ctx, `SELECT
		(SELECT count(*) FROM (SELECT 1 FROM enrolled GROUP BY tournament HAVING count(*) > ?)),
		(SELECT count(*) FROM player WHERE budget < 0),
		(SELECT count(*) `+withoutPlayers+`)`, capacity).Scan(&broken[0], &broken[1], &broken[2])
	return broken, err
}
