// Command tournament runs one workload on three DCs that are far apart, in three
// ways, and compares their latency and the rules that they break. It works on
// loopback, in a temporary folder, which it removes.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"slices"
	"time"
)

// settings are those of all three ways.
type settings struct {
	roundTrip time.Duration
	pause     time.Duration
	rounds    int
	seed      uint64
}

// outcome is what one way came to.
type outcome struct {
	latencies []time.Duration // of the requests that wrote
	declined  int
	breaches  map[breach]bool // seen after any round
}

func main() {
	var s settings
	flag.DurationVar(&s.roundTrip, "round-trip", 80*time.Millisecond, "between any two DCs")
	flag.DurationVar(&s.pause, "pause", 100*time.Millisecond, "between a DC's requests")
	flag.IntVar(&s.rounds, "rounds", 10, "each of which fills one tournament")
	flag.Uint64Var(&s.seed, "seed", 1, "of the workload")
	flag.Parse()

	outcomes, err := compare(context.Background(), ways, s, func(round int) { fmt.Fprintf(os.Stderr, "Round %d of %d\n", round+1, s.rounds) })
	if err != nil {
		log.Fatal(err)
	}
	const line = "%-16s %6v %9v %10s %10s %10s %9v %10v %6v\n"
	fmt.Printf(line, "", "wrote", "declined", "median", "mean", "95%", "overfull", "overdrawn", "empty")
	for i, o := range outcomes {
		fmt.Printf(line, ways[i].name, len(o.latencies), o.declined, millis(o.percentile(50)), millis(o.mean()), millis(o.percentile(95)),
			o.broke("overfull"), o.broke("overdrawn"), o.broke("empty"))
	}
}

// compare gives each way its own cluster. They take turns round by round, so
// that other work on the machine slows them alike.
func compare(ctx context.Context, ways []way, s settings, starting func(round int)) (outcomes []outcome, err error) {
	folder, err := os.MkdirTemp("", "synql-tournament-")
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(folder)) }()
	ctx, stop := context.WithCancel(ctx)
	defer stop()

	clusters := make([]cluster, len(ways))
	defer func() {
		err = errors.Join(err, inParallel(len(clusters), func(i int) error { return clusters[i].close() }))
	}()
	for i, w := range ways {
		own, err := os.MkdirTemp(folder, "")
		if err != nil {
			return nil, err
		}
		if err := clusters[i].start(ctx, own, w.schema+firstRows(s.rounds), s.roundTrip); err != nil {
			return nil, err
		}
		outcomes = append(outcomes, outcome{breaches: map[breach]bool{}})
	}
	for round := range s.rounds {
		starting(round)
		for i, w := range ways {
			if err := outcomes[i].play(ctx, &clusters[i], round, w, s); err != nil {
				return nil, fmt.Errorf("%s: %w", w.name, err)
			}
		}
	}
	return outcomes, nil
}

// play opens a tournament's registration at all DCs at once.
func (o *outcome) play(ctx context.Context, c *cluster, round int, w way, s settings) error {
	served := make([]outcome, len(c.dcs))
	err := inParallel(len(c.dcs), func(i int) (err error) {
		served[i], err = serve(ctx, c.dcs[i], i, round, w, s)
		return err
	})
	if err != nil {
		return err
	}
	for _, dc := range served {
		o.latencies, o.declined = append(o.latencies, dc.latencies...), o.declined+dc.declined
	}
	if err := c.settle(ctx); err != nil {
		return err
	}
	return findBreaches(ctx, c.dcs[0], o.breaches)
}

func (o *outcome) broke(rule string) (n int) {
	for b := range o.breaches {
		if b.rule == rule {
			n++
		}
	}
	return n
}

func (o *outcome) percentile(p int) time.Duration {
	if len(o.latencies) == 0 {
		return 0
	}
	return slices.Sorted(slices.Values(o.latencies))[len(o.latencies)*p/100]
}

func (o *outcome) mean() (mean time.Duration) {
	for _, latency := range o.latencies {
		mean += latency / time.Duration(len(o.latencies))
	}
	return mean
}

func millis(d time.Duration) string { return fmt.Sprintf("%.1f ms", d.Seconds()*1000) }
