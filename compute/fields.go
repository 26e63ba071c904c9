package compute

import (
	"crypto/sha512"
	"encoding/binary"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/replicated/mergetype"
)

// Newest returns the plain cell of a field, which may have come under several names.
func Newest(tuple *replicated.Tuple, names []replicated.Name) (newest *replicated.Cell) {
	for _, name := range names {
		if cell := tuple.Cell(name, ""); cell != nil && (newest == nil || cell.Beats(newest)) {
			newest = cell
		}
	}
	return newest
}

// Field returns a stored column's value as the tuple has it, before references
// are followed, and as this replica's column would store it.
func (e *Engine) Field(t *Table, tuple *replicated.Tuple, column int) value.Value {
	var v value.Value
	if merge := t.Types[column]; merge != nil {
		v = merge.Render(e.Parts(t, tuple, column))
	} else if cell := Newest(tuple, t.Fields[column]); cell != nil {
		v = cell.Value
	} else {
		v = e.Default(t, tuple, column)
	}
	return e.Conform(v, t.Columns[column].Affinity)
}

// Parts returns the cells of a column that has a merge type.
func (e *Engine) Parts(t *Table, tuple *replicated.Tuple, column int) []mergetype.Part {
	names := t.Fields[column]
	cells := tuple.Field(names[0])
	if len(names) > 1 {
		var all replicated.Tuple
		for _, name := range names {
			for _, cell := range tuple.Field(name) {
				cell.Name = 0
				all.Join(cell)
			}
		}
		cells = all.Cells
	}
	parts := make([]mergetype.Part, 0, len(cells)+1)
	if (len(cells) == 0 || cells[0].Key != "") && (!t.KeyIdentity || t.Columns[column].Added) {
		parts = append(parts, mergetype.Part{Value: e.Default(t, tuple, column)})
	}
	for _, c := range cells {
		parts = append(parts, mergetype.Part{Key: c.Key, Value: c.Value, Time: c.Time, Writer: uint64(c.Writer)})
	}
	return parts
}

type fixedDefault struct {
	known bool
	query string // set if the value depends on the tuple
	value value.Value
}

// Default returns what a column shows for a tuple made under a schema without it.
func (e *Engine) Default(t *Table, tuple *replicated.Tuple, column int) value.Value {
	if column == t.Alias {
		if born := tuple.Cell(replicated.Born, ""); born != nil {
			return born.Value
		}
	}
	d := &t.defaults[column]
	if !d.known && t.Columns[column].Default != "" {
		expr, varies := t.Columns[column].FixedDefault()
		if d.known = true; varies {
			d.query = "SELECT (" + expr + "), ?3"
		} else {
			d.value = e.evaluate("SELECT (" + expr + ")")
		}
	}
	if d.query == "" {
		return d.value
	}
	chance := sha512.Sum512([]byte(tuple.ID.String() + t.ColumnWires[column]))
	return e.evaluate(d.query, value.OfText(time.UnixMicro(tuple.ID.Time()).UTC().Format("2006-01-02 15:04:05.000")),
		value.OfInt(int64(binary.BigEndian.Uint64(chance[56:]))), value.OfBlob(string(chance[:])))
}

// evaluate gives NULL for an expression that fails, as one that calls the application's own function does.
func (e *Engine) evaluate(query string, args ...value.Value) (v value.Value) {
	err := e.Conn.TryRows(query, args, func(row sqlite.Row) bool {
		v = row.Value(0)
		return false
	})
	if !errors.Is(err, sqlite.ErrSQL) {
		e.Conn.Fail(err)
	}
	return v
}

// Conform returns v as a column of an affinity stores it.
func (e *Engine) Conform(v value.Value, affinity schema.Affinity) value.Value {
	switch {
	case affinity == schema.NoAffinity:
		return v
	case v.Kind == value.Int && affinity == schema.TextAffinity:
		return value.OfText(strconv.FormatInt(v.N, 10))
	case v.Kind == value.Int && affinity == schema.RealAffinity:
		return value.OfReal(v.Float())
	case v.Kind == value.Real && affinity != schema.RealAffinity:
		if _, whole := v.Whole(); !whole && affinity == schema.NumericAffinity {
			return v
		}
	case v.Kind != value.Text || affinity == schema.TextAffinity || !mayBeNumber(v.S):
		return v
	}
	// The rest is rare, and has corners that only SQLite knows.
	e.Conn.Exec("REPLACE INTO temp._synql_affinity (rowid, t, n, r) VALUES (1, ?1, ?1, ?1)", v)
	return e.Conn.Value("SELECT " + [...]string{"", "t", "n", "r"}[affinity] + " FROM temp._synql_affinity")
}

