package sqlite_test

import (
	"fmt"
	"testing"

	"github.com/synql-go/synql/internal/sqlite/sqlitetest"
)

func TestScrubClearsAllThatWasDeletedAndNothingElse(t *testing.T) {
	const traces = "SELECT count(*) > 0 FROM sqlite_dbpage WHERE instr(data, CAST('hush' AS BLOB))"
	for _, layout := range []string{"page_size = 512", "page_size = 65536", "auto_vacuum = INCREMENTAL", "journal_mode = WAL"} {
		conn := sqlitetest.Open(t, "PRAGMA "+layout, "PRAGMA secure_delete = OFF", "CREATE TABLE dbstat (k INTEGER PRIMARY KEY, v)", "CREATE INDEX by_v ON dbstat (v)")
		for round := range 2 {
			conn.Exec(fmt.Sprintf(`WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 600)
				INSERT INTO dbstat SELECT i * 7 %% 601 * 2 + %d, replace(hex(zeroblob(1 + i * i %% 1500)), '00', iif(i %% 4, 'hush', 'open')) FROM n`, round))
			conn.Exec("DELETE FROM dbstat WHERE v GLOB 'hush*'")
		}
		sqlitetest.Expect(t, conn, traces, "1")
		if err := conn.Write(t.Context(), func() error { conn.Scrub(); return nil }); err != nil {
			t.Fatal(layout, err)
		}
		sqlitetest.Expect(t, conn, traces, "0")
		sqlitetest.Expect(t, conn, "PRAGMA integrity_check", "ok")
		sqlitetest.Expect(t, conn, "SELECT count(*) FROM dbstat NOT INDEXED WHERE replace(v, 'open', '') = ''", "300")
	}
}
