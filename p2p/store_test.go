package p2p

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

// memoryStore is a Store that keeps each writer's changes in a list, so that
// tests can make it fail or dawdle. The root package tests real replicas.
type memoryStore struct {
	id      replicated.DatabaseID
	founder string
	writer  replicated.WriterID
	// before, if set, runs at the start of Export and Import.
	before func(ctx context.Context, method string) error

	mu       sync.Mutex
	log      changeLog
	watchers []chan struct{}
}

type changeLog map[replicated.WriterID][]change

type change struct {
	Row, Member       string
	Record, Addresses []byte
}

func newMemoryStore() *memoryStore {
	return &memoryStore{id: replicated.DatabaseID{1}, writer: replicated.WriterID(rand.Uint64()), log: changeLog{}}
}

func (s *memoryStore) write(c change) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.log[s.writer] = append(s.log[s.writer], c)
	s.signal()
}

func (s *memoryStore) signal() {
	for _, watcher := range s.watchers {
		select {
		case watcher <- struct{}{}:
		default:
		}
	}
}

func (s *memoryStore) copyLog() changeLog {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.log)
}

func (s *memoryStore) has(row string) bool {
	for _, changes := range s.copyLog() {
		for _, c := range changes {
			if c.Row == row {
				return true
			}
		}
	}
	return false
}

func (s *memoryStore) DatabaseID() replicated.DatabaseID { return s.id }
func (s *memoryStore) Founder() string                   { return s.founder }

func (s *memoryStore) Version(context.Context) (replicated.Version, error) {
	version := replicated.Version{}
	for writer, changes := range s.copyLog() {
		version[writer] = []replicated.Head{{Seal: uint64(len(changes))}}
	}
	return version, nil
}

func (s *memoryStore) Want(ctx context.Context, _ replicated.Version) (replicated.Version, error) {
	return s.Version(ctx)
}

func (s *memoryStore) Export(ctx context.Context, want replicated.Version, _ bool, w io.Writer) (rows int, err error) {
	if s.before != nil {
		if err := s.before(ctx, "Export"); err != nil {
			return 0, err
		}
	}
	log := s.copyLog()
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

func (s *memoryStore) Import(ctx context.Context, r io.Reader) (rows int, err error) {
	if s.before != nil {
		if err := s.before(ctx, "Import"); err != nil {
			return 0, err
		}
	}
	var log changeLog
	if err := gob.NewDecoder(r).Decode(&log); err != nil {
		return 0, err
	}
	if err := discard(r); err != nil {
		return 0, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for writer, changes := range log {
		if more := len(changes) - len(s.log[writer]); more > 0 {
			s.log[writer], rows = changes, rows+more
			s.signal()
		}
	}
	return rows, nil
}

func (s *memoryStore) Snapshot(ctx context.Context, w io.Writer) error {
	_, err := s.Export(ctx, nil, false, w)
	return err
}

func (s *memoryStore) Records(context.Context) (records [][]byte, _ error) {
	for _, changes := range s.copyLog() {
		for _, c := range changes {
			if c.Record != nil {
				records = append(records, c.Record)
			}
		}
	}
	return records, nil
}

func (s *memoryStore) AddRecord(_ context.Context, record []byte) error {
	s.write(change{Record: record})
	return nil
}

func (s *memoryStore) Addresses(context.Context) (map[string][]byte, error) {
	addresses := map[string][]byte{}
	for _, changes := range s.copyLog() {
		for _, c := range changes {
			if c.Member != "" {
				addresses[c.Member] = c.Addresses
			}
		}
	}
	return addresses, nil
}

func (s *memoryStore) SetAddresses(_ context.Context, member string, addresses []byte) error {
	s.write(change{Member: member, Addresses: addresses})
	return nil
}

func (s *memoryStore) Changes(ctx context.Context) <-chan struct{} {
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
