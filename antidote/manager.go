// Package antidote is AQL mode: its transactions, scripts and replicated DDL. It is
// not offered for import. It builds on these packages:
//
//	language     reads statements, and builds the catalog of tables
//	guard        makes the triggers that refuse a write without its locks or rights
//	invariant    works out the locks and rights that keep an invariant
//	analysis     explains how each constraint is kept
//	column       merges bounded counters and multi-value registers
//	reservation  decides who holds which locks and rights, without I/O
//	holding      runs reservation on a real file and network
package antidote

import (
	"context"
	"log/slog"

	"github.com/synql-go/synql/antidote/holding"
	"github.com/synql-go/synql/internal/store"
	"github.com/synql-go/synql/p2p"
)

// Manager runs one open replica's AQL. Its methods may be called concurrently.
type Manager struct {
	*holding.Broker
	life context.Context //nolint:containedctx // it ends when the replica is closed
	file *store.File
	log  *slog.Logger

	commitHooks commitHooks
}

// NewManager returns the manager of a file that was opened with Hooks.
func NewManager(life context.Context, file *store.File, node func(context.Context) (*p2p.Node, error), log *slog.Logger) *Manager {
	return &Manager{Broker: holding.NewBroker(life, file, node, log), life: life, file: file, log: log}
}

// ErrRetry is the cause of every refusal that may pass.
var ErrRetry = holding.ErrRetry
