package synql

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/synql-go/synql/internal/store"
)

// RunOptions are the choices of [Run].
type RunOptions struct {
	// Peer is as for [Replica.Sync]. The default is each member that answers.
	Peer string
}

// Ran says how the two syncs of [Run] went.
type Ran struct {
	// Before and After are why each failed, or nil. What was not sent goes with the next sync.
	Before, After error
}

// runWait is how long a member that is away, or a file that is locked, holds up the program.
const runWait = 2 * time.Second

// Run syncs the replica at path, calls program, and syncs again, whether or not
// program failed. It is for programs that read their data when they start and keep
// it in memory. To run a command, pass the Run method of an [os/exec.Cmd].
//
// The file is closed while program runs. A sync that fails is logged and is not
// Run's error: that is program's, or else says why the file is missing or never was a replica, or
// that ctx ended, in which cases program was not called.
func Run(ctx context.Context, path string, program func() error, choices RunOptions, options ...Option) (ran Ran, err error) {
	c := configure(options)
	var usable bool
	if usable, ran.Before = syncOnce(ctx, path, choices.Peer, c); ctx.Err() != nil {
		return ran, ctx.Err()
	} else if !usable {
		return ran, ran.Before
	} else if ran.Before != nil {
		c.logger.Warn("not synced before the program, which starts with the data that is here", "error", ran.Before)
	}
	err = program()
	if _, ran.After = syncOnce(ctx, path, choices.Peer, c); ran.After != nil {
		c.logger.Warn("not synced after the program; its changes go with the next sync", "error", ran.After)
	}
	return ran, err
}

// syncOnce opens a replica for one sync. A file that is locked, or has lost synql's tables, is still usable.
func syncOnce(ctx context.Context, path, peer string, c config) (usable bool, err error) {
	c.dialTimeout, c.serveWait, c.Patience = runWait, 0, cmp.Or(c.Patience, runWait)
	hasRows := func(err error) bool {
		return errors.Is(err, ErrLocked) || errors.Is(err, ErrNeedsRepair) || errors.Is(err, ErrStateLost)
	}
	r, err := open(ctx, path, c)
	if err != nil {
		return hasRows(err), err
	}
	defer func() { err = errors.Join(err, r.Close()) }()
	if err := r.file.Peek(ctx, func(*store.Tx) error { return nil }); err != nil {
		return hasRows(err), err
	}
	_, err = r.Sync(ctx, peer)
	return true, err
}
