package replicated

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/value"
)

// ID names a tuple everywhere, and orders tuples by age: 48 bits of
// milliseconds, 48 random bits, and 32 that count within that run.
type ID struct{ Hi, Lo uint64 }

// NewID returns the id of the count-th insert of a run.
func NewID(milliseconds int64, random uint64, count uint32) ID {
	return ID{uint64(milliseconds)<<16 | random>>32&0xffff, random<<32 | uint64(count)}
}

// Random returns 64 bits that no other replica will.
func Random() uint64 {
	var b [8]byte
	_, _ = rand.Read(b[:]) // it never fails
	return binary.BigEndian.Uint64(b[:])
}

// DerivedID returns an id that every replica with the same content arrives at.
func DerivedID(milliseconds int64, content []byte) ID {
	sum := sha256.Sum256(content)
	return ID{uint64(milliseconds)<<16 | uint64(binary.BigEndian.Uint16(sum[:])), binary.BigEndian.Uint64(sum[2:])}
}

// Time returns when the tuple was inserted, in microseconds.
func (id ID) Time() int64 { return int64(id.Hi>>16) * 1000 }

// Compare orders ids, the older first.
func (id ID) Compare(other ID) int {
	return cmp.Or(cmp.Compare(id.Hi, other.Hi), cmp.Compare(id.Lo, other.Lo))
}

// Value returns the id as a cell holds it.
func (id ID) Value() value.Value { return value.OfBlob(string(id.append(make([]byte, 0, 16)))) }

func (id ID) String() string { return hex.EncodeToString(id.append(nil)) }

func (id ID) append(b []byte) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(b, id.Hi), id.Lo)
}

func (id ID) key() paged.Key { return paged.Key{A: int64(id.Hi), B: int64(id.Lo)} }

// IDOf is the inverse of Value.
func IDOf(v value.Value) (ID, bool) {
	r := value.NewReader(v.S)
	return ID{r.Fixed(), r.Fixed()}, v.Kind == value.Blob && len(v.S) == 16
}

// Num stands for an id inside one file. It counts from 1, in order of arrival.
type Num int64

// Name stands for the name of a table or a cell inside one file.
type Name uint32

// The cells that any tuple may have.
const (
	// Born holds the rowid that the row was inserted with.
	Born Name = iota
	// Flag is the causal-length flag. Its stamp's Time is the length, so the larger wins.
	Flag
	// FoldedInto holds the id of the tuple that stands for this one.
	FoldedInto
)

var builtinNames = []string{Born: "\x00born", Flag: "\x00flag", FoldedInto: "\x00folded"}

// Dot is one seal of one writer.
type Dot struct {
	Writer WriterID
	Seal   uint64
}

// Stamp describes a write. Cells share stamps, so one is never changed.
type Stamp struct {
	Time int64 // microseconds by the application's clock
	Dot
	// Seen has the latest write of each other writer that this one knowingly
	// replaces. What loses to it without being covered was concurrent.
	Seen []Dot
}

// Covers reports whether the author of s knew of the write at dot.
func (s *Stamp) Covers(dot Dot) bool {
	covers := func(d Dot) bool { return d.Writer == dot.Writer && d.Seal >= dot.Seal }
	return covers(s.Dot) || slices.ContainsFunc(s.Seen, covers)
}

// Cell is a last-writer-wins register. A plain field is one cell with the
// empty key; a merge type adds cells with other keys.
type Cell struct {
	Name Name
	Key  string
	*Stamp
	Value value.Value
}

// Beats is the merge rule. It is a total order, so merging commutes.
func (c *Cell) Beats(other *Cell) bool {
	if c.Time != other.Time {
		return c.Time > other.Time
	}
	// Only the two branches of a fork can get past the dots.
	return cmp.Or(compareDots(c.Dot, other.Dot), value.Compare(c.Value, other.Value), slices.CompareFunc(c.Seen, other.Seen, compareDots)) > 0
}

func compareDots(a, b Dot) int {
	return cmp.Or(cmp.Compare(a.Writer, b.Writer), cmp.Compare(a.Seal, b.Seal))
}

func compareCells(a, b Cell) int {
	if a.Name != b.Name {
		return cmp.Compare(a.Name, b.Name)
	}
	return strings.Compare(a.Key, b.Key)
}

// Tuple is the replicated form of a row.
type Tuple struct {
	Num   Num
	ID    ID
	Table Name
	Cells []Cell // sorted by name and key

	stamps []Stamp // those that were decoded
	lent   bool    // its memory is a Buffer's, so it must not be kept
}

