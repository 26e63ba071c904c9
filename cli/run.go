package cli

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/synql-go/synql"
)

// programExit ends the command with another program's status, and with err's message if there is one.
type programExit struct {
	status int
	err    error
}

func (programExit) Error() string { return "the program failed" }

// The statuses that shells give.
const (
	exitCannotRun = 126
	exitNotFound  = 127
	exitSignalled = 128 // plus the signal's number
)

func runCommand() *cli.Command {
	return &cli.Command{
		Name: "run", ArgsUsage: "DB -- PROGRAM [ARGUMENT...]", Usage: "sync, run a program, and sync again",
		Description: "For a program that keeps its data in memory. It starts even if no member answers, and its exit status is this command's.\n\n" +
			example("synql run cache.db -- newsboat", "synql run notes.db --peer /mnt/stick/notes.db -- notes"),
		Flags: []cli.Flag{&cli.StringFlag{Name: "peer", Usage: "sync with `PEER`, not with every member that answers"}, waitFlag()},
		Action: withArgs(2, 1<<30, func(c *cli.Context, out *output) error {
			args := c.Args().Tail()
			if _, err := exec.LookPath(args[0]); err != nil {
				return statusOf(err)
			}
			// A signal that is meant for the program must not cancel the sync after it.
			ctx, cancel := context.WithCancel(context.WithoutCancel(c.Context))
			defer cancel()
			relay := relaySignals(cancel)
			defer relay.stop()
			_, err := synql.Run(ctx, c.Args().First(), func() error {
				out.progress.finish()
				program := exec.Command(args[0], args[1:]...) //nolint:gosec,noctx // the user names it, and only signals end it
				program.Stdin, program.Stdout, program.Stderr = c.App.Reader, c.App.Writer, c.App.ErrWriter
				return statusOf(relay.run(program))
			}, synql.RunOptions{Peer: c.String("peer")}, out.options(c)...)
			return err
		}),
	}
}

func statusOf(err error) error {
	exit, ran := errors.AsType[*exec.ExitError](err)
	switch {
	case err == nil:
		return nil
	case errors.Is(err, exec.ErrNotFound) || errors.Is(err, fs.ErrNotExist):
		return programExit{exitNotFound, err}
	case !ran:
		return programExit{exitCannotRun, err}
	}
	if status, ok := exit.Sys().(syscall.WaitStatus); ok && status.Signaled() {
		return programExit{status: exitSignalled + int(status.Signal())}
	}
	return programExit{status: exit.ExitCode()}
}

// signalRelay passes signals on while a program runs. Before and after, they stop the sync.
type signalRelay struct {
	signals chan os.Signal
	mu      sync.Mutex
	program *os.Process
}

func relaySignals(cancel func()) *signalRelay {
	r := &signalRelay{signals: make(chan os.Signal, len(relayed))}
	for _, s := range relayed {
		if !signal.Ignored(s) { // under nohup, the program is to ignore it too
			signal.Notify(r.signals, s)
		}
	}
	go func() {
		for s := range r.signals {
			r.mu.Lock()
			if r.program == nil {
				cancel()
			} else if !sentByTerminal(s) {
				_ = r.program.Signal(s) // it may have just ended
			}
			r.mu.Unlock()
		}
	}()
	return r
}

func (r *signalRelay) run(program *exec.Cmd) error {
	r.mu.Lock()
	err := program.Start()
	r.program = program.Process
	r.mu.Unlock()
	if err != nil {
		return err
	}
	err = program.Wait()
	time.Sleep(lateSignal)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.program = nil
	return err
}

// lateSignal allows for a signal to the whole process group, which can end the program before it is seen here.
const lateSignal = 50 * time.Millisecond

func (r *signalRelay) stop() {
	signal.Stop(r.signals)
	close(r.signals)
}
