package synql

import (
	"context"
	"io"
	"slices"

	"github.com/synql-go/synql/antidote"
)

// ScriptOptions are the choices of [Replica.RunScript].
type ScriptOptions struct {
	// Show is given the outcome of each statement that has columns.
	Show func(Outcome) error
	// Shell, if set, makes the script one that a person is typing.
	Shell Shell
}

// Shell is a person at a terminal.
type Shell interface {
	// Prompt is called before each line is read.
	Prompt(inStatement, inTransaction bool)
	// Failed is given each error, including the reader's, and the script goes on.
	Failed(err error)
}

// RunScript runs AQL statements as it reads them, up to the first error, which
// names its line and column. The script is UTF-8 or UTF-16. A statement outside
// BEGIN and COMMIT is a transaction of its own.
func (r *Replica) RunScript(ctx context.Context, script io.Reader, options ScriptOptions) error {
	var s antidote.Script
	if options.Show != nil {
		s.Show = func(result antidote.Result) error { return options.Show(outcomeOf(result)) }
	}
	if options.Shell != nil {
		s.Prompt, s.Failed = options.Shell.Prompt, options.Shell.Failed
	}
	return r.aql.RunScript(ctx, script, s)
}

// DCs lists the members that hold locks and rights, oldest first.
func (r *Replica) DCs(ctx context.Context) ([]Member, error) {
	ids, err := r.aql.DCs(ctx)
	if err != nil {
		return nil, err
	}
	members, err := r.Peers(ctx)
	members = slices.DeleteFunc(members, func(m Member) bool { return !slices.Contains(ids, m.ID) })
	slices.SortFunc(members, func(a, b Member) int { return slices.Index(ids, a.ID) - slices.Index(ids, b.ID) })
	return members, err
}

// AddDC makes the member with this name or id a DC. Only a DC can. It does not use the network.
func (r *Replica) AddDC(ctx context.Context, name string) error {
	return r.fault(r.aql.AddDC(ctx, name))
}

// RetireDC revokes a member that is gone for good, and takes over its locks and
// rights. Only a DC that is an admin can, and every other DC that is not revoked must agree:
// if one is out of reach, it fails with [ErrRetry]. If no such DC is left, any admin can,
// and becomes a DC. What the member committed and no DC
// has received is not accounted for.
//
// A DC whose file was restored from a backup names itself, and is not revoked.
func (r *Replica) RetireDC(ctx context.Context, name string) error {
	return r.fault(r.aql.Retire(ctx, name))
}
