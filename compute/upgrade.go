package compute

import (
	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// Upgrade writes the computed state of a file of format 1 again, in the present format.
func Upgrade(conn *sqlite.Conn) {
	paged.Remake(conn, recordTable, recordColumns, func(old string) {
		records, reader := openRecords(conn), recordReader{}
		inFull := func(in *value.Reader) (r Record) {
			reader.readAfter(in.Uint()|inOtherTable, in, &r, &Record{})
			return r
		}
		for key, r := range paged.FirstFormat(conn, old, inFull) {
			records.Put(key.A, key.B, r)
		}
		records.Flush()
	})
	paged.Remake(conn, rowTable, rowColumns, func(old string) {
		rows := paged.NewIntMap[Num](conn, rowTable)
		for key, num := range paged.FirstFormat(conn, old, (*value.Reader).Uint) {
			rows.Put(key.A, key.B, Num(num))
		}
		rows.Flush()
	})
	paged.Remake(conn, linkTable, paged.IndexColumns, func(old string) {
		links := paged.NewIndex(conn, linkTable)
		for row := range conn.Rows("SELECT label, tuple FROM " + old) {
			links.Put(label(row.Int(0)).of(Num(row.Int(1))), 0)
		}
		links.Flush()
	})
}