// search returns where a cell is or belongs.
func (t *Tuple) search(name Name, key string) (int, bool) {
	low, high := 0, len(t.Cells)
	if high == 0 || t.Cells[high-1].Name < name {
		return high, false
	}
	// The columns of a table mostly have names in a row, and one cell each.
	if guess := high - 1 - int(t.Cells[high-1].Name-name); guess >= 0 && t.Cells[guess].Name == name && t.Cells[guess].Key == key {
		return guess, true
	}
	for low < high {
		mid := (low + high) / 2
		if c := &t.Cells[mid]; c.Name < name || c.Name == name && key != "" && c.Key < key {
			low = mid + 1
		} else {
			high = mid
		}
	}
	return low, low < len(t.Cells) && t.Cells[low].Name == name && t.Cells[low].Key == key
}

// Cell returns a cell, or nil. It is valid until the tuple changes.
func (t *Tuple) Cell(name Name, key string) *Cell {
	if i, found := t.search(name, key); found {
		return &t.Cells[i]
	}
	return nil
}

// Field returns the cells of one name.
func (t *Tuple) Field(name Name) []Cell {
	from, _ := t.search(name, "")
	to, _ := t.search(name+1, "")
	return t.Cells[from:to]
}

// Join merges one cell into the tuple, and reports whether it won.
func (t *Tuple) Join(cell Cell) bool {
	i, found := t.search(cell.Name, cell.Key)
	switch {
	case !found && i == len(t.Cells):
		t.Cells = append(t.Cells, cell)
	case !found:
		t.Cells = slices.Insert(t.Cells, i, cell)
	case cell.Beats(&t.Cells[i]):
		t.Cells[i] = cell
	default:
		return false
	}
	return true
}

// Marked reports whether the flag says deleted.
func (t *Tuple) Marked() bool { return t.flag()%2 != 0 }

func (t *Tuple) flag() int64 {
	if flag := t.Cell(Flag, ""); flag != nil {
		return flag.Time
	}
	return 0
}

// Folding returns the stamp of the write that folded the tuple for good, or nil.
func (t *Tuple) Folding() *Stamp {
	if cell := t.Cell(FoldedInto, ""); cell != nil {
		return cell.Stamp
	}
	return nil
}

// SeenBy reports whether the author of a delete knew of every edit of the tuple.
func (t *Tuple) SeenBy(deletion *Stamp) bool {
	return !slices.ContainsFunc(t.Cells, func(c Cell) bool {
		return c.Name != Flag && !IsBackfill(c.Time) && !deletion.Covers(c.Dot)
	})
}

// supersededKey is the part of a flag that a newer version of the row has written.
const supersededKey = "superseded"

// Superseded reports whether the row has a newer version.
func (t *Tuple) Superseded() bool { return t.Cell(Flag, supersededKey) != nil }

// Outlived reports whether an edit wins over the tuple's deletes, where updates
// win: none of them knew of it, and the row has no newer version.
func (t *Tuple) Outlived() bool {
	deletions := t.Field(Flag)
	return !t.Superseded() && slices.ContainsFunc(t.Cells, func(c Cell) bool {
		return c.Name != Flag && !IsBackfill(c.Time) && !slices.ContainsFunc(deletions, func(d Cell) bool { return d.Covers(c.Dot) })
	})
}

// backfillShift turns microseconds into about milliseconds, far below any real time.
const backfillShift = 10

// BackfillTime returns the time for a value that a migration filled in at now.
// It yields to every real edit.
func BackfillTime(now int64) int64 { return now >> backfillShift }

// RealTime is the inverse of BackfillTime, to about a millisecond.
func RealTime(backfill int64) int64 { return backfill << backfillShift }

// IsBackfill reports whether a time came from BackfillTime.
func IsBackfill(time int64) bool { return time < 1<<42 }

// yieldingMark ends the microseconds of a time from Yielding. The journal's times are whole milliseconds, or just after.
const yieldingMark = 777

// Yielding returns the time for a write that comes just after the value it replaces, at time, and so
// yields to every later edit. If it loses to one, that is as meant, and no loss to list.
func Yielding(time int64) int64 { return (time+1000-yieldingMark-1)/1000*1000 + yieldingMark }

// yieldsTo reports whether a cell was written to give way to another: by Yielding, or as a default at the time 0.
func (c *Cell) yieldsTo(other *Cell) bool {
	return (c.Time == 0 || c.Time%1000 == yieldingMark && !IsBackfill(c.Time)) && other.Time > c.Time
}

// Migrated reports whether a cell's time is one that comes just after another's, and is not from the journal.
func (c *Cell) Migrated() bool { return c.Time%1000 > 1 }
