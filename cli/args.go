package cli

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/agnivade/levenshtein"
	"github.com/urfave/cli/v2"
)

type usageError struct{ error }

func usage(c *cli.Context, format string, args ...any) error {
	return usageError{fmt.Errorf("%s (see `%s --help`)", fmt.Sprintf(format, args...), c.Command.HelpName)}
}

func nearestCommand(c *cli.Context) string {
	distance := func(command *cli.Command) int { return levenshtein.ComputeDistance(command.Name, c.Args().First()) }
	return slices.MinFunc(c.App.Commands, func(a, b *cli.Command) int { return distance(a) - distance(b) }).Name
}

// flagsFirst moves a command's flags in front of its arguments, where urfave/cli looks for them.
func flagsFirst(app *cli.App, args []string) []string {
	if len(args) < 2 || app.Command(args[1]) == nil || args[len(args)-1] == "--generate-bash-completion" {
		return args
	}
	command, at := app.Command(args[1]), 2
	for ; at < len(args) && command.Command(args[at]) != nil; at++ {
		command = command.Command(args[at])
	}
	flags, rest := slices.Clone(args[:at]), []string{"--"}
	for i := at; i < len(args); i++ {
		switch arg := args[i]; {
		case arg == "--":
			return slices.Concat(flags, rest, args[i+1:])
		case !strings.HasPrefix(arg, "-") || arg == "-":
			rest = append(rest, arg)
		case arg == "-h" || arg == "--help":
			return append(slices.Clone(args[:at]), arg)
		case !takesValue(command, strings.TrimLeft(arg, "-")):
			flags = append(flags, arg)
		case i+1 == len(args):
			return append(flags, arg) // for the parser to report
		default:
			flags = append(flags, arg, args[i+1])
			i++
		}
	}
	return append(flags, rest...)
}

func takesValue(command *cli.Command, name string) bool {
	return slices.ContainsFunc(command.Flags, func(flag cli.Flag) bool {
		documented, ok := flag.(cli.DocGenerationFlag)
		return ok && documented.TakesValue() && slices.Contains(flag.Names(), name)
	})
}

func jsonFlag() cli.Flag {
	return &cli.BoolFlag{Name: "json", Usage: "print JSON", DisableDefaultText: true}
}

func waitFlag() cli.Flag {
	return &cli.DurationFlag{Name: "wait", Value: 15 * time.Second, Usage: "wait up to `TIME` for another program's lock on the file"}
}

func switchFlag(name, usage string) cli.Flag {
	return &cli.BoolFlag{Name: name, Usage: usage, DisableDefaultText: true}
}

func listFlag(name, usage string) cli.Flag {
	return &cli.StringSliceFlag{Name: name, Usage: usage, KeepSpace: true}
}
