package main

import (
	"slices"
	"testing"
	"time"
)

func TestOnlyTheUncoordinatedRunMayBreakARule(t *testing.T) {
	s := settings{roundTrip: 40 * time.Millisecond, requests: 8, seed: 1}
	for i, w := range ways {
		t.Run(w.name, func(t *testing.T) {
			t.Parallel()
			o, err := run(t.Context(), w, s)
			if err != nil {
				t.Fatal(err)
			}
			if len(o.latencies) < s.requests || i > 0 && slices.Max(o.broken) > 0 {
				t.Errorf("%d requests wrote, and broke %v", len(o.latencies), o.broken)
			}
		})
	}
}
