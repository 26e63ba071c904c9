package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"time"

	"github.com/synql-go/synql"
)

// cluster is three DCs, each two joined by a slow link.
type cluster struct{ dcs []*synql.Replica }

var dcNames = []string{"east", "west", "europe"}

func (c *cluster) start(ctx context.Context, folder, script string, roundTrip time.Duration) error {
	if err := c.create(ctx, folder, script); err != nil {
		return err
	}
	addresses := make([]string, len(c.dcs))
	for i, dc := range c.dcs {
		server, err := dc.Serve(ctx, synql.ServeOptions{Listen: []string{"/ip4/127.0.0.1/tcp/0"}, NoLAN: true, Eager: true})
		if err != nil {
			return err
		}
		if addresses[i], err = slowLink(ctx, server.Addresses()[0], roundTrip/2); err != nil {
			return err
		}
	}
	// They dial all at once, before any can learn another's direct address, and stay connected.
	err := inParallel(len(c.dcs), func(i int) error {
		_, err := c.dcs[i].Sync(ctx, addresses[(i+1)%len(c.dcs)])
		return err
	})
	if err != nil {
		return err
	}
	return inParallel(len(c.dcs), func(i int) error {
		start := time.Now()
		if _, err := c.dcs[i].Sync(ctx, dcNames[(i+1)%len(c.dcs)]); err != nil {
			return err
		}
		if time.Since(start) < roundTrip {
			return fmt.Errorf("%s has found a way around its slow link", dcNames[i])
		}
		return nil
	})
}

func (c *cluster) create(ctx context.Context, folder, script string) error {
	keys := synql.WithConfigDir(folder) // a real program leaves them in the user's config folder
	path := func(name string) string { return filepath.Join(folder, name+".db") }
	db, err := sql.Open("sqlite", path(dcNames[0]))
	if err != nil {
		return err
	}
	_, err = db.ExecContext(ctx, "PRAGMA journal_mode = WAL")
	if err := errors.Join(err, db.Close()); err != nil {
		return err
	}
	if _, err := synql.Init(ctx, path(dcNames[0]), synql.InitOptions{}, keys); err != nil {
		return err
	}
	first, err := synql.Open(path(dcNames[0]), keys)
	if err != nil {
		return err
	}
	c.dcs = append(c.dcs, first)
	if _, _, err := first.Exec(ctx, script); err != nil {
		return err
	}
	for _, name := range dcNames[1:] {
		if err := synql.Clone(ctx, path(dcNames[0]), path(name), synql.CloneOptions{Name: name}, keys); err != nil {
			return err
		}
		if _, err := first.Pull(ctx, path(name)); err != nil {
			return err
		}
		if err := first.AddDC(ctx, name); err != nil {
			return err
		}
	}
	for _, name := range dcNames[1:] {
		dc, err := synql.Open(path(name), keys)
		if err != nil {
			return err
		}
		c.dcs = append(c.dcs, dc)
		if _, err := dc.Pull(ctx, path(dcNames[0])); err != nil {
			return err
		}
	}
	return nil
}

// settle returns once every DC has every write.
func (c *cluster) settle(ctx context.Context) error {
	for _, name := range []string{dcNames[1], dcNames[2], dcNames[1]} {
		if _, err := c.dcs[0].Sync(ctx, name); err != nil {
			return err
		}
	}
	return nil
}

func (c *cluster) close() error {
	return inParallel(len(c.dcs), func(i int) error { return c.dcs[i].Close() })
}

func inParallel(n int, work func(i int) error) error {
	errs := make([]error, n)
	var wg sync.WaitGroup
	for i := range n {
		wg.Go(func() { errs[i] = work(i) })
	}
	wg.Wait()
	return errors.Join(errs...)
}
