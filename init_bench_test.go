package synql_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/internal/replicatest"
)

// BenchmarkManyTables reports how much longer init, and the seal after a migration, take with four times the tables.
func BenchmarkManyTables(b *testing.B) {
	cost := func(tables int) (first, migrated float64) {
		w := replicatest.New(b)
		w.Unchecked = true
		var script strings.Builder
		for n := range tables {
			fmt.Fprintf(&script, "CREATE TABLE t%d (id INTEGER PRIMARY KEY, %s);", n, strings.Join(strings.Split("abcdefghijklmnopqrs", ""), ", "))
		}
		w.Write("a", "BEGIN;"+script.String()+"COMMIT")
		start := time.Now()
		w.Init("a", synql.InitOptions{})
		first = time.Since(start).Seconds()
		w.Write("a", "ALTER TABLE t0 ADD COLUMN z")
		start = time.Now()
		_, err := w.Replica("a").Status(b.Context())
		w.Must(err)
		return first, time.Since(start).Seconds()
	}
	for b.Loop() {
		first, migrated := cost(100)
		moreFirst, moreMigrated := cost(400)
		b.ReportMetric(moreFirst, "init-s")
		b.ReportMetric(moreFirst/first, "init-ratio")
		b.ReportMetric(moreMigrated, "seal-s")
		b.ReportMetric(moreMigrated/migrated, "seal-ratio")
	}
}
