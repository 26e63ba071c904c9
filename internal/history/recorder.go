package history

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// Recorder hears what an engine and its state change, and makes entries of that.
type Recorder struct {
	e *compute.Engine
	// moved has the tuples whose rows have come or gone, and had those of them that had one at first.
	moved, had *paged.Set[compute.Num]
	born       *paged.Set[compute.Num]
	drafts     map[replicated.WriterID]*draft
}

// draft is one writer's entry so far.
type draft struct {
	bodyWriter
	updated *paged.Set[compute.Num]
	counts  map[int64]*Count
}

// Record starts listening to an engine.
func Record(e *compute.Engine) *Recorder {
	r := &Recorder{e: e}
	r.reset()
	e.Moving, e.State.Replacing = r.moving, r.replacing
	return r
}

func (r *Recorder) reset() {
	r.moved, r.had, r.born, r.drafts = &paged.Set[compute.Num]{}, &paged.Set[compute.Num]{}, &paged.Set[compute.Num]{}, map[replicated.WriterID]*draft{}
}

func (r *Recorder) moving(num compute.Num, placed bool) {
	if r.moved.Add(num) && placed {
		r.had.Add(num)
	}
}

func (r *Recorder) draft(writer replicated.WriterID) *draft {
	d := r.drafts[writer]
	if d == nil {
		d = &draft{updated: &paged.Set[compute.Num]{}, counts: map[int64]*Count{}}
		r.drafts[writer] = d
	}
	return d
}

func (r *Recorder) replacing(t *replicated.Tuple, old *replicated.Cell, cell replicated.Cell) {
	if cell.Name == replicated.Born && old == nil {
		r.born.Add(t.Num)
	}
	if cell.Name <= replicated.FoldedInto || r.born.Has(t.Num) {
		return
	}
	d := r.draft(cell.Writer)
	if old != nil {
		if d.write(step{replaced, t.Num, *old}); old.Value != cell.Value {
			d.updated.Add(t.Num)
		}
		return
	}
	// What only writes down a default, or explains another cell, changes no row.
	if d.write(step{added, t.Num, cell}); cell.Time != 0 && !strings.Contains(r.e.State.Text(cell.Name), "\x00") {
		d.updated.Add(t.Num)
	}
}

func (d *draft) count(table int32) *Count {
	if d.counts[int64(table)] == nil {
		d.counts[int64(table)] = &Count{Table: int64(table)}
	}
	return d.counts[int64(table)]
}

// Close stores what has been heard since the last Close, as an entry like the given one for each writer,
// and returns those. If like has a writer, all rows that came or went are that one's doing.
func (r *Recorder) Close(like Entry) (entries []Entry) {
	if r.moved.Len()+len(r.drafts) == 0 {
		return nil
	}
	defer r.reset()
	for num := range r.moved.All() {
		record := r.e.Record(num)
		if record.Placed == r.had.Has(num) || r.e.Table(int64(record.Table)) == nil {
			r.moved.Delete(num)
			continue
		}
		writer := like.Writer
		if writer == 0 {
			writer, _ = Cause(r.e, num)
		}
		if d := r.draft(writer); record.Placed {
			d.write(step{op: inserted, num: num})
			d.count(record.Table).Inserted++
		} else {
			d.write(step{op: deleted, num: num})
			d.count(record.Table).Deleted++
		}
	}
	lost := map[int64]int{}
	for _, d := range r.drafts {
		for table, count := range d.counts {
			lost[table] += count.Deleted - count.Inserted
		}
	}
	for _, writer := range slices.Sorted(maps.Keys(r.drafts)) {
		d, entry := r.drafts[writer], like
		for num := range d.updated.All() {
			if record := r.e.Record(num); record.Placed && !r.moved.Has(num) && r.e.Table(int64(record.Table)) != nil {
				d.count(record.Table).Updated++
			}
		}
		for _, table := range slices.Sorted(maps.Keys(d.counts)) {
			count := *d.counts[table]
			count.Emptied = like.Kind == Merge && count.Deleted > 0 && r.fewerThan(table, lost[table])
			entry.Tables = append(entry.Tables, count)
		}
		if entry.Writer, entry.Time, entry.Partial = writer, time.Now().UnixMicro(), d.full; len(entry.Tables) > 0 {
			add(r.e.Conn, &entry, d.flush())
			entries = append(entries, entry)
		}
	}
	return entries
}

func (r *Recorder) fewerThan(table int64, rows int) bool {
	return rows > 0 && r.e.Conn.Int(fmt.Sprintf("SELECT count(*) FROM (SELECT 1 FROM main.%s LIMIT ?)", sqlite.Quote(r.e.Table(table).Name)), value.OfInt(int64(rows))) < int64(rows)
}

// Cause returns whose write gave a tuple its fate, and when. A delete has the time 0.
func Cause(e *compute.Engine, num compute.Num) (replicated.WriterID, int64) {
	record := e.Record(num)
	if record.Reason == compute.Orphaned {
		num = record.Root
	}
	tuple := e.State.Load(num)
	if tuple == nil {
		return 0, 0
	}
	if flag := tuple.Cell(replicated.Flag, ""); flag != nil && (tuple.Marked() || record.Shown()) {
		return flag.Writer, 0
	}
	cell := slices.MaxFunc(tuple.Cells, func(a, b replicated.Cell) int { return cmp.Compare(a.Time, b.Time) })
	if born := tuple.Cell(replicated.Born, ""); born != nil && record.Reason == compute.Present {
		cell = *born
	}
	return cell.Writer, cell.Time
}
