package exchange

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/synql-go/synql/p2p/internal/codec"
)

// Conversation carries frames over a stream. The two sides take turns, but each
// always listens and always sends pulses, which are empty frames. So a side that
// waits hears at once of a failure, and can tell a busy peer from a stalled one.
type Conversation struct {
	stream   stream
	timeouts timeouts
	ctx      context.Context //nolint:containedctx // the conversation's life
	abort    context.CancelCauseFunc
	workers  sync.WaitGroup
	// StillMember is asked before a transfer ends. If it fails, as it does for a
	// peer that was revoked meanwhile, nothing of the transfer is merged.
	StillMember func() error
	// noRepeat forbids starting over after a cut.
	noRepeat bool

	frames           chan frame    // closed when listening ends
	stoppedListening chan struct{} // likewise
	readErr          error         // why it ended

	writing chan struct{} // a lock
	opened  bool          // the protocol version has gone out

	waiting        atomic.Bool  // for the peer to read or write
	moves          atomic.Int64 // frames sent or received, pulses aside
	sent, received atomic.Int64 // bytes
}

// stream is a duplex byte stream: one end of a pipe, or a libp2p stream.
type stream interface {
	io.ReadWriteCloser
	SetDeadline(time.Time) error
}

// Converse runs talk over s, tells the peer if it fails, and closes s. It reads no frame of over limit bytes.
func Converse(ctx context.Context, s stream, limit uint32, talk func(*Conversation) error) error {
	conv := &Conversation{stream: s, timeouts: defaultTimeouts, frames: make(chan frame, 4), stoppedListening: make(chan struct{}), writing: make(chan struct{}, 1)}
	conv.StillMember = func() error { return nil }
	conv.ctx, conv.abort = context.WithCancelCause(ctx)
	conv.workers.Go(func() { conv.listen(limit) })
	conv.workers.Go(conv.pulse)
	conv.workers.Go(conv.watchForStall)

	err := conv.Cause(talk(conv))
	if err != nil && conv.ctx.Err() == nil && !errors.Is(err, ErrCut) {
		conv.waiting.Store(true)
		_ = conv.write(frame{Failure: failureOf(err)}) // a courtesy: err stands either way
	}
	_ = s.Close() // each side has had the other's last word
	conv.abort(nil)
	conv.workers.Wait()
	return err
}

// Context ends when the conversation does.
func (conv *Conversation) Context() context.Context { return conv.ctx }

// MayRepeat reports whether a conversation that was cut can start over, because
// the peer had said nothing and no call had gone out.
func (conv *Conversation) MayRepeat() bool { return !conv.noRepeat && conv.received.Load() == 0 }

// Cause replaces an error that only follows from an abort with the abort's cause.
func (conv *Conversation) Cause(err error) error {
	if err != nil && conv.ctx.Err() != nil {
		return context.Cause(conv.ctx)
	}
	return err
}

// Read counts the bytes that listen takes from the stream.
func (conv *Conversation) Read(p []byte) (int, error) {
	n, err := conv.stream.Read(p)
	conv.received.Add(int64(n))
	return n, err
}

func (conv *Conversation) listen(limit uint32) {
	defer close(conv.stoppedListening)
	defer close(conv.frames)
	conv.readErr = readProtocol(conv)
	for conv.readErr == nil {
		var f frame
		switch f, conv.readErr = readFrame(conv, limit); {
		case conv.readErr != nil, f.fields() == 0:
		case f.Failure != nil:
			conv.readErr = f.Failure
			conv.abort(f.Failure)
		default:
			select {
			case conv.frames <- f:
			case <-conv.ctx.Done():
				conv.readErr = context.Cause(conv.ctx)
			}
		}
	}
}

func (conv *Conversation) pulse() {
	for sleep(conv.ctx, conv.timeouts.pulse) {
		if conv.write(frame{}) != nil {
			return
		}
	}
}

// watchForStall ends a conversation that has stalled. It counts ticks, not time, so a
// machine that wakes from sleep does not blame its peer.
func (conv *Conversation) watchForStall() {
	var received, moves int64
	var silent, busy time.Duration
	for sleep(conv.ctx, conv.timeouts.pulse) {
		silent, busy = silent+conv.timeouts.pulse, busy+conv.timeouts.pulse
		if now := conv.moves.Load(); now != moves || !conv.waiting.Load() {
			moves, silent, busy = now, 0, 0
		}
		if now := conv.received.Load(); now != received {
			received, silent = now, 0
		}
		if silent >= conv.timeouts.silence {
			conv.abort(fmt.Errorf("%w: silent for %s", ErrStalled, silent))
		} else if busy >= conv.timeouts.busy {
			conv.abort(fmt.Errorf("%w: busy for %s", ErrStalled, busy))
		}
	}
	_ = conv.stream.SetDeadline(time.Now()) // frees whoever is blocked; fails only once closed
}

// sleep reports whether d passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

func (conv *Conversation) write(f frame) error {
	data := takeBuffer()
	defer buffers.Put(data)
	conv.writing <- struct{}{}
	defer func() { <-conv.writing }()
	if !conv.opened {
		addFramed(data, protocolVersion)
		conv.opened = true
	}
	addFramed(data, f)
	n, err := conv.stream.Write(data.Bytes())
	conv.sent.Add(int64(n))
	return err
}

func (conv *Conversation) send(f frame) error {
	conv.waiting.Store(true)
	defer conv.waiting.Store(false)
	defer conv.moves.Add(1)
	err := conv.write(f)
	if err == nil {
		return nil
	}
	// A peer that stops reading has usually said why.
	select {
	case <-conv.stoppedListening:
		return conv.readErr
	case <-time.After(conv.timeouts.pulse):
		return Cut(err)
	}
}

func (conv *Conversation) receive() (frame, error) {
	conv.waiting.Store(true)
	defer conv.waiting.Store(false)
	defer conv.moves.Add(1)
	f, ok := <-conv.frames
	if !ok {
		return f, conv.readErr
	}
	return f, nil
}

// sendReceipt tells the peer that what it sent last has been kept, and waits for it to hang up, so that the
// receipt is not lost with the connection. It cannot fail: the first release has hung up already.
func (conv *Conversation) sendReceipt() {
	conv.waiting.Store(true)
	if conv.write(frame{End: true}) == nil {
		_, _ = conv.receive()
	}
}

// AwaitReceipt reports whether the peer has kept the delta or the snapshot that it was sent last.
// The first release never says so.
func (conv *Conversation) AwaitReceipt() bool {
	f, err := conv.receive()
	return err == nil && f.End
}

// expect receives the message that pick finds in a frame.
func expect[T any](conv *Conversation, pick func(frame) *T) (*T, error) {
	f, err := conv.receive()
	if err != nil {
		return nil, err
	}
	if message := pick(f); message != nil {
		return message, nil
	}
	return nil, ErrOutOfTurn
}

// ErrOutOfTurn is for a message that the protocol does not allow at that point.
var ErrOutOfTurn = fmt.Errorf("%w: out of turn", codec.ErrMalformed)
