package main

import (
	"maps"
	"testing"
	"time"
)

func TestCoordinationBreaksNoRule(t *testing.T) {
	outcomes, err := compare(t.Context(), ways[1:], settings{roundTrip: 4 * time.Millisecond, rounds: 1, seed: 1}, func(int) {})
	if err != nil {
		t.Fatal(err)
	}
	for i, o := range outcomes {
		if len(o.latencies) < capacity || len(o.breaches) > 0 {
			t.Errorf("%s: %d requests wrote, and broke %v", ways[i+1].name, len(o.latencies), o.breaches)
		}
	}
}

func TestEachBreachIsFound(t *testing.T) {
	var c cluster
	err := c.create(t.Context(), t.TempDir(), ways[0].schema+firstRows(3)+`
		INSERT INTO enrolled SELECT 1, id FROM player; UPDATE player SET budget = -1 WHERE id = 5; INSERT INTO active VALUES (1), (2)`)
	defer func() {
		if err := c.close(); err != nil {
			t.Error(err)
		}
	}()
	if err != nil {
		t.Fatal(err)
	}
	found := map[breach]bool{}
	if err := findBreaches(t.Context(), c.dcs[2], found); err != nil {
		t.Fatal(err)
	}
	if want := (map[breach]bool{{"overfull", 1}: true, {"overdrawn", 5}: true, {"empty", 2}: true}); !maps.Equal(found, want) {
		t.Errorf("found %v", found)
	}
}
