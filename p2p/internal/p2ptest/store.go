// Package p2ptest holds what the tests of p2p and p2p/exchange share: a replica
// in memory, and the bytes that a peer might send. It is not offered for import.
package p2ptest

import (
	"context"
	"encoding/gob"
	"io"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/synql-go/synql/replicated"
)

// Store is an exchange.Store that keeps each writer's changes in a list, so that
// tests can make it fail or dawdle. The root package tests real replicas.
type Store struct {
	ID        replicated.DatabaseID
	FounderID string
	writer    replicated.WriterID
	// Before, if set, runs at the start of Export and Import.
	Before func(ctx context.Context, method string) error

	mu       sync.Mutex
	Log      Log
	watchers []chan struct{}
}

// Log is all that a Store holds.
type Log map[replicated.WriterID][]Change

// Change is one write: a row, a record, or the addresses of a member.
type Change struct {
	Row, Member       string
	Record, Addresses []byte
}

// NewStore returns an empty replica, always of the same database.
func NewStore() *Store {
	return &Store{ID: replicated.DatabaseID{1}, writer: replicated.WriterID(rand.Uint64()), Log: Log{}}
}

// Write commits a change.
func (s *Store) Write(c Change) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.Log[s.writer] = append(s.Log[s.writer], c)
	s.signal()
}

func (s *Store) signal() {
	for _, watcher := range s.watchers {
		select {
		case watcher <- struct{}{}:
		default:
		}
	}
}

// CopyLog returns the changes so far.
func (s *Store) CopyLog() Log {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.Log)
}

// Has reports whether a row has arrived.
func (s *Store) Has(row string) bool {
	for _, changes := range s.CopyLog() {
		for _, c := range changes {
			if c.Row == row {
				return true
			}
		}
	}
	return false
}

// DatabaseID implements exchange.Store.
func (s *Store) DatabaseID() replicated.DatabaseID { return s.ID }

// Founder implements exchange.Store.
func (s *Store) Founder() string { return s.FounderID }

// Version implements exchange.Store.
func (s *Store) Version(context.Context) (replicated.Version, error) {
	version := replicated.Version{}
	for writer, changes := range s.CopyLog() {
		version[writer] = []replicated.Head{{Seal: uint64(len(changes))}}
	}
	return version, nil
}

// Want implements exchange.Store.
func (s *Store) Want(ctx context.Context, _ replicated.Version) (replicated.Version, error) {
	return s.Version(ctx)
}

// Export implements exchange.Store.
func (s *Store) Export(ctx context.Context, want replicated.Version, _ bool, w io.Writer) (rows int, err error) {
	if s.Before != nil {
		if err := s.Before(ctx, "Export"); err != nil {
			return 0, err
		}
	}
	log := s.CopyLog()
	for writer, changes := range log {
		have := 0
		if heads := want[writer]; len(heads) > 0 {
			have = int(heads[0].Seal)
		}
		if have >= len(changes) {
			delete(log, writer)
		} else {
			rows += len(changes) - have
		}
	}
	return rows, gob.NewEncoder(w).Encode(log)
}

// Import implements exchange.Store.
func (s *Store) Import(ctx context.Context, r io.Reader) (rows int, err error) {
	if s.Before != nil {
		if err := s.Before(ctx, "Import"); err != nil {
			return 0, err
		}
	}
	var log Log
	if err := gob.NewDecoder(r).Decode(&log); err != nil {
		return 0, err
	}
	if _, err := io.Copy(io.Discard, r); err != nil {
		return 0, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for writer, changes := range log {
		if more := len(changes) - len(s.Log[writer]); more > 0 {
			s.Log[writer], rows = changes, rows+more
			s.signal()
		}
	}
	return rows, nil
}

// Snapshot implements exchange.Store.
func (s *Store) Snapshot(ctx context.Context, w io.Writer) error {
	_, err := s.Export(ctx, nil, false, w)
	return err
}

// Records implements exchange.Store.
func (s *Store) Records(context.Context) (records [][]byte, _ error) {
	for _, changes := range s.CopyLog() {
		for _, c := range changes {
			if c.Record != nil {
				records = append(records, c.Record)
			}
		}
	}
	return records, nil
}

// AddRecord implements exchange.Store.
func (s *Store) AddRecord(_ context.Context, record []byte) error {
	s.Write(Change{Record: record})
	return nil
}

// Addresses implements exchange.Store.
func (s *Store) Addresses(context.Context) (map[string][]byte, error) {
	addresses := map[string][]byte{}
	for _, changes := range s.CopyLog() {
		for _, c := range changes {
			if c.Member != "" {
				addresses[c.Member] = c.Addresses
			}
		}
	}
	return addresses, nil
}

// SetAddresses implements exchange.Store.
func (s *Store) SetAddresses(_ context.Context, member string, addresses []byte) error {
	s.Write(Change{Member: member, Addresses: addresses})
	return nil
}

// Changes implements exchange.Store.
func (s *Store) Changes(ctx context.Context) <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	watcher := make(chan struct{}, 1)
	s.watchers = append(s.watchers, watcher)
	context.AfterFunc(ctx, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.watchers = slices.DeleteFunc(s.watchers, func(w chan struct{}) bool { return w == watcher })
		close(watcher)
	})
	return watcher
}

// Hurryable implements exchange.Store. This store never waits.
func (*Store) Hurryable(ctx context.Context) (context.Context, func()) { return ctx, func() {} }
