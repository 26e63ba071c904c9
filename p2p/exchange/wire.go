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

// stream is a duplex byte stream: one end of a pipe, or a libp2p stream.
type stream interface {
	io.ReadWriteCloser
	SetDeadline(time.Time) error
}

// Wire carries frames over a stream. The two sides take turns, but each always
// listens and always pulses, so a side that waits hears at once of a failure
// and can tell a busy peer from a stalled one.
type Wire struct {
	stream   stream
	patience patience
	ctx      context.Context //nolint:containedctx // the conversation's life
	abort    context.CancelCauseFunc
	workers  sync.WaitGroup
	// StillMember can stop a transfer from ending, which makes it void.
	StillMember func() error
	// once forbids starting over after a cut.
	once bool

	frames  chan frame    // closed when listening ends
	deaf    chan struct{} // likewise
	readErr error         // why it ended

	writing chan struct{} // a lock
	opened  bool          // the protocol version has gone out

	waiting        atomic.Bool  // for the peer to read or write
	moves          atomic.Int64 // frames sent or received, pulses aside
	sent, received atomic.Int64 // bytes
}

// Converse runs talk over s, tells the peer if it fails, and closes s. It reads no frame of over limit bytes.
func Converse(ctx context.Context, s stream, limit uint32, talk func(*Wire) error) error {
	w := &Wire{stream: s, patience: defaultPatience, frames: make(chan frame, 4), deaf: make(chan struct{}), writing: make(chan struct{}, 1)}
	w.StillMember = func() error { return nil }
	w.ctx, w.abort = context.WithCancelCause(ctx)
	w.workers.Go(func() { w.listen(limit) })
	w.workers.Go(w.pulse)
	w.workers.Go(w.watch)

	err := w.Blame(talk(w))
	if err != nil && w.ctx.Err() == nil && !errors.Is(err, ErrCut) {
		w.waiting.Store(true)
		_ = w.write(frame{Failure: failureOf(err)}) // a courtesy: err stands either way
	}
	_ = s.Close() // each side has had the other's last word
	w.abort(nil)
	w.workers.Wait()
	return err
}

// Context ends when the conversation does.
func (w *Wire) Context() context.Context { return w.ctx }

// MayRepeat reports whether a conversation that was cut can start over, because
// the peer had said nothing and no call had gone out.
func (w *Wire) MayRepeat() bool { return !w.once && w.received.Load() == 0 }

// Blame replaces an error that only follows from an abort with the abort's cause.
func (w *Wire) Blame(err error) error {
	if err != nil && w.ctx.Err() != nil {
		return context.Cause(w.ctx)
	}
	return err
}

// Read counts the bytes that listen takes from the stream.
func (w *Wire) Read(p []byte) (int, error) {
	n, err := w.stream.Read(p)
	w.received.Add(int64(n))
	return n, err
}

func (w *Wire) listen(limit uint32) {
	defer close(w.deaf)
	defer close(w.frames)
	w.readErr = readProtocol(w)
	for w.readErr == nil {
		var f frame
		switch f, w.readErr = readFrame(w, limit); {
		case w.readErr != nil, f.fields() == 0:
		case f.Failure != nil:
			w.readErr = f.Failure
			w.abort(f.Failure)
		default:
			select {
			case w.frames <- f:
			case <-w.ctx.Done():
				w.readErr = context.Cause(w.ctx)
			}
		}
	}
}

func (w *Wire) pulse() {
	for sleep(w.ctx, w.patience.pulse) {
		if w.write(frame{}) != nil {
			return
		}
	}
}

// watch ends a conversation that has stalled. It counts ticks, not time, so a
// machine that wakes from sleep does not blame its peer.
func (w *Wire) watch() {
	var received, moves int64
	var silent, busy time.Duration
	for sleep(w.ctx, w.patience.pulse) {
		silent, busy = silent+w.patience.pulse, busy+w.patience.pulse
		if now := w.moves.Load(); now != moves || !w.waiting.Load() {
			moves, silent, busy = now, 0, 0
		}
		if now := w.received.Load(); now != received {
			received, silent = now, 0
		}
		if silent >= w.patience.silence {
			w.abort(fmt.Errorf("%w: silent for %s", ErrStalled, silent))
		} else if busy >= w.patience.busy {
			w.abort(fmt.Errorf("%w: busy for %s", ErrStalled, busy))
		}
	}
	_ = w.stream.SetDeadline(time.Now()) // frees whoever is blocked; fails only once closed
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

func (w *Wire) write(f frame) error {
	data := framed(f)
	w.writing <- struct{}{}
	defer func() { <-w.writing }()
	if !w.opened {
		data, w.opened = append(framed(protocolVersion), data...), true
	}
	n, err := w.stream.Write(data)
	w.sent.Add(int64(n))
	return err
}

func (w *Wire) send(f frame) error {
	w.waiting.Store(true)
	defer w.waiting.Store(false)
	defer w.moves.Add(1)
	err := w.write(f)
	if err == nil {
		return nil
	}
	// A peer that stops reading has usually said why.
	select {
	case <-w.deaf:
		return w.readErr
	case <-time.After(w.patience.pulse):
		return Cut(err)
	}
}

func (w *Wire) receive() (frame, error) {
	w.waiting.Store(true)
	defer w.waiting.Store(false)
	defer w.moves.Add(1)
	f, ok := <-w.frames
	if !ok {
		return f, w.readErr
	}
	return f, nil
}

// expect receives the message that pick finds in a frame.
func expect[T any](w *Wire, pick func(frame) *T) (*T, error) {
	f, err := w.receive()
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
