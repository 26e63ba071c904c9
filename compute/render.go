package compute

import (
	"encoding/binary"
	"slices"
	"strconv"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// view renders tuples as they stand just before a stage.
type view struct {
	*Engine
	stage stage
	fate  func(Num) Fate
}

// A rendered row holds these two beside SQLite's kinds, so that it does not
// depend on how rows are numbered here. In both, S is the storage class that
// the column shows, as one byte, then the number of the table that has the id.
const (
	localID  value.Kind = 5 + iota // N is a tuple
	dangling                       // N is an id that no row had where it was written
)

func idValue(kind value.Kind, n int64, class value.Kind, table int64) value.Value {
	if class != value.Text && class != value.Real {
		class = value.Int
	}
	if kind == localID {
		return value.Value{Kind: kind, N: n, S: "\x00\x01\x02\x03"[class : class+1]}
	}
	return value.Value{Kind: kind, N: n, S: string(rune(class)) + strconv.FormatInt(table, 10)}
}

// AppendRendered appends the same bytes for rendered values that are the same.
func AppendRendered(b []byte, v value.Value) []byte {
	if v.Kind >= localID {
		return binary.AppendVarint(append(b, 0xff, byte(v.Kind)), v.N)
	}
	return value.Append(b, v)
}

func (e *Engine) final() view {
	return view{e, finally, func(num Num) Fate { return e.Record(num).Fate }}
}

// follow returns the tuple that stands for a target, and whether it is there.
func (v view) follow(num Num) (Num, bool) {
	fate := v.fate(num)
	present := !fate.absentBefore(v.stage)
	for fate.Into != 0 && fate.foldedAt < v.stage {
		num = fate.Into
		fate = v.fate(num)
	}
	return num, present
}

// Resolve returns the tuple that stood for a target at the last compute, and whether it was there.
func (e *Engine) Resolve(num Num) (Num, bool) { return e.final().follow(num) }

func (v view) row(t *Table, tuple *replicated.Tuple, row []value.Value) []value.Value {
	row = slices.Grow(row[:0], len(t.Columns))[:len(t.Columns)]
	for i, bare := range t.bare {
		if bare.kind != value.Null {
			if cell := tuple.Cell(bare.name, ""); cell != nil && cell.Value.Kind == bare.kind {
				row[i] = cell.Value
				continue
			}
		}
		row[i] = v.column(t, tuple, i)
	}
	return row
}

// bareField is the cell of a column that shows a value of one class just as it is. Most do.
type bareField struct {
	name replicated.Name
	kind value.Kind // Null for any other column
}

func (t *Table) bareField(column int) bareField {
	c := t.Columns[column]
	if t.IsLocalID(column) || c.Generated != "" || len(c.Sources) > 0 || t.Types[column] != nil || len(t.Fields[column]) != 1 ||
		slices.ContainsFunc(t.Refs, func(r *schema.Ref) bool { return slices.Contains(r.Columns, column) }) {
		return bareField{}
	}
	return bareField{t.Fields[column][0], classOf(c.Affinity)}
}

func classOf(affinity schema.Affinity) value.Kind {
	return [...]value.Kind{value.Blob, value.Text, value.Int, value.Real}[affinity]
}

// column renders a stored column. A generated one is NULL until the row is probed.
func (v view) column(t *Table, tuple *replicated.Tuple, column int) value.Value {
	c := t.Columns[column]
	switch {
	case t.IsLocalID(column):
		return idValue(localID, int64(tuple.Num), value.Int, 0)
	case c.Generated != "":
		return value.Value{}
	}
	own := v.Field(t, tuple, column)
	for _, r := range t.Refs {
		if r.Kind == schema.Clearing && slices.Contains(r.Columns, column) {
			if target := v.Target(t, tuple, r); target != 0 && v.fate(target).absentBefore(v.stage) {
				return value.Value{}
			}
		}
	}
	for _, source := range c.Sources {
		if target := v.Target(t, tuple, source.Ref); target != 0 {
			target, _ = v.follow(target)
			if source.Parent.IsLocalID(source.ParentColumn) {
				return idValue(localID, int64(target), own.Kind, 0)
			}
			if parent, table := v.Load(target); table != nil && table.Table == source.Parent {
				return v.Follow(own, v.column(table, parent, source.ParentColumn), c, source)
			}
		}
	}
	for _, source := range c.Sources {
		if source.ToLocalID() && v.Applies(source.Ref, func(i int) value.Value { return v.Field(t, tuple, i) }) {
			if id, ok := v.AsID(own); ok {
				return idValue(dangling, id, own.Kind, source.Parent.Num)
			}
		}
	}
	return own
}

// Follow returns what a referring column shows: its own bytes for as long as
// they find the parent, and else the parent's.
func (e *Engine) Follow(own, parents value.Value, c *schema.Column, source schema.Source) value.Value {
	switch {
	case parents.Kind == localID:
		return idValue(localID, parents.N, own.Kind, 0)
	case parents.Kind == dangling:
		return parents
	case e.finds(own, parents, source.Parent.Columns[source.ParentColumn]):
		return own
	default:
		return e.Conform(parents, c.Affinity)
	}
}

// finds reports whether SQLite would match a child's value with a parent's.
func (e *Engine) finds(own, parents value.Value, parent *schema.Column) bool {
	if own == parents || own.Kind >= localID || parents.Kind >= localID {
		return own.Kind == parents.Kind && own.N == parents.N
	}
	return string(e.appendTerm(nil, e.Conform(own, parent.Affinity), parent.Collation)) ==
		string(e.appendTerm(nil, parents, parent.Collation))
}

// standInOffset moves a dangling id out of the way of the row that has that id
// here. The result is negative, and exact as a JavaScript number.
const standInOffset = 1 << 52

func standIn(id int64) int64 {
	if -standInOffset/2 < id && id < standInOffset/2 {
		return id - standInOffset
	}
	return ^id
}

// Meant undoes the stand-in of a dangling id, which the application may have copied.
func Meant(v value.Value) value.Value {
	if id := v.N + standInOffset; v.Kind == value.Int && -standInOffset/2 < id && id < standInOffset/2 {
		return value.OfInt(id)
	}
	return v
}

func danglingTable(v value.Value) int64 {
	table, _ := strconv.ParseInt(v.S[1:], 10, 64) // idValue wrote it
	return table
}

// display turns a rendered value into the one for the table.
func (e *Engine) display(v value.Value) value.Value {
	id := v.N
	switch v.Kind {
	case localID:
		id = e.Record(Num(v.N)).Handle
	case dangling:
		if e.rows.Get(danglingTable(v), id) != 0 {
			id = standIn(id)
		}
	default:
		return v
	}
	switch value.Kind(v.S[0]) {
	case value.Text:
		return value.OfText(strconv.FormatInt(id, 10))
	case value.Real:
		return value.OfReal(float64(id))
	default:
		return value.OfInt(id)
	}
}

// shows reports whether a value in the table is right for a rendered one.
func (e *Engine) shows(have, want value.Value) bool {
	if want.Kind < localID {
		return have == want
	}
	id, ok := e.AsID(have)
	if want.Kind == localID {
		return ok && id == e.Record(Num(want.N)).Handle
	}
	return ok && (id == want.N || id == standIn(want.N)) && e.rows.Get(danglingTable(want), id) == 0
}

// Display returns a tuple's row as its table has it, or would if it were shown.
// An id that was never given out here is NULL.
func (e *Engine) Display(t *Table, tuple *replicated.Tuple) []value.Value {
	row := e.final().judge(t, tuple, &Verdict{}).Row
	for i, v := range row {
		if row[i] = e.display(v); v.Kind == localID && !e.Record(Num(v.N)).Remembered {
			row[i] = value.Value{}
		}
	}
	return row
}

// Rendered is the inverse of display: it takes the local ids out of one of the application's rows.
func (e *Engine) Rendered(t *Table, row []value.Value) []value.Value {
	rendered := slices.Clone(row)
	for i, c := range t.Columns {
		for _, source := range c.Sources {
			root := source.Parent.Columns[source.ParentColumn].Root
			id, ok := e.AsID(row[i])
			if root == nil || !ok || !e.Applies(source.Ref, func(i int) value.Value { return row[i] }) {
				continue
			}
			if num := e.rows.Get(root.Num, id); num != 0 {
				rendered[i] = idValue(localID, int64(num), row[i].Kind, 0)
			} else {
				rendered[i] = idValue(dangling, Meant(value.OfInt(id)).N, row[i].Kind, root.Num)
			}
			break
		}
	}
	return rendered
}
