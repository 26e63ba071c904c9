package paged

import (
	"iter"
	"math/bits"

	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// FirstFormat yields each space and key, with its value, of a Map's table as format 1 had it:
// a page was its bitmap, then each value in full.
func FirstFormat[V any](conn *sqlite.Conn, table string, decode func(*value.Reader) V) iter.Seq2[Key, V] {
	return func(yield func(Key, V) bool) {
		for row := range conn.Rows("SELECT space, page, data FROM " + table) {
			r := value.NewReader(row.Text(2))
			for rest := r.Uint(); rest != 0; rest &= rest - 1 {
				if !yield(Key{row.Int(0), row.Int(1)<<6 | int64(bits.TrailingZeros64(rest))}, decode(&r)) {
					return
				}
			}
			if r.Err() != nil {
				conn.Fail(sqlite.ErrDamaged)
			}
		}
	}
}

// Remake gives a table other columns, and has fill read its old rows from the table that it is given.
// A table that is not there stays so. ALTER TABLE would fail over any broken view of the application's.
func Remake(conn *sqlite.Conn, table, columns string, fill func(old string)) {
	const old = "_synql_old"
	if conn.Int("SELECT 1 FROM sqlite_schema WHERE name = ?", value.OfText(table)) == 0 {
		return
	}
	conn.Exec("CREATE TABLE " + old + " AS SELECT * FROM " + table)
	conn.Exec("DROP TABLE " + table)
	conn.Exec("CREATE TABLE " + table + columns)
	fill(old)
	conn.Exec("DROP TABLE " + old)
}
