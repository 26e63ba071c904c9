package triggers

import (
	"fmt"
	"math"

	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// Upgrade says where in the journal the program may have written its version record.
//
// A journal in which that record has moved can hold edits from before the migration, the
// migration, and edits from after it. Programs write the record when a migration ends, so the
// migration is the burst of writes that leads up to that entry. A user_version leaves no entry.
// Then, or where the record comes first, only the look of a write tells: a migration goes through many rows at once.
type Upgrade struct {
	// Records has the tables that hold a version record, each with the record's rowid, or 0 for any row.
	Records map[int64]int64
	// Modified is when the file was last written, in microseconds.
	Modified int64
}

// The times that stand for "by a migration" in an entry, and then in a Row. They are far below any real one.
const (
	// Migrated marks a write that is probably a migration's.
	Migrated = 1
	// SurelyMigrated marks one that went through many rows just before the version record was written.
	SurelyMigrated = 2
)

// burstGap is the longest pause inside a migration, in milliseconds.
const burstGap = 2000

// sweep is writes of the same columns of one table that follow each other closely, each to a row of its own.
type sweep struct {
	handle, ms int64 // of the last
	rows       *paged.Set[int64]
	entries    []int64
	op, burst  int64
}

// takes reports whether a write goes on with the sweep: as one statement, or as a loop in the order of the ids.
func (s *sweep) takes(key value.Value, ms int64) bool {
	if key.Kind != value.Int {
		return ms-s.ms < burstGap
	}
	return !s.rows.Has(key.N) && (ms == s.ms || key.N > s.handle && ms-s.ms < burstGap)
}

// Mark marks each entry that the migration wrote as Migrated or SurelyMigrated.
func (u Upgrade) Mark(conn *sqlite.Conn) {
	type shape struct {
		op      int64
		markers uint64
	}
	var (
		sweeps        []*sweep
		open          = map[shape]*sweep{}
		latestOf      = map[[2]int64]int64{} // the last update of each row, by op and rowid
		markers       uint64
		burst, latest int64      // the first entry of the present burst, and the time of its last
		last          int64 = -1 // the burst in which the record was last written
		from, to      int64      // the entries of the burst that ends with the record
	)
	for e := range conn.Rows("SELECT rowid, op, key, time FROM _synql_journal ORDER BY rowid") {
		entry, code, key := e.Int(0), e.Int(1), e.Value(2)
		op := int(code % opsPerTable)
		if op < Markers {
			markers |= 1 << (op & (Markers - 1))
		}
		if op != opInsert && op != opUpdate {
			continue
		}
		ms, kind := milliseconds(e.Float(3)), shape{code, markers}
		if markers = 0; ms-latest >= burstGap {
			burst = entry
		}
		latest = ms
		if row, ok := u.Records[code/opsPerTable]; ok && (row == 0 || key == value.OfInt(row)) {
			if to, last = entry, burst; from == 0 {
				from = burst
			}
			continue
		}
		if open[kind] == nil || !open[kind].takes(key, ms) {
			open[kind] = &sweep{op: code, burst: burst, rows: &paged.Set[int64]{}}
			sweeps = append(sweeps, open[kind])
		}
		s := open[kind]
		latestOf[[2]int64{code, key.N}] = entry
		s.rows.Add(key.N)
		s.handle, s.ms, s.entries = key.N, ms, append(s.entries, entry)
	}
	// A lone insert is the migration's only in the company of the record, of a sweep or of the file's last write.
	// Were it the user's, it would become one with an equal row of someone else's.
	busy, preceded := map[int64]bool{burst: u.Modified/1000-latest < burstGap}, false
	busy[last] = true
	for _, s := range sweeps {
		busy[s.burst] = busy[s.burst] || len(s.entries) > 1
		preceded = preceded || from <= s.entries[0] && s.entries[0] < to
	}
	for _, s := range sweeps {
		many := len(s.entries) > 1 || s.op%opsPerTable == opInsert && busy[s.burst]
		if !many && latestOf[[2]int64{s.op, s.handle}] != s.entries[0] {
			continue // an edit that the migration then worked on
		}
		for _, entry := range s.entries {
			switch within := from <= entry && entry < to; {
			case within && many:
				mark(conn, entry, SurelyMigrated)
			case within, many && (to == 0 || !preceded && s.burst == last):
				mark(conn, entry, Migrated)
			}
		}
	}
}

// mark keeps the entry's time beside the mark.
func mark(conn *sqlite.Conn, entry int64, how int64) {
	conn.Exec("UPDATE _synql_journal SET time = -(? * ? + time) WHERE rowid = ?", value.OfInt(how), value.OfInt(markUnit), value.OfInt(entry))
}

// markUnit is above any Julian day.
const markUnit = 10_000_000

// readTime returns an entry's time in milliseconds, and its mark or 0.
func readTime(day float64) (ms, how int64) {
	if day >= 0 {
		return milliseconds(day), 0
	}
	return milliseconds(math.Mod(-day, markUnit)), int64(-day / markUnit)
}

// recordTriggers note the writes of a version record that stays at home, with no key.
func (w *writer) recordTriggers() {
	body := fmt.Sprintf("INSERT INTO _synql_journal (op, time) VALUES (%d, julianday()); ", w.table.Num*opsPerTable+opUpdate)
	w.trigger("recordinsert", "AFTER INSERT", "", body)
	w.trigger("recordupdate", "AFTER UPDATE", "", body)
}

// migrate records a migration's update. A value that was edited before keeps the time of that edit.
func (t *Table) migrate(row *Row, markers uint64, how int64, entry int32) {
	if markers &^= row.Set; markers != 0 {
		t.write(row, markers, how, entry)
	}
}
