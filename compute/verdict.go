package compute

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// Verdict is a rendered row, held against the constraints of its own table.
type Verdict struct {
	Row []value.Value
	// Fault names the constraint that the row fails, or is "".
	Fault string
	Keys  []Key
}

// Key is the value of one unique key. Rows collide when they have the same.
type Key struct {
	Num   int // in the table's Keys
	label label
	exact string
}

// Judge renders a tuple as of the last compute.
func (e *Engine) Judge(t *Table, tuple *replicated.Tuple) *Verdict {
	return e.final().judge(t, tuple, &Verdict{})
}

func (v view) judge(t *Table, tuple *replicated.Tuple, out *Verdict) *Verdict {
	out.Row = v.row(t, tuple, out.Row)
	if v.examine(t, tuple, out); out.Fault == "" {
		out.Fault = v.disagreement(t, tuple, out.Row)
	}
	return out
}

// plainlyValid is a quick way to tell that most tuples of a table without references have no fault.
func (t *Table) plainlyValid(tuple *replicated.Tuple) bool {
	if t.probe != nil {
		return false
	}
	for i, bare := range t.bare {
		if bare.kind == value.Null {
			if !t.IsLocalID(i) {
				return false
			}
			continue
		}
		cell := tuple.Cell(bare.name, "")
		if cell == nil || cell.Value.Kind != bare.kind && (!cell.Value.IsNull() || t.Columns[i].NotNull || i == t.Alias) {
			return false
		}
	}
	return true
}

// KeysOf returns the keys of one of the application's rows.
func (e *Engine) KeysOf(t *Table, row []value.Value) []Key {
	out := Verdict{Row: e.Rendered(t, row)}
	e.examine(t, nil, &out)
	return out.Keys
}

// PrimaryKey returns a row's primary key in a form that is the same on every replica.
func (e *Engine) PrimaryKey(t *Table, row []value.Value) []byte {
	key := append([]byte(t.Wire), 0)
	for _, term := range t.PrimaryKey() {
		key = e.appendTerm(key, row[term.Column], term.Collation)
	}
	return key
}

// Holders returns the tuples that were shown with a key at the last compute.
func (e *Engine) Holders(t *Table, key Key) []Num {
	return slices.DeleteFunc(e.labelled(key.label), func(num Num) bool {
		if !e.Record(num).Shown() {
			return true
		}
		tuple, table := e.Load(num)
		return table != t || !slices.Contains(e.Judge(t, tuple).Keys, key)
	})
}

// examine fills in a verdict from its row. The tuple may be nil.
func (e *Engine) examine(t *Table, tuple *replicated.Tuple, out *Verdict) {
	out.Fault, out.Keys = "", out.Keys[:0]
	var computed []value.Value
	if t.probe != nil {
		var failed []int
		if computed, failed, out.Fault = t.probe.run(e.Conn, out.Row); computed == nil {
			return
		}
		for _, check := range failed {
			if !e.vouched(t, tuple, check, out.Row) {
				out.Fault = "CHECK (" + t.Checks[check] + ")"
			}
		}
	}
	for i, c := range t.Columns {
		switch v := out.Row[i]; {
		case v.IsNull() && (c.NotNull || i == t.Alias):
			out.Fault = fmt.Sprintf("NOT NULL on %q", c.Name)
		case v.IsNull() || v.Kind >= localID:
		case i == t.Alias && v.Kind != value.Int, t.Strict && !strictlyHolds(c, v):
			out.Fault = fmt.Sprintf("the type of %q", c.Name)
		}
	}
	for _, key := range t.Keys {
		if k, ok := e.key(t, key, out.Row, computed); ok && (key.Stated == "" || !e.exempt(t, tuple, key, out.Row)) {
			out.Keys = append(out.Keys, k)
		}
	}
}

func strictlyHolds(c *schema.Column, v value.Value) bool {
	return v.Kind == classOf(c.Affinity) || schema.Fold(c.Type) == "any"
}

// disagreement finds a reference whose columns do not lead to its target, as
// when two references share a column and their targets differ in it.
func (v view) disagreement(t *Table, tuple *replicated.Tuple, row []value.Value) string {
	for _, r := range t.Refs {
		if r.ToLocalID() && len(t.Columns[r.Columns[0]].Sources) == 1 ||
			slices.ContainsFunc(r.Columns, func(column int) bool { return row[column].IsNull() }) {
			continue
		}
		target := v.Target(t, tuple, r)
		if target == 0 {
			continue
		}
		target, _ = v.follow(target)
		parent, table := v.Load(target)
		for i := 0; table != nil && table.Table == r.Parent && i < len(r.Columns); i++ {
			to := r.ParentColumns[i]
			parents := v.column(table, parent, to)
			if table.Columns[to].Generated != "" {
				whole := Verdict{Row: v.row(table, parent, nil)}
				v.examine(table, parent, &whole)
				parents = whole.Row[to]
			}
			if !v.finds(row[r.Columns[i]], parents, table.Columns[to]) {
				return fmt.Sprintf("the reference to %q", r.Parent.Name)
			}
		}
	}
	return ""
}

