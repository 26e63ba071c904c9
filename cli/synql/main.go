// Command synql makes an existing SQLite database collaborative.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/synql-go/synql/cli"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	os.Exit(cli.Run(ctx, os.Args, os.Stdin, os.Stdout, os.Stderr))
}
