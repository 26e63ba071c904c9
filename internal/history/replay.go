package history

import (
	"fmt"
	"slices"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// Change is an entry with its rows.
type Change struct {
	Entry
	e *compute.Engine

	nums              *paged.Set[compute.Num]
	inserted, deleted *paged.Set[compute.Num]
	own, later        map[compute.Num][]step  // the cells that it and the later entries replaced, the newest first
	movedSince        *paged.Set[compute.Num] // by a later entry
}

// Find reads the entry with an id, or the latest for 0.
func Find(e *compute.Engine, id int64) (*Change, error) {
	var since []Entry
	for entry := range Entries(e.Conn, id-1) {
		if since = append(since, entry); id == 0 {
			break
		}
	}
	switch {
	case len(since) == 0 && id == 0:
		return nil, fmt.Errorf("%w: it is empty", ErrNoSuchChange)
	case len(since) == 0 || id != 0 && since[len(since)-1].ID != id:
		return nil, fmt.Errorf("%w: %d; the log lists the ids that it still has", ErrNoSuchChange, id)
	}
	c := &Change{
		Entry: since[len(since)-1], e: e, nums: &paged.Set[compute.Num]{}, inserted: &paged.Set[compute.Num]{}, deleted: &paged.Set[compute.Num]{},
		own: map[compute.Num][]step{}, later: map[compute.Num][]step{}, movedSince: &paged.Set[compute.Num]{},
	}
	for s := range steps(e.Conn, c.ID) {
		switch c.nums.Add(s.num); s.op {
		case inserted:
			c.inserted.Add(s.num)
		case deleted:
			c.deleted.Add(s.num)
		default:
			c.own[s.num] = slices.Insert(c.own[s.num], 0, s)
		}
	}
	for _, entry := range slices.Backward(since[:len(since)-1]) {
		c.Partial = c.Partial || entry.Partial
		for s := range steps(e.Conn, entry.ID) {
			switch {
			case !c.nums.Has(s.num):
			case s.op < added:
				c.movedSince.Add(s.num)
			default:
				c.later[s.num] = slices.Insert(c.later[s.num], 0, s)
			}
		}
	}
	return c, e.Conn.Err()
}

// rewound returns a copy of a tuple with replaced cells put back.
func rewound(tuple *replicated.Tuple, steps []step) *replicated.Tuple {
	earlier := &replicated.Tuple{Num: tuple.Num, ID: tuple.ID, Table: tuple.Table, Cells: slices.Clone(tuple.Cells)}
	for _, s := range steps {
		earlier.Cells = slices.DeleteFunc(earlier.Cells, func(c replicated.Cell) bool { return c.Name == s.cell.Name && c.Key == s.cell.Key })
		if s.op == replaced {
			earlier.Join(s.cell)
		}
	}
	return earlier
}

// versions returns a tuple as it is now, and as it was after and before the change. The table is nil if it has been forgotten.
func (c *Change) versions(num compute.Num) (t *compute.Table, now, after, before *replicated.Tuple) {
	if now, t = c.e.Load(num); t == nil {
		return nil, nil, nil, nil
	}
	after = rewound(now, c.later[num])
	return t, now, after, rewound(after, c.own[num])
}

// Row is one row of a change. Before is nil for an insert, and After for a delete.
type Row struct {
	Table         *compute.Table
	Before, After []value.Value
	// Why says why an undo leaves it alone.
	Why string
}

func (c *Change) row(num compute.Num) (row Row, ok bool) {
	t, _, after, before := c.versions(num)
	if row.Table = t; t == nil {
		return row, false
	}
	if !c.inserted.Has(num) {
		row.Before = c.e.Display(t, before)
	}
	if !c.deleted.Has(num) {
		row.After = c.e.Display(t, after)
	}
	return row, !slices.Equal(row.Before, row.After)
}

// Rows returns the first limit rows of one table, or of all for nil, and whether some have been forgotten since.
func (c *Change) Rows(only *compute.Table, limit int) (rows []Row, forgotten bool) {
	for num := range c.nums.All() {
		if only != nil && int64(c.e.Record(num).Table) != only.Num {
			continue
		}
		row, ok := c.row(num)
		if forgotten = forgotten || row.Table == nil; ok {
			if rows = append(rows, row); len(rows) == limit {
				break
			}
		}
	}
	return rows, forgotten
}
