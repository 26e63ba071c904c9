package exchange

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"slices"

	"github.com/synql-go/synql/p2p/internal/codec"
)

// Upload sends what produce writes as chunks, and an end only if it succeeds.
func (conv *Conversation) Upload(produce func(io.Writer) error) error {
	buffer := bufio.NewWriterSize(chunkWriter{conv}, chunkSize)
	if err := produce(buffer); err != nil {
		return err
	}
	if err := conv.StillMember(); err != nil {
		return err
	}
	if err := buffer.Flush(); err != nil {
		return err
	}
	return conv.send(frame{End: true})
}

// download gives consume the peer's upload, which reads as io.EOF only at its end.
func (conv *Conversation) download(consume func(io.Reader) error) error {
	r := &chunkReader{conv: conv}
	if err := consume(r); err != nil {
		return err
	}
	return discard(r)
}

func discard(r io.Reader) error {
	_, err := io.Copy(io.Discard, r)
	return err
}

type chunkWriter struct{ conv *Conversation }

func (c chunkWriter) Write(p []byte) (int, error) {
	written := 0
	for chunk := range slices.Chunk(p, chunkSize) {
		if err := c.conv.send(frame{Chunk: chunk}); err != nil {
			return written, err
		}
		written += len(chunk)
	}
	return written, nil
}

type chunkReader struct {
	conv  *Conversation
	chunk []byte
	total int64
	err   error
}

func (c *chunkReader) Read(p []byte) (int, error) {
	if len(c.chunk) == 0 && c.err == nil {
		c.chunk, c.err = c.next()
	}
	n := copy(p, c.chunk)
	c.chunk = c.chunk[n:]
	return n, c.err
}

func (c *chunkReader) next() ([]byte, error) {
	f, err := c.conv.receive()
	c.total += int64(len(f.Chunk))
	switch {
	case err != nil:
		return nil, err
	case f.End:
		return nil, cmp.Or(c.conv.StillMember(), io.EOF)
	case len(f.Chunk) == 0:
		return nil, ErrOutOfTurn
	case c.total > maxTransfer:
		return nil, fmt.Errorf("%w: a transfer of over %d GiB", codec.ErrMalformed, maxTransfer>>30)
	}
	return f.Chunk, nil
}
