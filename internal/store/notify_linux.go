package store

import (
	"context"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

// writeWaiter returns a function that waits until a file beside path may have been
// written, ctx ends, or a time has passed. It returns at once without inotify.
func writeWaiter(ctx context.Context, path string) (awaitWrite func(atMost time.Duration)) {
	fd, err := unix.InotifyInit1(unix.IN_NONBLOCK | unix.IN_CLOEXEC)
	if err != nil {
		return func(time.Duration) {}
	}
	events := os.NewFile(uintptr(fd), "inotify")
	// The folder, since the WAL comes and goes. Failing that, closing makes each read return at once.
	if _, err := unix.InotifyAddWatch(fd, filepath.Dir(path), unix.IN_MODIFY|unix.IN_MOVE|unix.IN_DELETE); err != nil {
		_ = events.Close()
	}
	context.AfterFunc(ctx, func() { _ = events.Close() })
	discarded := make([]byte, 64<<10)
	return func(atMost time.Duration) {
		if events.SetReadDeadline(time.Now().Add(atMost)) == nil {
			_, _ = events.Read(discarded) // whatever ends the wait, the caller looks for itself
		}
	}
}
