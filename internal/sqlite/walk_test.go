package sqlite_test

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/synql-go/synql/internal/sqlite/sqlitetest"
)

func TestAWalkGoesInOrderStopsAndNests(t *testing.T) {
	conn := sqlitetest.Open(t, "CREATE TABLE t (v)", "CREATE INDEX by_v ON t (v)",
		"INSERT INTO t (rowid, v) VALUES (-9223372036854775808, 'd'), (1, 'c'), (5, x'62'), (9223372036854775807, 'a')")
	for _, width := range []int{1, 300} { // the second is too wide for a function
		walk := conn.NewWalk("t", "rowid", slices.Repeat([]string{"v"}, width))
		got := ""
		for outer := range walk.Rows(math.MinInt64, math.MaxInt64) {
			for inner := range walk.Rows(1, 6) {
				got += inner.Text(0)
			}
			for inner := range walk.Rows(2, math.MaxInt64) {
				got += inner.Text(0)
				break
			}
			got += fmt.Sprintf("-%s ", outer.Text(width-1))
		}
		if want := "cbb-d cbb-c cbb-b cbb-a "; got != want {
			t.Errorf("%d columns: got %q, want %q", width, got, want)
		}
	}
}

func TestOnlyAWalkCanCallItsFunction(t *testing.T) {
	conn := sqlitetest.Open(t, "CREATE TABLE t (v)", "INSERT INTO t VALUES (1)", "CREATE VIEW sly AS SELECT _synql_row(1)")
	if err := conn.Try("SELECT _synql_row(1)"); err == nil {
		t.Error("it was called outside a walk")
	}
	calls := 0
	for range conn.NewWalk("t", "rowid", []string{"v"}).Rows(0, 9) {
		if calls++; calls == 1 && conn.Try("SELECT * FROM sly") == nil {
			t.Error("a view called it")
		}
	}
	if calls != 1 {
		t.Errorf("the walk gave %d rows of 1", calls)
	}
}