func (e *Engine) key(t *Table, key *schema.Key, row, computed []value.Value) (Key, bool) {
	if key.Where != "" && computed[t.probe.where[key.Num]].N == 0 {
		return Key{}, false
	}
	exact := binary.AppendUvarint(binary.AppendUvarint(make([]byte, 0, 48), uint64(t.Num)), uint64(key.Num)+1)
	var collated []byte
	for i, term := range key.Terms {
		var v value.Value
		if term.Column >= 0 {
			v = row[term.Column]
		} else {
			v = computed[t.probe.terms[key.Num][i]]
		}
		switch {
		case v.IsNull():
			return Key{}, false
		case hashable(v, term.Collation):
			exact = e.appendTerm(exact, v, term.Collation)
		default:
			collated = e.appendTerm(collated, v, term.Collation)
		}
	}
	return Key{key.Num, hashLabel(exact) &^ 1, string(append(exact, collated...))}, true
}

func hashLabel(data []byte) label { return label(xxhash.Sum64(data) | 1<<63) }

// hashable reports whether all values that equal v have the same bytes in
// every transaction. A registered collation can only compare, so rows that
// differ in such a term alone share a label.
func hashable(v value.Value, collation string) bool {
	return v.Kind != value.Text || builtin(collation)
}

func builtin(collation string) bool {
	return collation == schema.Binary || collation == schema.NoCase || collation == schema.RTrim
}

// appendTerm appends the same bytes for values that SQLite holds equal.
func (e *Engine) appendTerm(b []byte, v value.Value, collation string) []byte {
	switch {
	case v.Kind >= localID:
		return binary.AppendVarint(append(b, byte(v.Kind)), v.N)
	case v.Kind == value.Real:
		if n, whole := v.Whole(); whole {
			v = value.OfInt(n)
		}
	case v.Kind != value.Text || collation == schema.Binary:
	case collation == schema.NoCase:
		// It stops comparing at a NUL, but still minds the length.
		head, _, _ := strings.Cut(v.S, "\x00")
		v.S = schema.Fold(head) + strings.Repeat("\x00", len(v.S)-len(head))
	case collation == schema.RTrim:
		v.S = strings.TrimRight(v.S, " ")
	default:
		v = e.representative(v, collation)
	}
	return value.Append(b, v)
}

func collationTable(collation string) string {
	return "temp." + sqlite.Quote("_synql_collate_"+collation)
}

// representative returns the first text of this transaction that a collation holds equal to v.
func (e *Engine) representative(v value.Value, collation string) value.Value {
	table := collationTable(collation)
	if !e.collating[collation] {
		e.collating[collation] = true
		e.Conn.Exec("DELETE FROM " + table + " WHERE 1")
	}
	e.Conn.Exec("INSERT OR IGNORE INTO "+table+" VALUES (?)", v)
	return e.Conn.Value("SELECT v FROM "+table+" WHERE v = ?", v)
}

// wanted is the label of the rows that dangle where a parent with these values would be.
func (e *Engine) wanted(r *schema.Ref, values func(position int) value.Value) (label, bool) {
	data := append(binary.AppendUvarint(nil, uint64(r.Parent.Num)), 0)
	for _, column := range slices.Sorted(slices.Values(r.ParentColumns)) {
		c, v := r.Parent.Columns[column], values(slices.Index(r.ParentColumns, column))
		if v.Kind == dangling {
			v = value.OfInt(v.N)
		}
		if v = e.Conform(v, c.Affinity); v.IsNull() {
			return 0, false
		}
		if data = binary.AppendUvarint(data, uint64(column)); hashable(v, c.Collation) {
			data = e.appendTerm(data, v, c.Collation)
		}
	}
	return hashLabel(data) | 1, true
}

// Waiting returns the shown tuples whose dangling references may find one of the application's rows.
func (e *Engine) Waiting(t *Table, row []value.Value) (nums []Num) {
	var asked []label
	for _, r := range t.Referrers {
		l, ok := e.wanted(r, func(i int) value.Value { return row[r.ParentColumns[i]] })
		if ok && !slices.Contains(asked, l) {
			asked, nums = append(asked, l), append(nums, e.labelled(l)...)
		}
	}
	return nums
}
