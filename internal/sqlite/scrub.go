package sqlite

import (
	"bytes"
	"encoding/binary"

	"github.com/synql-go/synql/internal/value"
)

// Scrub writes zeros over every byte of the file that is not in use, where SQLite leaves what
// was deleted. Unlike VACUUM it renumbers no row, changes no schema, and writes only the pages
// that need it. The file must be sound, and the transaction must have written nothing else.
//
// https://sqlite.org/fileformat.html has the layout of the pages.
func (c *Conn) Scrub() {
	const (
		headerSize, reservedAt, firstTrunkAt = 100, 20, 32
		linkSize                             = 4 // of the page number that begins an overflow or a trunk page
	)
	first := c.page(1)
	if len(first) < headerSize {
		return
	}
	edit := func(number int64, change func(page []byte)) {
		before := c.page(number)
		if len(before) != len(first) {
			c.Fail(ErrDamaged)
			return
		}
		page := bytes.Clone(before)
		if change(page[:len(page)-int(first[reservedAt])]); !bytes.Equal(page, before) {
			c.Exec("UPDATE sqlite_dbpage SET data = ? WHERE pgno = ?", value.Borrow(page), value.OfInt(number))
		}
	}
	type used struct {
		number, payload int64
		overflow        bool
	}
	var pages []used
	seen := map[int64]bool{}
	// once guards against a page that is both free and in use, for a file that SQLite's own check cannot read.
	once := func(number int64) int64 {
		if seen[number] {
			c.Fail(ErrDamaged)
		}
		seen[number] = true
		return number
	}
	c.Exec("CREATE VIRTUAL TABLE IF NOT EXISTS temp._synql_pages USING dbstat(main)")
	for row := range c.Rows("SELECT pageno, payload, pagetype FROM temp._synql_pages") {
		if pages = append(pages, used{once(row.Int(0)), row.Int(1), row.Text(2) == "overflow"}); row.Text(2) == "corrupted" {
			c.Fail(ErrDamaged)
		}
	}
	for _, p := range pages {
		edit(p.number, func(page []byte) {
			switch {
			case p.overflow:
				clear(page[linkSize+p.payload:])
			case p.number == 1:
				scrubTree(page, headerSize)
			default:
				scrubTree(page, 0)
			}
		})
	}
	for trunk := binary.BigEndian.Uint32(first[firstTrunkAt:]); trunk != 0 && c.err == nil; {
		edit(once(int64(trunk)), func(page []byte) {
			end := 2*linkSize + linkSize*int(binary.BigEndian.Uint32(page[linkSize:]))
			if end > len(page) {
				c.Fail(ErrDamaged)
				return
			}
			for at := 2 * linkSize; at < end; at += linkSize {
				edit(once(int64(binary.BigEndian.Uint32(page[at:]))), func(leaf []byte) { clear(leaf) })
			}
			clear(page[end:])
			trunk = binary.BigEndian.Uint32(page)
		})
	}
}

func (c *Conn) page(number int64) []byte {
	return []byte(c.Value("SELECT data FROM sqlite_dbpage WHERE pgno = ?", value.OfInt(number)).S)
}

// scrubTree clears the gap before the cells of a b-tree's page, and the free blocks between them.
// It leaves the fragments, which have three bytes at most.
func scrubTree(page []byte, header int) {
	const isLeaf = 8
	number := func(at int) int { return int(binary.BigEndian.Uint16(page[at:])) }
	pointers, cells := header+12, number(header+5)
	if page[header]&isLeaf != 0 {
		pointers = header + 8
	}
	if cells == 0 { // it stands for 65,536
		cells = len(page)
	}
	clear(page[pointers+2*number(header+3) : cells])
	for free := number(header + 1); free != 0; free = number(free) {
		clear(page[free+4 : free+number(free+2)])
	}
}

// EmptyLog moves all of a WAL file's log into the file, and cuts it to nothing. It fails with ErrLocked while a reader needs the log.
func (c *Conn) EmptyLog() error {
	busy := false
	err := c.TryRows("PRAGMA wal_checkpoint(TRUNCATE)", nil, func(row Row) bool {
		busy = row.Int(0) != 0
		return true
	})
	if err == nil && busy {
		return ErrLocked
	}
	return err
}
