package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"sync"

	"github.com/synql-go/synql"
)

// board is one member's replica. The page's requests take turns with it.
type board struct {
	path    string
	network synql.ServeOptions
	options []synql.Option

	turn    sync.Mutex
	replica *synql.Replica // nil until the board is started or joined
	server  *synql.Server  // nil while offline
	windows sync.Map       // a chan struct{} for each open page
}

// start makes the file a board and a replica, if it is not both already.
func (b *board) start(ctx context.Context) error {
	db, err := sql.Open("sqlite", b.path)
	if err != nil {
		return err
	}
	_, err = db.ExecContext(ctx, schema)
	if err := errors.Join(err, db.Close()); err != nil {
		return err
	}
	// Two people can then edit one description at once, and keep both edits.
	choices := synql.InitOptions{Merge: []string{"task.description=text"}}
	if _, err := synql.Init(ctx, b.path, choices, b.options...); err != nil {
		return err
	}
	return b.open(ctx)
}

func (b *board) join(ctx context.Context, invitation string) error {
	if !strings.HasPrefix(strings.TrimSpace(invitation), "synql:") { // Clone would take it for a file
		return errors.New("that is no invitation")
	}
	if err := synql.Clone(ctx, invitation, b.path, synql.CloneOptions{}, b.options...); err != nil {
		return err
	}
	return b.open(ctx)
}

func (b *board) open(ctx context.Context) (err error) {
	if b.replica, err = synql.Open(b.path, b.options...); err != nil {
		return err
	}
	changes := b.replica.Subscribe(context.WithoutCancel(ctx))
	go func() {
		for range changes {
			b.redraw()
		}
	}()
	return b.goOnline(ctx)
}

func (b *board) goOnline(ctx context.Context) (err error) {
	if b.server == nil {
		b.server, err = b.replica.Serve(context.WithoutCancel(ctx), b.network)
	}
	return err
}

func (b *board) goOffline() (err error) {
	if b.server != nil {
		err, b.server = b.server.Close(), nil
	}
	return err
}

func (b *board) invite(ctx context.Context) (string, error) {
	return b.replica.Invite(ctx, synql.InviteOptions{})
}

func (b *board) close() error {
	b.turn.Lock()
	defer b.turn.Unlock()
	if b.replica == nil {
		return nil
	}
	return b.replica.Close()
}

// view is what the page shows.
type view struct {
	Open, Online bool
	Projects     []project
	Members      []synql.Member
	Conflicts    []conflict
}

type conflict struct{ ID, Text string }

func (b *board) view(ctx context.Context) (v view, err error) {
	if b.replica == nil {
		return v, nil
	}
	v.Open, v.Online = true, b.server != nil
	if v.Projects, err = readProjects(ctx, b.replica.DB()); err != nil {
		return v, err
	}
	if v.Members, err = b.replica.Peers(ctx); err != nil {
		return v, err
	}
	conflicts, err := b.replica.Conflicts(ctx)
	for _, c := range conflicts {
		v.Conflicts = append(v.Conflicts, conflict{c.ID, describe(c)})
	}
	return v, err
}

func describe(c synql.Conflict) string {
	switch subject := c.Table + label(c.Row); c.Kind {
	case synql.Restored:
		return fmt.Sprintf("The %s was deleted, but is back: the %s needs it.", subject, c.ByTable+label(c.By))
	case synql.Lost:
		return fmt.Sprintf("The %s lost your %s %s: %s.", subject, c.Lost[0].Column, c.Lost[0].Value, c.Reason)
	case synql.Merged:
		return fmt.Sprintf("The %s was added twice, and is now one.", subject)
	default:
		return fmt.Sprintf("The %s is hidden: %s.", subject, c.Reason)
	}
}

func label(row synql.Row) string {
	for _, field := range row {
		if field.Column == "name" || field.Column == "title" {
			return " " + field.Value.String()
		}
	}
	return ""
}
