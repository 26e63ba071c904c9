package cli

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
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
func flagsFirst(app *cli.App, args []string) ([]string, error) {
	if len(args) < 2 || app.Command(args[1]) == nil || args[len(args)-1] == "--generate-bash-completion" {
		return args, nil
	}
	command, at := app.Command(args[1]), 2
	for ; at < len(args) && command.Command(args[at]) != nil; at++ {
		command = command.Command(args[at])
	}
	flags, rest, given := slices.Clone(args[:at]), []string{"--"}, map[cli.Flag]bool{}
	for i := at; i < len(args); i++ {
		arg := args[i]
		name, text, joined := strings.Cut(arg, "=")
		switch flag := valueFlag(command, strings.TrimLeft(name, "-")); {
		case arg == "--":
			return slices.Concat(flags, rest, args[i+1:]), nil
		case !strings.HasPrefix(arg, "-") || arg == "-":
			rest = append(rest, arg)
		case arg == "-h" || arg == "--help":
			return append(slices.Clone(args[:at]), arg), nil
		case flag == nil:
			flags = append(flags, arg)
		case !joined && i+1 == len(args):
			return append(flags, arg), nil // for the parser to report
		default:
			if !joined {
				i++
				text = args[i]
			}
			text, fault := checkValue(flag, text, given[flag])
			if fault != "" {
				return nil, usageError{fmt.Errorf("%s %s (see `synql %s --help`)", name, fault, strings.Join(args[1:at], " "))}
			}
			flags, given[flag] = append(flags, name, text), true
		}
	}
	return append(flags, rest...), nil
}

// valueFlag returns the command's flag of that name, if it takes a value.
func valueFlag(command *cli.Command, name string) cli.Flag {
	for _, flag := range command.Flags {
		if documented, ok := flag.(cli.DocGenerationFlag); ok && documented.TakesValue() && slices.Contains(flag.Names(), name) {
			return flag
		}
	}
	return nil
}

// checkValue returns a flag's value as the parser takes it, or a fault that the
// parser would drop in silence or report with no cause.
func checkValue(flag cli.Flag, text string, repeated bool) (value, fault string) {
	switch flag.(type) {
	case *cli.StringSliceFlag:
		return text, ""
	case *cli.DurationFlag:
		span, err := parseDuration(text)
		if err != nil || span < 0 {
			return "", fmt.Sprintf("takes a time such as 30s, 10m, 12h, 7d or 2w, not %q", text)
		}
		text = span.String()
	}
	if repeated {
		return "", "can be given only once"
	}
	return text, ""
}

var daysOrWeeks = regexp.MustCompile(`[0-9.]+[dw]`)

// parseDuration is time.ParseDuration with two more units: d for 24 hours, and w for 7 days.
func parseDuration(text string) (time.Duration, error) {
	hours := map[byte]float64{'d': 24, 'w': 7 * 24}
	return time.ParseDuration(daysOrWeeks.ReplaceAllStringFunc(text, func(part string) string {
		number, err := strconv.ParseFloat(part[:len(part)-1], 64)
		if err != nil {
			return part // for ParseDuration to refuse
		}
		return strconv.FormatFloat(number*hours[part[len(part)-1]], 'f', -1, 64) + "h"
	}))
}

func jsonFlag() cli.Flag {
	return &cli.BoolFlag{Name: "json", Usage: "print JSON", DisableDefaultText: true}
}

func waitFlag() cli.Flag {
	return &cli.DurationFlag{Name: "wait", Value: 15 * time.Second, Usage: "wait up to `TIME` for another program's lock on the file"}
}

func verboseFlag() cli.Flag { return switchFlag("verbose", "also list the replicated tables") }

func switchFlag(name, usage string) cli.Flag {
	return &cli.BoolFlag{Name: name, Usage: usage, DisableDefaultText: true}
}

func listFlag(name, usage string) cli.Flag {
	return &cli.StringSliceFlag{Name: name, Usage: usage, KeepSpace: true}
}
