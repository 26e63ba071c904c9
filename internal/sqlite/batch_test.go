package sqlite_test

import (
	"fmt"
	"math"
	"testing"

	"github.com/synql-go/synql/internal/sqlite/sqlitetest"
	"github.com/synql-go/synql/internal/value"
)

func TestRowsThatSQLiteNumbersGetTheIDsThatTheyWereGiven(t *testing.T) {
	const rows = 200
	for name, c := range map[string]struct {
		present int64
		id      func(row int64) int64
	}{
		"at the end":       {3, func(row int64) int64 { return 10 + row }},
		"below a row":      {1000, func(row int64) int64 { return 10 + row }},
		"with a gap":       {3, func(row int64) int64 { return 10 + row + row/100 }},
		"through zero":     {-500, func(row int64) int64 { return row - 70 }},
		"up to the last":   {3, func(row int64) int64 { return math.MaxInt64 - (rows - 1) + row }},
		"from high to low": {3, func(row int64) int64 { return 1000 - row }},
	} {
		t.Run(name, func(t *testing.T) {
			conn := sqlitetest.Open(t, "CREATE TABLE t (given, id INTEGER PRIMARY KEY NOT NULL)", fmt.Sprintf("INSERT INTO t VALUES (%d, %[1]d)", c.present))
			batch := conn.NewBatch("INSERT INTO t VALUES", 2, "")
			batch.LetNumber(1, "SELECT max(id) FROM t")
			for row := range int64(rows) {
				batch.Put(value.OfInt(c.id(row)), value.OfInt(c.id(row)))
			}
			batch.Flush()
			sqlitetest.Expect(t, conn, "SELECT count(*), sum(id = given) FROM t", "201 201")
		})
	}
}

func TestABatchThatFailsFindsItsRow(t *testing.T) {
	conn := sqlitetest.Open(t, "CREATE TABLE t (id INTEGER PRIMARY KEY, given CHECK (given != 20))")
	batch := conn.NewBatch("INSERT INTO t VALUES", 2, "")
	batch.LetNumber(0, "SELECT max(id) FROM t")
	for id := int64(1); !batch.Add(value.OfInt(id), value.OfInt(id)); {
		id++
	}
	var refused []int
	conn.Fail(batch.FlushBy(func(row int, insert func() error) error {
		if insert() != nil {
			refused = append(refused, row)
		}
		return nil
	}))
	if fmt.Sprint(refused) != "[19]" {
		t.Errorf("the refused rows are %v", refused)
	}
	sqlitetest.Expect(t, conn, "SELECT count(*), sum(id = given) FROM t", "63 63")
}
