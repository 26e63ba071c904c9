package triggers

import (
	"math"

	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// Row is all that the journal says of one row. A handle is a row's key in its
// table, as one integer. Times are in microseconds.
type Row struct {
	// From is the row's handle at the last seal, if Existed. A row that an insert
	// seems to replace has one too: only the state knows if anything was there.
	From int64
	// At is the row's handle now, unless it is Deleted.
	At int64
	// ID is set if the row was inserted.
	ID replicated.ID
	// Time and Random are those of the last insert or update.
	Time   int64
	Random uint64
	// Set has a bit for each marker that has fired. An insert sets all.
	Set uint64

	sets   int32 // the last of its sets, from 1
	window int32 // its delete, from 1
	// Entry is that of its last insert.
	Entry int32
	// Writes counts inserts and updates, up to 255.
	Writes           uint8
	Existed, Deleted bool
	// Migrated is the mark of an insert that a migration made, or 0.
	Migrated uint8
}

// Sets reports whether a statement has set a column of the row.
func (r *Row) Sets(column int) bool { return r.Set&(1<<(column%Markers)) != 0 }

// set is the latest time that some of a row's columns were written.
type set struct {
	markers uint64
	time    int64
	entry   int32
	earlier int32
}

// Window is the entries between which a row was being deleted. A cascade's entries lie inside.
type Window struct {
	Open, Close int32
	ms          int64 // when, or 0 if that was not noted
}

// together is by how many milliseconds two deletes can be apart, and still be one action of the user's.
const together = 60_000

// Near reports whether two deletes may have been one action.
func (w Window) Near(other Window) bool {
	return w.ms == 0 || other.ms == 0 || max(w.ms-other.ms, other.ms-w.ms) <= together
}

// Holds reports whether an entry lies inside the window.
func (w Window) Holds(entry int32) bool { return w.Open < entry && entry < w.Close }

// Table is the journal of one table, row by row in order of first mention.
type Table struct {
	Rows paged.List[Row]

	live    index // the row at each handle
	sets    paged.List[set]
	windows []Window
	opened  map[int64]int32
}

// Find returns the row that has a handle now, or nil, and whether the journal knows the handle.
func (t *Table) Find(handle int64) (row *Row, known bool) {
	switch i := t.live.get(handle); {
	case i == 0:
		return nil, false
	case t.Rows.At(int(i-1)).Deleted || t.Rows.At(int(i-1)).At != handle:
		return nil, true
	default:
		return t.Rows.At(int(i - 1)), true
	}
}

// Add appends a row that the journal missed.
func (t *Table) Add(row Row) *Row {
	added := t.Rows.Add(row)
	if !row.Deleted {
		t.live.put(row.At, int32(t.Rows.Len()))
	}
	return added
}

// Written returns when a column of a row was last set and by which entry, or zeros.
func (t *Table) Written(row *Row, column int) (time int64, entry int32) {
	bit := uint64(1) << (column % Markers)
	for i := row.sets; i != 0; i = t.sets.At(int(i - 1)).earlier {
		if s := t.sets.At(int(i - 1)); s.markers&bit != 0 {
			return s.time, s.entry
		}
	}
	if row.Set&bit != 0 { // by an insert, and nothing since
		return row.Time, 0
	}
	return 0, 0
}

// Deletion returns when a row was deleted, or an empty window if no trigger saw it.
func (t *Table) Deletion(row *Row) Window {
	if row.window == 0 {
		return Window{}
	}
	return t.windows[row.window-1]
}

func (t *Table) touch(handle int64) *Row {
	row, known := t.Find(handle)
	if row == nil {
		row = t.Add(Row{From: handle, At: handle, Existed: !known})
	}
	return row
}

// write records a set. A row's sets never share a marker, so there are at most Markers of them.
func (t *Table) write(row *Row, markers uint64, time int64, entry int32) {
	spare := int32(0)
	for link := &row.sets; *link != 0; {
		s := t.sets.At(int(*link - 1))
		if s.markers &^= markers; s.markers == 0 {
			spare, *link = *link, s.earlier
		} else {
			link = &s.earlier
		}
	}
	if spare == 0 {
		t.sets.Add(set{})
		spare = int32(t.sets.Len())
	}
	*t.sets.At(int(spare - 1)) = set{markers, time, entry, row.sets}
	row.sets, row.Set = spare, row.Set|markers
}

// keepInsert remembers the time of a row's insert before an update takes its place in Time.
func (t *Table) keepInsert(row *Row) {
	if row.sets == 0 && row.Set != 0 {
		t.write(row, row.Set, row.Time, 0)
	}
}

// index maps handles to rows, 16 to a page.
type index struct {
	pages  map[int64]*[16]int32
	number int64
	last   *[16]int32
}

func (x *index) page(handle int64) *[16]int32 {
	if x.last == nil || x.number != handle>>4 {
		x.number, x.last = handle>>4, x.pages[handle>>4]
	}
	return x.last
}

func (x *index) get(handle int64) int32 {
	if page := x.page(handle); page != nil {
		return page[handle&15]
	}
	return 0
}

func (x *index) put(handle int64, row int32) {
	if x.page(handle) == nil {
		if x.pages == nil {
			x.pages = map[int64]*[16]int32{}
		}
		x.last = new([16]int32)
		x.pages[handle>>4] = x.last
	}
	x.last[handle&15] = row
}

// Journal is the application's writes since the last seal, by table number.
type Journal map[int64]*Table

// Table returns a table's part, which may be empty.
func (j Journal) Table(num int64) *Table {
	if j[num] == nil {
		j[num] = &Table{opened: map[int64]int32{}}
	}
	return j[num]
}

// Read folds the journal. handle turns a table's key into a handle, or refuses the table.
func Read(conn *sqlite.Conn, handle func(table int64, key []value.Value) (int64, bool)) Journal {
	var (
		journal = Journal{}
		key     []value.Value
		left    int64
		entry   int32
		run     run
		table   *Table
		lastNum int64
		markers uint64 // that have fired for the next update
	)
	for e := range conn.NewWalk("_synql_journal", "rowid", []string{"op", "key", "time", "random"}).Rows(math.MinInt64, math.MaxInt64) {
		code := e.Int(0)
		num, op := code/opsPerTable, int(code%opsPerTable)
		if op < Markers {
			markers |= 1 << (op & (Markers - 1))
			continue
		}
		if key = append(key, e.Value(1)); op == opKeyPart {
			continue
		}
		at, ok := handle(num, key)
		fired := markers
		if key, markers = key[:0], 0; !ok {
			continue
		}
		if table == nil || num != lastNum {
			table, lastNum = journal.Table(num), num
		}
		entry++
		switch op {
		case opLeave:
			left = at
		case opArrive:
			table.move(left, at)
		case opDeleting:
			table.opened[at] = entry
		case opDelete:
			table.delete(at, entry, e.Float(2))
		case opInsert:
			ms, how := readTime(e.Float(2))
			row, random := table.touch(at), uint64(e.Int(3))
			row.Migrated, row.Entry = uint8(how), entry
			if id := run.next(ms, random); row.ID == (replicated.ID{}) {
				row.ID = id
			}
			row.Set, row.sets = math.MaxUint64, 0
			row.wrote(ms, random)
		case opUpdate:
			row := table.touch(at)
			ms, how := readTime(e.Float(2))
			table.keepInsert(row)
			if how != 0 {
				table.migrate(row, fired, how, entry)
			} else if row.wrote(ms, uint64(e.Int(3))); fired != 0 {
				// Just after an insert of the same millisecond, which a backup may hold alone.
				table.write(row, fired, row.Time+1, entry)
			}
		}
	}
	return journal
}

func (r *Row) wrote(ms int64, random uint64) {
	r.Time, r.Random, r.Writes = ms*1000, random, max(r.Writes, r.Writes+1)
}

func (t *Table) move(from, to int64) {
	t.touch(to).Deleted = true // whatever was there has been replaced
	t.touch(from).At = to
	t.live.put(to, t.live.get(from))
}

func (t *Table) delete(at int64, entry int32, day float64) {
	window := Window{Open: entry, Close: entry}
	if day != 0 {
		window.ms = milliseconds(day)
	}
	if open, ok := t.opened[at]; ok {
		window.Open = open
		delete(t.opened, at)
	}
	t.windows = append(t.windows, window)
	row := t.touch(at)
	row.Deleted, row.window = true, int32(len(t.windows))
}

// earliest keeps a clock that was never set above the times of backfills.
const earliest = 1 << 33

// milliseconds converts a Julian day to Unix time.
func milliseconds(day float64) int64 {
	return max(earliest, int64(math.Round((day-2440587.5)*86_400_000)))
}

// run numbers the inserts of one millisecond. They share the first one's
// random number, which keeps their ids in order and close together.
type run struct {
	ms     int64
	random uint64
	count  uint32
}

func (r *run) next(ms int64, random uint64) replicated.ID {
	if r.count++; ms != r.ms {
		*r = run{ms: ms, random: random}
	}
	return replicated.NewID(r.ms, r.random, r.count)
}

// Revive takes back the delete of a row that turns out to be in its table.
func (t *Table) Revive(i int) {
	t.Rows.At(i).Deleted = false
	t.live.put(t.Rows.At(i).At, int32(i+1))
}
