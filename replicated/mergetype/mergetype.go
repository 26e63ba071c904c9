// Package mergetype holds the merge types that a column can have in place of
// last-writer-wins. It is not offered for import.
//
// A field is a set of last-writer-wins registers, its parts, which replicate
// one by one. A type is two pure functions over them, so it needs no merge of
// its own.
package mergetype

import "github.com/synql-go/synql/internal/value"

// Part is one register of a field. The part with the empty key is the column's
// plain register: inserts write it, and so does a replica that has not yet
// heard of the type. A part can be overwritten but never removed.
type Part struct {
	Key    string
	Value  value.Value
	Time   int64  // microseconds; above that of the value it overwrote
	Writer uint64 // breaks ties of Time
}

// Edit identifies the application's write that a difference comes from.
type Edit struct {
	// ID is unique, and the same in each copy of a file that seals the write.
	ID     [16]byte
	Time   int64 // microseconds by the application's clock, which may be wrong
	Writer uint64
}

// Type is a merge type. Parts come sorted by key, and may be anything that a
// faulty peer sent.
type Type interface {
	// Render returns the value that the column shows.
	Render(parts []Part) value.Value
	// Diff returns the parts to write so that Render gives exactly to. Each is
	// stamped with its own Time, or just above that of the part it overwrites.
	Diff(parts []Part, to value.Value, edit Edit) []Part
}
