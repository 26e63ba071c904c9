package store

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/synql-go/synql/replicated"
)

// spool holds a delta between the database and the network, so that no lock waits for a peer.
type spool struct {
	chunks [][]byte
	file   *os.File
	size   int64
	filed  int64
}

// spoolMemory is how much of a spool stays in memory.
const spoolMemory = 4 << 20

func (s *spool) Write(p []byte) (n int, err error) {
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

// reader gives what was written.
func (s *spool) reader() io.Reader {
	var parts []io.Reader
	for _, chunk := range s.chunks {
		parts = append(parts, bytes.NewReader(chunk))
	}
	if s.file != nil {
		parts = append(parts, io.NewSectionReader(s.file, 0, s.filed))
	}
	return io.MultiReader(parts...)
}

func (s *spool) discard() {
	if s.file != nil {
		_, _ = s.file.Close(), os.Remove(s.file.Name()) // it is scratch
	}
}
