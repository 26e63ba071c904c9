package store

import (
	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated/mergetype"
)

// Hooks let AQL mode keep its own tables in step with the state, during one transaction.
type Hooks interface {
	// Outdated reports whether a write transaction would find something to do.
	Outdated() bool
	// Sealing runs before the application's writes are sealed.
	Sealing() error
	// Merged runs once a delta has been applied, before its settings are followed.
	Merged() error
	// Settle runs after each seal, and before the commit.
	Settle() error
	// Forgetting runs before the commit, if rows have been forgotten or it was time for that.
	Forgetting() error
	// Spares reports whether a table's deleted rows are never to be forgotten.
	Spares(t *compute.Table) bool
	// Subject is the state's.
	Subject(space, key string) string
	// Touched, Replaced and MergeType are the engine's.
	Replaced(t *compute.Table, row []value.Value) bool
	Touched(t *compute.Table, num compute.Num)
	MergeType(name string) (mergetype.Type, bool)
}

type noHooks struct{}

func (noHooks) Outdated() bool                               { return false }
func (noHooks) Sealing() error                               { return nil }
func (noHooks) Merged() error                                { return nil }
func (noHooks) Settle() error                                { return nil }
func (noHooks) Replaced(*compute.Table, []value.Value) bool  { return false }
func (noHooks) Touched(*compute.Table, compute.Num)          {}
func (noHooks) MergeType(name string) (mergetype.Type, bool) { return mergetype.Named(name) }

func (noHooks) Forgetting() error          { return nil }
func (noHooks) Spares(*compute.Table) bool { return false }
func (noHooks) Subject(_, _ string) string { return "" }
