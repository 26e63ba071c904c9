package sqlite_test

import (
	"errors"
	"math"
	"testing"

	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/sqlite/sqlitetest"
	"github.com/synql-go/synql/internal/value"
)

func TestValuesKeepTheirClassAndBytes(t *testing.T) {
	for _, encoding := range []string{"UTF-8", "UTF-16le", "UTF-16be"} {
		conn := sqlitetest.Open(t, "PRAGMA encoding = '"+encoding+"'", "CREATE TABLE t (v)")
		values := []value.Value{
			{}, value.OfInt(math.MinInt64), value.OfReal(0.1 + 0.2), value.OfReal(math.Inf(1)), value.OfReal(3),
			value.OfText(""), value.OfText("\ufeffa\x00é😀"), value.OfText("\xed\xa0\x80"), value.OfBlob(""), value.OfBlob("\x00\xff"),
		}
		err := conn.Write(t.Context(), func() error {
			for _, v := range values {
				conn.Exec("REPLACE INTO t (rowid, v) VALUES (1, ?)", v)
				if got := conn.Value("SELECT v FROM t"); got != v {
					t.Errorf("%s: %v came back as %v", encoding, v, got)
				}
			}
			return nil
		})
		if err != nil {
			t.Fatal(err)
		}
	}
}

func TestAnErrorStaysUntilItsTransactionRollsBack(t *testing.T) {
	conn := sqlitetest.Open(t, "CREATE TABLE t (v UNIQUE)")
	err := conn.Write(t.Context(), func() error {
		conn.Exec("INSERT INTO t VALUES (1)")
		conn.Exec("INSERT INTO t VALUES (1)")
		if conn.Int("SELECT 7") != 0 {
			t.Error("a statement ran after the error")
		}
		return nil
	})
	if !errors.Is(err, sqlite.ErrDuplicate) {
		t.Fatalf("got %v", err)
	}
	sqlitetest.Expect(t, conn, "SELECT count(*) FROM t", "0")
}

func TestAFailedTryLeavesTheTransactionStanding(t *testing.T) {
	conn := sqlitetest.Open(t, "CREATE TABLE t (v CHECK (v > 0))")
	err := conn.Write(t.Context(), func() error {
		if err := conn.Try("INSERT INTO t VALUES (0)"); !errors.Is(err, sqlite.ErrConstraint) {
			t.Errorf("got %v", err)
		}
		conn.Exec("INSERT INTO t VALUES (1)")
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	sqlitetest.Expect(t, conn, "SELECT v FROM t", "1")
}

func TestOnlyTempTriggersFire(t *testing.T) {
	conn := sqlitetest.Open(t, "CREATE TABLE t (v)", "CREATE TABLE log (who)",
		"CREATE TRIGGER theirs AFTER INSERT ON t BEGIN INSERT INTO log VALUES ('theirs'); END",
		"CREATE TEMP TRIGGER ours AFTER INSERT ON t BEGIN INSERT INTO log VALUES ('ours'); END")
	conn.Exec("INSERT INTO t VALUES (1)")
	sqlitetest.Expect(t, conn, "SELECT who FROM log", "ours")
}

func TestAQueryCanRunInsideItself(t *testing.T) {
	conn := sqlitetest.Open(t, "CREATE TABLE t (v)")
	batch := conn.NewBatch("INSERT INTO t VALUES", 1, "")
	for i := range int64(70) { // a full batch and a rest
		batch.Put(value.OfInt(i))
	}
	batch.Flush()
	pairs := 0
	for range conn.Rows("SELECT v FROM t") {
		for range conn.Rows("SELECT v FROM t") {
			pairs++
		}
	}
	if pairs != 70*70 {
		t.Fatalf("%d pairs", pairs)
	}
}
