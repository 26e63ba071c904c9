package sqlite

import (
	"strings"

	"github.com/synql-go/synql/internal/value"
)

// Batch gathers rows for one INSERT. SQLite keeps its place in a table between
// the rows of a statement, and has to seek it again for each new statement.
type Batch struct {
	conn        *Conn
	one, many   string
	width, rows int
	args        []value.Value
	bytes       int
}

const (
	batchRows      = 32
	batchBytes     = 1 << 18
	batchArguments = 4096
)

// NewBatch takes a statement up to and including VALUES, and the number of values in a row.
func (c *Conn) NewBatch(insert string, width int) *Batch {
	row := " (?" + strings.Repeat(", ?", width-1) + ")"
	rows := max(1, min(batchRows, batchArguments/width))
	return &Batch{conn: c, one: insert + row, many: insert + row + strings.Repeat(","+row, rows-1), width: width, rows: rows}
}

// Add appends a row, and reports whether the batch should now be flushed.
func (b *Batch) Add(row ...value.Value) (full bool) {
	b.args = append(b.args, row...)
	for i := range row {
		b.bytes += len(row[i].S)
	}
	return len(b.args) == b.rows*b.width || b.bytes > batchBytes
}

// Flush inserts the rows.
func (b *Batch) Flush() error {
	return b.FlushBy(func(_ int, insert func() error) error { return insert() })
}

// FlushBy is Flush in which each row, unless all go in together, is inserted through one. Rows count from 0.
func (b *Batch) FlushBy(one func(row int, insert func() error) error) (err error) {
	if len(b.args) < b.rows*b.width || b.conn.Try(b.many, b.args...) != nil {
		for i := 0; i < len(b.args) && err == nil; i += b.width {
			err = one(i/b.width, func() error { return b.conn.Try(b.one, b.args[i:i+b.width]...) })
		}
	}
	clear(b.args)
	b.args, b.bytes = b.args[:0], 0
	return err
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
