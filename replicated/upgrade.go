package replicated

import (
	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// Upgrade writes the state of a file of format 1 again, in the present format. Its
// tuples keep their numbers. Of the tables that can be worked out again, any may be missing.
func Upgrade(conn *sqlite.Conn) {
	paged.Remake(conn, nameTable, nameColumns, func(old string) { conn.Exec("INSERT INTO " + nameTable + " SELECT * FROM " + old) })
	paged.Remake(conn, idTable, paged.IndexColumns, func(old string) {
		ids := paged.NewIndex(conn, idTable)
		for key, num := range paged.FirstFormat(conn, old, (*value.Reader).Uint) {
			ids.Put(ID{uint64(key.A), uint64(key.B)}.key(), int64(num))
		}
		ids.Flush()
	})
	paged.Remake(conn, changeTable, changeColumns, func(old string) {
		conn.Exec("INSERT INTO "+changeTable+" SELECT writer, block >> ?1, max(seal) FROM "+old+" GROUP BY 1, 2", value.OfInt(blockShift-firstBlockShift))
		conn.Exec(changeIndex)
	})
	createSince2(conn)
	// Every tuple of format 1 is what is now a loose one.
	all := openBlocks(conn, Num(Local(conn, "tuples").N))
	all.repack()
}

const firstBlockShift = 4
