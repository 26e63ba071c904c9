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
	"text/tabwriter"
	"time"
)

// settings are those of all three runs.
type settings struct {
	roundTrip time.Duration
	pause     time.Duration
	requests  int
	seed      uint64
}

// outcome is what one run came to.
type outcome struct {
	latencies []time.Duration // of the requests that wrote, sorted
	declined  int
	broken    []int64 // by rule
}

func main() {
	var s settings
	flag.DurationVar(&s.roundTrip, "round-trip", 80*time.Millisecond, "between any two DCs")
	flag.DurationVar(&s.pause, "pause", 50*time.Millisecond, "between a DC's requests")
	flag.IntVar(&s.requests, "requests", 200, "at each DC")
	flag.Uint64Var(&s.seed, "seed", 1, "of the workload")
	flag.Parse()

	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	lines := "\twrote\tdeclined\tmedian\tmean\t95%\toverfull\toverdrawn\tempty\n"
	for _, w := range ways {
		fmt.Fprintf(os.Stderr, "Running with %s...\n", w.name)
		o, err := run(context.Background(), w, s)
		if err != nil {
			log.Fatal(err)
		}
		lines += fmt.Sprintf("%s\t%d\t%d\t%s\t%s\t%s\t%d\t%d\t%d\n", w.name, len(o.latencies), o.declined,
			millis(o.percentile(50)), millis(o.mean()), millis(o.percentile(95)), o.broken[0], o.broken[1], o.broken[2])
	}
	if _, err := table.Write([]byte(lines)); err != nil || table.Flush() != nil {
		os.Exit(1)
	}
}

func run(ctx context.Context, w way, s settings) (o outcome, err error) {
	folder, err := os.MkdirTemp("", "synql-tournament-")
	if err != nil {
		return o, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(folder)) }()
	ctx, stop := context.WithCancel(ctx)
	defer stop()

	c := &cluster{}
	defer func() { err = errors.Join(err, c.close()) }()
	if err := c.start(ctx, folder, w.schema+firstRows(), s.roundTrip); err != nil {
		return o, err
	}
	clients := make([]outcome, len(c.dcs))
	err = inParallel(len(c.dcs), func(i int) (err error) {
		clients[i], err = client(ctx, c.dcs[i], i, w, s)
		return err
	})
	if err != nil {
		return o, err
	}
	for _, client := range clients {
		o.latencies, o.declined = append(o.latencies, client.latencies...), o.declined+client.declined
	}
	slices.Sort(o.latencies)
	if err := c.settle(ctx); err != nil {
		return o, err
	}
	o.broken, err = countBroken(ctx, c.dcs[0])
	return o, err
}

func (o outcome) percentile(p int) time.Duration {
	if len(o.latencies) == 0 {
		return 0
	}
	return o.latencies[len(o.latencies)*p/100]
}

func (o outcome) mean() (mean time.Duration) {
	for _, latency := range o.latencies {
		mean += latency / time.Duration(len(o.latencies))
	}
	return mean
}

func millis(d time.Duration) string { return fmt.Sprintf("%.1f ms", d.Seconds()*1000) }
