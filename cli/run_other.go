//go:build !unix

package cli

import (
	"os"
	"syscall"
)

var relayed = []os.Signal{os.Interrupt, syscall.SIGTERM}

// sentByTerminal is always true, since a console sends its events to every process on it.
func sentByTerminal(os.Signal) bool { return true }
