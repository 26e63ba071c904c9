package folder

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"sync"
	"time"
)

// A call into the file system may never return: a mount hangs, or a placeholder waits for
// its download. No such call can be cancelled, so each is made aside and left behind if it is slow.

var errStalled = errors.New("it does not answer")

// stalled has each path with a call that was left behind. Until that returns
// the path is not tried again, which would cost one more thread.
var stalled sync.Map

// patiently runs work, which uses path. If that takes too long, undo runs once it has returned.
func patiently(ctx context.Context, path string, limit time.Duration, work func() error, undo func()) error {
	if _, still := stalled.Load(path); still {
		go undo()
		return errStalled
	}
	var outcome error
	done := make(chan struct{})
	go func() {
		defer close(done)
		outcome = work()
	}()
	timer := time.NewTimer(limit)
	defer timer.Stop()
	var err error
	select {
	case <-done:
		return outcome
	case <-ctx.Done():
		err = ctx.Err()
	case <-timer.C:
		err = errStalled
		stalled.Store(path, true)
	}
	go func() {
		<-done
		undo()
		stalled.Delete(path)
	}()
	return err
}

func nothing() {}

// slowFile is a file that is used patiently. After its first failure it does nothing more.
type slowFile struct {
	ctx   context.Context //nolint:containedctx // Read and Write take none
	path  string
	limit time.Duration
	// open is called at the first use.
	open func() (*os.File, error)

	file   *os.File
	buffer []byte // a call that was left behind must not have the caller's
	err    error
	left   bool // a call was left behind, and will close the file
}

func (f *slowFile) do(work func() error) error {
	if f.err != nil {
		return f.err
	}
	f.err = patiently(f.ctx, f.path, f.limit, func() (err error) {
		if f.file == nil {
			if f.file, err = f.open(); err != nil {
				return err
			}
		}
		return work()
	}, func() { _ = f.file.Close() })
	f.left = errors.Is(f.err, errStalled) || f.err != nil && errors.Is(f.err, f.ctx.Err())
	return f.err
}

func (f *slowFile) Read(p []byte) (int, error) {
	var n int
	size := len(p)
	err := f.do(func() (err error) {
		if len(f.buffer) < size {
			f.buffer = make([]byte, size)
		}
		n, err = f.file.Read(f.buffer[:size])
		return err
	})
	if err != nil {
		return 0, err
	}
	return copy(p, f.buffer[:n]), nil
}

func (f *slowFile) Write(p []byte) (int, error) {
	data := bytes.Clone(p)
	if err := f.do(func() error { _, err := f.file.Write(data); return err }); err != nil {
		return 0, err
	}
	return len(p), nil
}

// failure returns why the file could not be read to its end, if that was not for its content.
func (f *slowFile) failure() error {
	if errors.Is(f.err, io.EOF) {
		return nil
	}
	return f.err
}

func (f *slowFile) release() {
	if !f.left && f.file != nil {
		_ = patiently(context.WithoutCancel(f.ctx), f.path, f.limit, f.file.Close, nothing) // what was written has been closed already
	}
}
