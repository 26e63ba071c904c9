package main

import (
	"context"
	"errors"
	"os"
	"path/filepath"

	"github.com/synql-go/synql"
)

// shop is three DCs, which serve, and a till, which does not.
type shop struct {
	folder                    string
	lisbon, oslo, tokyo, till *site
	sites                     []*site
}

type site struct {
	*synql.Replica
	name   string
	server *synql.Server
}

func (s *shop) open(ctx context.Context) (err error) {
	if s.lisbon, err = s.add("lisbon", func(path string, keys synql.Option) error {
		if err := os.WriteFile(path, nil, 0o600); err != nil { // an empty file is an empty database
			return err
		}
		_, err := synql.Init(ctx, path, synql.InitOptions{}, keys)
		return err
	}); err != nil {
		return err
	}
	if _, _, err := s.lisbon.Exec(ctx, schema); err != nil {
		return err
	}
	if err := s.lisbon.serve(ctx); err != nil {
		return err
	}
	if s.oslo, err = s.addDC(ctx, "oslo"); err != nil {
		return err
	}
	if s.tokyo, err = s.addDC(ctx, "tokyo"); err != nil {
		return err
	}
	s.till, err = s.join(ctx, "till")
	return err
}

func (s *shop) add(name string, create func(path string, keys synql.Option) error) (*site, error) {
	path := filepath.Join(s.folder, name+".db")
	keys := synql.WithConfigDir(s.folder) // a real program leaves them in the user's config folder
	if err := create(path, keys); err != nil {
		return nil, err
	}
	replica, err := synql.Open(path, keys, synql.WithServeWait(0)) // a site that does not answer here is down, not starting
	if err != nil {
		return nil, err
	}
	added := &site{Replica: replica, name: name}
	s.sites = append(s.sites, added)
	return added, nil
}

func (s *shop) join(ctx context.Context, name string) (*site, error) {
	invitation, err := s.lisbon.Invite(ctx, synql.InviteOptions{})
	if err != nil {
		return nil, err
	}
	return s.add(name, func(path string, keys synql.Option) error {
		return synql.Clone(ctx, invitation, path, synql.CloneOptions{Name: name}, keys)
	})
}

func (s *shop) addDC(ctx context.Context, name string) (*site, error) {
	dc, err := s.join(ctx, name)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(s.lisbon.AddDC(ctx, name), dc.serve(ctx)); err != nil {
		return nil, err
	}
	_, err = dc.Sync(ctx, "") // it learns that it is a DC, and the others where it listens
	return dc, err
}

func (at *site) serve(ctx context.Context) (err error) {
	at.server, err = at.Serve(ctx, synql.ServeOptions{Listen: []string{"/ip4/127.0.0.1/tcp/0"}, NoLAN: true, Eager: true})
	return err
}

// cutOff stands in for a partition: no other site can reach this one.
func (at *site) cutOff() error { return at.server.Close() }

func (s *shop) close() (err error) {
	for _, at := range s.sites {
		err = errors.Join(err, at.Close())
	}
	return err
}
