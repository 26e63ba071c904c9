package triggers_test

import (
	"testing"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/schema/schematest"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/sqlite/sqlitetest"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/triggers"
)

// The numbers of the tables that captured makes.
const parent, child = 1, 2

func captured(t *testing.T, readOnly bool) *sqlite.Conn {
	conn := sqlitetest.Open(t, "CREATE TABLE parent (id INTEGER PRIMARY KEY, a, b)",
		"CREATE TABLE child (id INTEGER PRIMARY KEY, parent REFERENCES parent ON DELETE CASCADE)",
		"INSERT INTO parent VALUES (1, 0, 0), (2, 0, 0), (3, 0, 0)", "INSERT INTO child VALUES (1, 3), (2, 3)")
	triggers.Create(conn)
	triggers.Install(conn, schematest.Model(t, conn, nil), readOnly)
	return conn
}

func journalOf(t *testing.T, statements ...string) triggers.Journal {
	conn := captured(t, false)
	sqlitetest.Write(t, conn, statements...)
	return triggers.Read(conn, func(_ int64, key []value.Value) (int64, bool) { return key[0].N, true })
}

func TestJournalFoldsWritesRowByRow(t *testing.T) {
	rows := journalOf(t, "UPDATE parent SET a = 1 WHERE id = 1", "UPDATE parent SET id = 9 WHERE id = 1",
		"INSERT INTO parent VALUES (4, 0, 0), (5, 0, 0)", "DELETE FROM parent WHERE id = 2").Table(parent)
	if moved, _ := rows.Find(9); moved == nil || moved.From != 1 || !moved.Sets(1) || moved.Sets(2) || moved.ID != (replicated.ID{}) {
		t.Errorf("the row that was edited and moved is %+v", moved)
	}
	first, _ := rows.Find(4)
	second, _ := rows.Find(5)
	if first.ID.Time() == 0 || first.ID.Compare(second.ID) >= 0 {
		t.Errorf("the inserts have the ids %v and %v", first.ID, second.ID)
	}
	for handle, want := range map[int64]bool{1: true, 2: true, 3: false} {
		if row, known := rows.Find(handle); row != nil || known != want {
			t.Errorf("handle %d has %+v; known: %t", handle, row, known)
		}
	}
}

func TestACascadeLiesInsideItsParentsDelete(t *testing.T) {
	journal := journalOf(t, "DELETE FROM child WHERE id = 1", "DELETE FROM parent WHERE id = 3")
	window := journal.Table(parent).Deletion(journal.Table(parent).Rows.At(0))
	for i, want := range []bool{false, true} {
		if deletion := journal.Table(child).Deletion(journal.Table(child).Rows.At(i)); window.Holds(deletion.Close) != want {
			t.Errorf("child %d went at %v, and its parent during %v", i+1, deletion, window)
		}
	}
}

func TestTriggersLetAlterTableThroughAndTraceIt(t *testing.T) {
	conn := captured(t, false)
	sqlitetest.Write(t, conn, "ALTER TABLE parent RENAME a TO renamed", "ALTER TABLE parent DROP b", "ALTER TABLE parent RENAME TO elder",
		"DROP TRIGGER _synql_2_insert")
	traces, intact := triggers.Traces(schema.List(conn))
	if traces[parent].Table != "elder" || traces[parent].Columns[1] != "renamed" || !intact[parent] || intact[child] {
		t.Errorf("traces %v, intact %v", traces, intact)
	}
}

func TestAReadersTriggersRefuseWrites(t *testing.T) {
	conn := captured(t, true)
	conn.FireTriggers(true)
	for _, sql := range []string{"INSERT INTO parent DEFAULT VALUES", "UPDATE parent SET a = 1", "DELETE FROM child"} {
		if conn.Try(sql) == nil {
			t.Errorf("%s succeeded", sql)
		}
	}
}