func mayBeNumber(text string) bool {
	text, _, _ = strings.Cut(text, "\x00")
	text = strings.TrimSpace(text)
	if strings.Trim(text, "0123456789+-.eE") != "" {
		return false
	}
	_, err := strconv.ParseFloat(text, 64)
	return !errors.Is(err, strconv.ErrSyntax)
}

// AsID returns the rowid that a value would find.
func (e *Engine) AsID(v value.Value) (int64, bool) {
	if v.Kind == value.Text {
		v = e.Conform(v, schema.NumericAffinity)
	}
	return v.Whole()
}

// Applies reports whether a row meets a reference's condition.
func (e *Engine) Applies(r *schema.Ref, condition func(column int) value.Value) bool {
	if r.When < 0 {
		return true
	}
	v := e.Conform(condition(r.When), schema.TextAffinity)
	return v.Kind == value.Text && v.S == r.Is
}

// nowhere is the target of a reference that names a tuple of the wrong table.
const nowhere Num = -1

// Target returns the tuple that a reference names, or 0 if it is NULL or dangling.
func (e *Engine) Target(t *Table, tuple *replicated.Tuple, r *schema.Ref) Num {
	cell := e.TargetCell(t, tuple, r)
	if cell == nil || !e.Applies(r, func(column int) value.Value { return e.Field(t, tuple, column) }) {
		return 0
	}
	id, ok := replicated.IDOf(cell.Value)
	if !ok {
		return 0
	}
	return e.within(r.Parent, id)
}

// TargetCell returns the cell of a reference, unless its columns have been
// written since: set to NULL, or by a replica that does not know the reference.
func (e *Engine) TargetCell(t *Table, tuple *replicated.Tuple, r *schema.Ref) *replicated.Cell {
	cell := Newest(tuple, t.RefFields[r.Num])
	for _, column := range r.Uses {
		if plain := Newest(tuple, t.Fields[column]); cell != nil && plain != nil &&
			(plain.Time > cell.Time || plain.Value.IsNull() && t.Columns[r.Columns[0]].Generated == "") {
			return nil
		}
	}
	return cell
}

func (e *Engine) within(table *schema.Table, id replicated.ID) Num {
	num := e.State.Number(id)
	if other := e.Record(num).Table; other != 0 && int64(other) != table.Num {
		return nowhere
	}
	return num
}

// foldedInto returns the tuple that the replicated field of that name holds, or 0.
func (e *Engine) foldedInto(t *Table, tuple *replicated.Tuple) Num {
	if cell := tuple.Cell(replicated.FoldedInto, ""); cell != nil && t.linked() {
		// Folding only into the older leaves no way to a cycle.
		if id, ok := replicated.IDOf(cell.Value); ok && id.Compare(tuple.ID) < 0 {
			return e.within(t.Table, id)
		}
	}
	return 0
}

// Edge is a reference to a tuple.
type Edge struct {
	To   Num
	Kind schema.RefKind
}

// Hard reports whether the source cannot be shown without the target.
func (edge Edge) Hard() bool { return edge.Kind != schema.Clearing }

// Edges returns a tuple's references. A tuple that has been folded for good has
// one: it comes and goes with its winner, and passes a restoration on to it.
func (e *Engine) Edges(t *Table, tuple *replicated.Tuple) (edges []Edge) {
	if into := e.foldedInto(t, tuple); into != 0 {
		return []Edge{{into, schema.Cascading}}
	}
	for _, r := range t.Refs {
		if to := e.Target(t, tuple, r); to != 0 {
			edges = append(edges, Edge{to, r.Kind})
		}
	}
	return edges
}
