package schema

import (
	"encoding/json"
)

// Layout is all that a Model is derived from. The file stores the one of its
// last compute, so that writes are judged by it even after a migration.
type Layout struct {
	Tables   []*Binding
	Settings Settings
}

// Binding ties a table of this file to its name on the wire.
type Binding struct {
	*Definition
	Num  int64 // names the table in the journal and in the map of rows
	Wire string
	// ColumnWires has the wire name of each column, and Retired those of dropped ones.
	ColumnWires []string `json:",omitempty"`
	Retired     []string `json:",omitempty"`
	Dropped     bool     `json:",omitempty"`
	// Local says why the table stays at home. Its Definition then has only a name.
	Local string `json:",omitempty"`
}

// ByChoice is the Local of a table that was named by --local.
const ByChoice = "chosen"

// Encode returns the layout as the file stores it.
func (l *Layout) Encode() (string, error) {
	data, err := json.Marshal(l)
	return string(data), err
}

// DecodeLayout is the inverse of Encode.
func DecodeLayout(text string) (*Layout, error) {
	l := &Layout{}
	return l, json.Unmarshal([]byte(text), l)
}

// Table returns the binding of the table that has a name now, or nil.
func (l *Layout) Table(name string) *Binding {
	for _, b := range l.Tables {
		if !b.Dropped && Fold(b.Name) == Fold(name) {
			return b
		}
	}
	return nil
}

// ByNum returns a binding, or nil.
func (l *Layout) ByNum(num int64) *Binding {
	for _, b := range l.Tables {
		if b.Num == num {
			return b
		}
	}
	return nil
}

// Replicated reports whether the table exists and is shared.
func (b *Binding) Replicated() bool { return b != nil && !b.Dropped && b.Local == "" }
