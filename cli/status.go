package cli

import (
	"cmp"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/synql-go/synql"
)

func statusCommand() *cli.Command {
	return &cli.Command{
		Name: "status", ArgsUsage: "DB", Usage: "show whether a replica is served, who is connected, what is unsent, and what needs a decision",
		Description: example("synql status notes.db"),
		Flags:       []cli.Flag{verboseFlag(), jsonFlag(), waitFlag()},
		Action: withReplica(0, 0, func(c *cli.Context, replica *synql.Replica, out *output) error {
			status, err := replica.Status(c.Context)
			if err != nil || printJSON(c, out, status) {
				return err
			}
			printStanding(c, out, status)
			out.line("Conflicts: %d%s", status.Conflicts, seeConflicts(c, status.Conflicts))
			printMustUpgrade(out, status.MustUpgrade, c.Args().First())
			if status.AwaitsPause {
				out.line("serve is waiting for the application to pause, or to end its transaction.")
			}
			if len(status.Waiting) > 0 {
				out.line("Waiting for a newer schema:")
			}
			for _, w := range status.Waiting {
				if w.Column == "" {
					out.line("  table %s: %s", w.Table, count(w.Rows, "row"))
				} else {
					out.line("  column %s.%s: %s", w.Table, w.Column, count(w.Rows, "row"))
				}
			}
			out.line("Members:")
			printMembers(out, "  ", status.Members)
			if len(status.Folders) > 0 {
				out.line("Folders:")
			}
			printFolders(out, "  ", status.Folders, false)
			printLocal(out, status.Local)
			if c.Bool("verbose") {
				printList(out, "References without a FOREIGN KEY:", status.Refs)
			}
			printTables(c, out, status.Tables)
			out.line("Database %s", status.Database)
			return nil
		}),
	}
}

// printStanding says whether changes are travelling, and how many have yet to.
func printStanding(c *cli.Context, out *output, status *synql.Status) {
	var connected []string
	for _, m := range status.Members {
		if m.Connected {
			connected = append(connected, m.Name)
		}
	}
	if status.Serving {
		out.line("Serving: yes, connected to %s", cmp.Or(strings.Join(connected, ", "), "nobody"))
	} else {
		out.line("Serving: no (sync by hand, or run: synql serve %s)", shellWord(c.Args().First()))
	}
	for _, m := range status.Members {
		if m.Connected && m.LastError != "" {
			out.line("Failing: the last sync with %s: %s", m.Name, m.LastError)
		}
	}
	switch {
	case !slices.ContainsFunc(status.Members, func(m synql.Member) bool { return m.Self }):
		out.line("Unsent: not known, since this file is no member (see: synql peers %s)", shellWord(c.Args().First()))
	case status.Unsent == 0:
		out.line("Unsent: nothing")
	case status.AwaitsPause:
		out.line("Unsent: at least %s that no other member is known to have", count(status.Unsent, "row"))
	default:
		out.line("Unsent: %s that no other member is known to have", count(status.Unsent, "row"))
	}
}
