// Package cli is the synql command, a file per subcommand, on the Go API alone.
// It is not offered for import.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/synql-go/synql"
)

// The exit codes.
const (
	exitFailure = 1
	exitUsage   = 2
	exitRetry   = 75
)

// retryable are the causes that may pass by themselves.
var retryable = []error{synql.ErrLocked, synql.ErrUnreachable, synql.ErrRetry}

func commands() []*cli.Command {
	// The help sorts the groups by name, and so they are numbered.
	groups := map[string][]*cli.Command{
		"1. Set up a file":         {initCommand(), cloneCommand(), joinCommand(), deinitCommand()},
		"2. Keep it in step":       {syncCommand(), pullCommand(), pushCommand(), runCommand(), serveCommand(), serviceCommand(), folderCommand()},
		"3. See and mend":          {statusCommand(), conflictsCommand(), logCommand(), undoCommand(), checkCommand(), compactCommand()},
		"4. Members":               {inviteCommand(), peersCommand(), renameCommand(), revokeCommand()},
		"5. Strict tables, in AQL": {aqlCommand(), dcCommand(), analyzeCommand()},
	}
	all := []*cli.Command{completionCommand()}
	for _, group := range slices.Sorted(maps.Keys(groups)) {
		for _, command := range groups[group] {
			command.Category, all = group, append(all, command)
		}
	}
	return all
}

// Run runs a command line, and returns its exit code.
func Run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	wrongUsage := func(c *cli.Context, err error, _ bool) error { return usage(c, "%v", err) }
	app := &cli.App{
		Name: "synql", HelpName: "synql", Usage: "make an existing SQLite database collaborative", Version: version(),
		Description: example("synql init notes.db", "synql clone notes.db copy.db", "synql sync notes.db copy.db"),
		Commands:    commands(), Reader: stdin, Writer: stdout, ErrWriter: stderr,
		EnableBashCompletion: true, DisableSliceFlagSeparator: true,
		OnUsageError:   wrongUsage,
		ExitErrHandler: func(*cli.Context, error) {},
		Action: func(c *cli.Context) error {
			if !c.Args().Present() {
				return errors.Join(cli.ShowAppHelp(c), usage(c, "name a command"))
			}
			return usage(c, "there is no command %q; did you mean %q?", c.Args().First(), nearestCommand(c))
		},
	}
	for _, command := range app.Commands {
		command.OnUsageError, command.HideHelpCommand = wrongUsage, true
		for _, sub := range command.Subcommands {
			sub.OnUsageError, sub.HideHelpCommand = wrongUsage, true
		}
	}
	args, err := flagsFirst(app, args)
	if err == nil {
		err = app.RunContext(ctx, args)
	}
	if err == nil {
		return 0
	}
	if exit, ok := errors.AsType[programExit](err); ok {
		if exit.err != nil {
			_, _ = fmt.Fprintln(stderr, "synql:", printableLines(exit.err.Error())) // there is nowhere else to report
		}
		return exit.status
	}
	_, _ = fmt.Fprintln(stderr, "synql:", printableLines(message(ctx, err))) // there is nowhere else to report
	_, wrong := errors.AsType[usageError](err)
	_, noTopic := errors.AsType[cli.ExitCoder](err)
	switch {
	case wrong || noTopic:
		return exitUsage
	case slices.ContainsFunc(retryable, func(cause error) bool { return errors.Is(err, cause) }):
		return exitRetry
	default:
		return exitFailure
	}
}

// message returns an error's text, with Go's own phrases put in a user's words.
func message(ctx context.Context, err error) string {
	text := err.Error()
	if failed, ok := errors.AsType[*fs.PathError](err); ok { // it starts with the name of a system call
		text = strings.Replace(text, failed.Error(), failed.Path+": "+failed.Err.Error(), 1)
	}
	if ctx.Err() != nil {
		text = strings.NewReplacer(ctx.Err().Error(), "interrupted", context.Cause(ctx).Error(), "interrupted").Replace(text)
		if !strings.Contains(text, "interrupted") {
			text = "interrupted: " + text
		}
	}
	return text
}

func version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}

func example(lines ...string) string { return "Example:\n  " + strings.Join(lines, "\n  ") }

// withReplica is the action of a command whose first argument is a replica, and that takes up to most more.
func withReplica(least, most int, action func(*cli.Context, *synql.Replica, *output) error) cli.ActionFunc {
	return withArgs(1+least, 1+most, func(c *cli.Context, out *output) error {
		replica, err := synql.Open(c.Args().First(), out.options(c)...)
		if err != nil {
			return err
		}
		return errors.Join(action(c, replica, out), replica.Close())
	})
}

// withArgs is the action of a command that takes between least and most arguments.
func withArgs(least, most int, action func(*cli.Context, *output) error) cli.ActionFunc {
	return func(c *cli.Context) error {
		if c.NArg() < least || c.NArg() > most {
			return usage(c, "%s takes %s", c.Command.Name, c.Command.ArgsUsage)
		}
		out := newOutput(c)
		defer out.progress.finish()
		return errors.Join(action(c, out), out.err)
	}
}
