package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/synql-go/synql"
)

// way is one way to keep the rules. The application checks them itself in all.
type way struct {
	name, schema string
	first        string // runs at the start of each transaction
}

const (
	playersPerDC = 16
	capacity     = 30
	budget       = 90
	fee          = 10
	prize        = 5
	perRound     = 24 // requests at each DC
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

var ways = []way{
	{name: "no coordination", schema: fmt.Sprintf(tables, "")},
	{name: "reservations", schema: fmt.Sprintf(tables, "CHECK (budget >= 0)") + fmt.Sprintf(`
		CREATE INVARIANT capacity ON enrolled AT MOST %d ROWS PER (tournament);
		CREATE INVARIANT has_player AS SELECT 1 %s;`, capacity, withoutPlayers)},
	// A column without a modifier is updated under an exclusive lock.
	{name: "one lock", first: "UPDATE turn SET n = n + 1", schema: fmt.Sprintf(tables, "") + `
		CREATE UPDATE_WINS TABLE turn(id INT PRIMARY KEY, n INT); INSERT INTO turn VALUES (1, 0);`},
}

func firstRows(tournaments int) (script string) {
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

// nextRequest is by a player, about the tournament t, whose registration is open.
func nextRequest(rng *rand.Rand, p, t int) request {
	players := fmt.Sprintf("(SELECT count(*) FROM enrolled WHERE tournament = %d)", t)
	enrolment := fmt.Sprintf("FROM enrolled WHERE tournament = %d AND player = %d", t, p)
	active := fmt.Sprintf("FROM active WHERE tournament = %d", t)
	switch n := rng.IntN(100); {
	case n < 60: // enrol
		return request{
			fmt.Sprintf("%s < %d AND NOT EXISTS (SELECT 1 %s) AND (SELECT budget FROM player WHERE id = %d) >= %d", players, capacity, enrolment, p, fee),
			fmt.Sprintf("INSERT INTO enrolled VALUES (%d, %d); UPDATE player SET budget = budget - %d WHERE id = %[2]d", t, p, fee),
		}
	case n < 85: // win a prize
		return request{"1", fmt.Sprintf("UPDATE player SET budget = budget + %d WHERE id = %d", prize, p)}
	case n < 95: // leave
		return request{fmt.Sprintf("EXISTS (SELECT 1 %s) AND (%s > 1 OR NOT EXISTS (SELECT 1 %s))", enrolment, players, active), "DELETE " + enrolment}
	case n < 98: // start the tournament
		return request{fmt.Sprintf("%s > 0 AND NOT EXISTS (SELECT 1 %s)", players, active), fmt.Sprintf("INSERT INTO active VALUES (%d)", t)}
	default: // finish it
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

// serve makes one DC's requests in a round, one after the other. Nine in ten are
// by its own players, who take turns.
func serve(ctx context.Context, dc *synql.Replica, number, round int, w way, s settings) (o outcome, err error) {
	rng := rand.New(rand.NewPCG(s.seed, uint64(round*len(dcNames)+number)))
	for i := range perRound {
		time.Sleep(s.pause)
		player := number*playersPerDC + (round*perRound+i)%playersPerDC
		if rng.IntN(10) == 0 {
			player = rng.IntN(len(dcNames) * playersPerDC)
		}
		r, start := nextRequest(rng, player, round), time.Now()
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

// breach is a tournament or a player that breaks a rule.
type breach struct {
	rule string
	id   int
}

func findBreaches(ctx context.Context, dc *synql.Replica, into map[breach]bool) error {
	rows, err := dc.DB().QueryContext(ctx, `SELECT 'overfull', tournament FROM enrolled GROUP BY tournament HAVING count(*) > ?
		UNION ALL SELECT 'overdrawn', id FROM player WHERE budget < 0
		UNION ALL SELECT 'empty', tournament `+withoutPlayers, capacity)
	if err != nil {
		return err
	}
	defer func() { _ = rows.Close() }() // Err has any fault
	for rows.Next() {
		var b breach
		if err := rows.Scan(&b.rule, &b.id); err != nil {
			return err
		}
		into[b] = true
	}
	return rows.Err()
}
