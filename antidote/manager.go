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
