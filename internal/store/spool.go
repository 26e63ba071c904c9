package store

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"

	"github.com/synql-go/synql/replicated"
)

// spool holds a delta between the database and the network, so that no lock waits for a peer.
// It can be read while it is filled.
type spool struct {
	mu      sync.Mutex
	grown   sync.Cond
	filling bool
	failure error // of the filling

	chunks [][]byte
	file   *os.File
	size   int64
	filed  int64
}

// spoolMemory is how much of a spool stays in memory.
const spoolMemory = 4 << 20

func (s *spool) Write(p []byte) (n int, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer s.grown.Broadcast()
	if s.size += int64(len(p)); s.size > replicated.MaxDelta {
		return 0, fmt.Errorf("%w: it is over the limit of %d bytes", replicated.ErrBadDelta, int64(replicated.MaxDelta))
	}
	// Each chunk costs more than its bytes, so a flood of small ones is bounded too.
	if s.file == nil && s.size+64*int64(len(s.chunks)) <= spoolMemory {
		s.chunks = append(s.chunks, bytes.Clone(p))
		return len(p), nil
	}
	if s.file == nil {
		if s.file, err = os.CreateTemp("", "synql-delta-"); err != nil {
			return 0, &Error{os.TempDir(), err}
		}
		_ = os.Remove(s.file.Name()) // where that works on an open file, a crash leaves nothing
	}
	n, err = s.file.Write(p)
	if s.filed += int64(n); err != nil {
		err = &Error{os.TempDir(), fmt.Errorf("keep a delta there: %w", errors.Unwrap(err))}
	}
	return n, err
}

// fill copies r to the spool in the background. It returns once that has ended, or the spool has over enough bytes.
func (s *spool) fill(r io.Reader, enough int64) {
	s.grown.L, s.filling = &s.mu, true
	go func() {
		_, err := io.CopyBuffer(s, r, make([]byte, 64<<10))
		s.mu.Lock()
		defer s.mu.Unlock()
		s.filling, s.failure = false, err
		s.grown.Broadcast()
	}()
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.filling && s.size <= enough {
		s.grown.Wait()
	}
}

// state returns the size once the filling has ended, or else 0, and why it has failed.
func (s *spool) state() (size int64, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.filling {
		return 0, nil
	}
	return s.size, s.failure
}

// whole waits for the filling to end, and returns why it has failed.
func (s *spool) whole() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.filling {
		s.grown.Wait()
	}
	return s.failure
}

// reader gives what was written, and waits for what is still to be.
func (s *spool) reader() io.Reader { return &spoolReader{spool: s} }

type spoolReader struct {
	*spool
	chunk, at int
	offset    int64 // in the file
}

func (r *spoolReader) Read(p []byte) (n int, err error) {
	r.mu.Lock()
	for r.chunk == len(r.chunks) && r.offset == r.filed && r.filling {
		r.grown.Wait()
	}
	chunks, file, filed, failure := r.chunks, r.file, r.filed, r.failure
	r.mu.Unlock()
	switch {
	case r.chunk < len(chunks):
		n = copy(p, chunks[r.chunk][r.at:])
		if r.at += n; r.at == len(chunks[r.chunk]) {
			r.chunk, r.at = r.chunk+1, 0
		}
	case r.offset < filed:
		n, err = file.ReadAt(p[:min(int64(len(p)), filed-r.offset)], r.offset)
		r.offset += int64(n)
	default:
		err = cmp.Or(failure, io.EOF)
	}
	return n, err
}

func (s *spool) discard() {
	_ = s.whole() // whoever cares has asked
	if s.file != nil {
		_, _ = s.file.Close(), os.Remove(s.file.Name()) // it is scratch
	}
}
