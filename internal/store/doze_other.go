//go:build !linux

package store

import (
	"context"
	"time"
)

// dozer does not wait here. A kqueue has to open the database to watch it, and
// closing that again would drop the process's locks.
func dozer(context.Context, string) (doze func(atMost time.Duration)) { return func(time.Duration) {} }
