package compute

import (
	"encoding/binary"
	"slices"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// Place is where a row's author put it when it saved a list in a new order of ids. Replicas may
// number their rows differently, so it is told by the row before. It decides only local ids.
type Place struct {
	// Rowid is the id that the author gave it.
	Rowid int64
	// After is the row before it, and Gap by how much its id was lower. Both are zero for a table's first row.
	After replicated.ID
	Gap   int64
}

// The cell has a key, so that it is no field.
const placeName, placeKey = "\x00place", "."

// Orderable reports whether the table's ids can follow another replica's order, as nothing replicated holds them.
func (t *Table) Orderable() bool { return t.Numbered() && len(t.Referrers) == 0 && !t.Gone }

// PlaceCell returns the cell that has a tuple's place, or nil.
func (e *Engine) PlaceCell(tuple *replicated.Tuple) *replicated.Cell {
	if name, known := e.State.KnownName(placeName); known && tuple != nil {
		return tuple.Cell(name, placeKey)
	}
	return nil
}

// SetPlace writes a tuple's place, at a time from [replicated.BackfillTime].
func (e *Engine) SetPlace(tuple *replicated.Tuple, p Place, time int64) {
	data := binary.AppendVarint(binary.AppendVarint(nil, p.Rowid), p.Gap)
	if p.Gap != 0 {
		data = append(data, p.After.Value().S...)
	}
	e.State.Set(tuple, e.State.Name(placeName), placeKey, value.OfBlob(string(data)), time)
	e.State.Put(tuple)
}

func readPlace(cell *replicated.Cell) (p Place, ok bool) {
	r := value.NewReader(cell.Value.S)
	if p.Rowid, p.Gap = r.Int(), r.Int(); p.Gap != 0 {
		p.After = replicated.ID{Hi: r.Fixed(), Lo: r.Fixed()}
	}
	return p, r.Err() == nil
}

// NotePlace has Apply move a row if a merge has changed its place.
func (e *Engine) NotePlace(tuple, former *replicated.Tuple) {
	if now, before := e.PlaceCell(tuple), e.PlaceCell(former); now != nil && (before == nil || before.Time != now.Time || before.Value != now.Value) {
		e.replaced.Add(tuple.Num)
	}
}

// movable reports whether a table's rows can leave and come back under other ids, with no harm to a local table.
func (a *applier) movable(t *Table) bool {
	return t.Orderable() && len(a.localRefsTo(t)) == 0 && !slices.ContainsFunc(a.Model.Locals(a.Conn).Effects, func(effect schema.LocalEffect) bool {
		return schema.Fold(effect.Table) == schema.Fold(t.Name) && (effect.Acts || effect.Obstacle != "")
	})
}

// follow returns the id for a row that has a place. The rows before it have theirs.
func (n *numberer) follow(num Num, p Place) int64 {
	floor, choices := n.lastPlaced, []int64{p.Rowid}
	if p.Gap == 0 {
		floor = noRowid
		if lowest, found := n.table.First(); found && lowest < p.Rowid { // rows are numbered lower here
			choices = slices.Collect(n.freed.All())
			slices.Sort(choices)
		}
	} else if before := n.Record(n.State.Find(p.After)); before.Placed && int64(before.Table) == n.table.Num {
		floor, choices[0] = before.Handle, before.Handle+p.Gap
	}
	if r := n.Record(num); r.Remembered {
		choices = append(choices, r.Handle)
	}
	at := slices.IndexFunc(choices, func(id int64) bool { return id > floor && (n.unused(id) || n.freed.Has(id) && n.free(id)) })
	if at < 0 {
		n.lastPlaced = n.next()
	} else {
		n.lastPlaced = choices[at]
	}
	return n.lastPlaced
}

func (a *Access) idWhere(function, condition string, args ...value.Value) (id int64, found bool) {
	v := a.conn.Value("SELECT "+function+"("+a.key[0]+") FROM "+a.table+condition, args...)
	return v.N, !v.IsNull()
}

// First returns the lowest rowid.
func (a *Access) First() (id int64, found bool) { return a.idWhere("min", "") }

// Before returns the highest rowid below one.
func (a *Access) Before(rowid int64) (id int64, found bool) {
	return a.idWhere("max", " WHERE "+a.key[0]+" < ?", value.OfInt(rowid))
}

// HasMoreBetween reports whether more than so many rows have rowids in a range.
func (a *Access) HasMoreBetween(low, high int64, count int) bool {
	return a.conn.Int("SELECT 1 FROM "+a.table+" WHERE "+a.key[0]+" BETWEEN ? AND ? LIMIT 1 OFFSET ?",
		value.OfInt(low), value.OfInt(high), value.OfInt(int64(count))) == 1
}
