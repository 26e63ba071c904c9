package sqlite

import (
	"math"
	"strings"

	"github.com/synql-go/synql/internal/value"
)

// Batch gathers rows for one INSERT. SQLite keeps its place in a table between
// the rows of a statement, and has to seek it again for each new statement.
type Batch struct {
	conn        *Conn
	insert, end string
	one, many   string
	width, rows int
	args        []value.Value
	bytes       int

	rowid   int    // its place in a row
	highest string // the query for the table's, if SQLite may number the rows
}

const (
	batchRows      = 64
	batchBytes     = 1 << 18
	batchArguments = 4096
)

// NewBatch takes a statement up to and including VALUES, the number of values in a row, and what follows the rows.
func (c *Conn) NewBatch(insert string, width int, end string) *Batch {
	b := &Batch{conn: c, insert: insert, end: end, width: width, rows: max(1, min(batchRows, batchArguments/width))}
	b.one = b.statement(1)
	return b
}

func (b *Batch) statement(rows int) string {
	row := " (?" + strings.Repeat(", ?", b.width-1) + ")"
	return b.insert + row + strings.Repeat(","+row, rows-1) + " " + b.end
}

// LetNumber leaves it to SQLite to number the rows that go in turn at the end of the table, since it looks up each rowid
// that it is given. It takes the rowid's place in a row and the query for the highest. No trigger or AUTOINCREMENT may be involved.
func (b *Batch) LetNumber(rowid int, highest string) { b.rowid, b.highest = rowid, highest }

// Add appends a row, and reports whether the batch should now be flushed.
func (b *Batch) Add(row ...value.Value) (full bool) {
	b.args = append(b.args, row...)
	for i := range row {
		b.bytes += len(row[i].S)
	}
	return len(b.args) == b.rows*b.width || b.bytes > batchBytes
}

// Put is Add that flushes a full batch.
func (b *Batch) Put(row ...value.Value) {
	if b.Add(row...) {
		b.Flush()
	}
}

// Flush inserts the rows.
func (b *Batch) Flush() {
	b.conn.Fail(b.FlushBy(func(_ int, insert func() error) error { return insert() }))
}

// FlushBy is Flush in which each row, unless all go in together, is inserted through one. Rows count from 0.
func (b *Batch) FlushBy(one func(row int, insert func() error) error) (err error) {
	if len(b.args) < b.rows*b.width || b.insertAll() != nil {
		for i := 0; i < len(b.args) && err == nil; i += b.width {
			err = one(i/b.width, func() error { return b.conn.Try(b.one, b.args[i:i+b.width]...) })
		}
	}
	clear(b.args)
	b.args, b.bytes = b.args[:0], 0
	return err
}

func (b *Batch) insertAll() error {
	if b.many == "" {
		b.many = b.statement(b.rows)
	}
	if !b.appends() {
		return b.conn.Try(b.many, b.args...)
	}
	mark := func(kind value.Kind) {
		for at := b.width + b.rowid; at < len(b.args); at += b.width {
			b.args[at].Kind = kind
		}
	}
	mark(value.Null)
	defer mark(value.Int)
	return b.conn.Try(b.many, b.args...)
}

// appends reports whether SQLite, given the first rowid, would choose the others.
func (b *Batch) appends() bool {
	first := b.args[b.rowid].N
	if b.highest == "" || first <= 0 || first > math.MaxInt64-batchRows {
		return false
	}
	for row := range b.rows {
		if b.args[row*b.width+b.rowid] != value.OfInt(first+int64(row)) {
			return false
		}
	}
	return b.conn.Int(b.highest) < first
}

// Ahead tells when point reads have turned into a walk, so that a range scan would serve the next ones.
type Ahead struct {
	last   int64
	streak int
}

// AheadRows and AheadBytes bound one such scan.
const (
	AheadRows  = 64
	AheadBytes = 1 << 18
)

// Walking notes a read of key, and reports whether it continues a run.
func (a *Ahead) Walking(key int64) bool {
	if step := key - a.last; step > 0 && step <= 2 {
		a.streak++
	} else if step != 0 {
		a.streak = 0
	}
	a.last = key
	return a.streak >= 3
}
