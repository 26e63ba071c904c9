//go:build !linux

package store

import (
	"context"
	"time"
)

// writeWaiter does not wait here. A kqueue has to open the database to watch it, and
// closing that again would drop the process's locks.
func writeWaiter(context.Context, string) (awaitWrite func(atMost time.Duration)) {
	return func(time.Duration) {}
}
