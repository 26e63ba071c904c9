package cli

import (
	"github.com/urfave/cli/v2"

	"github.com/synql-go/synql"
)

func statusCommand() *cli.Command {
	return &cli.Command{
		Name: "status", ArgsUsage: "DB", Usage: "show a replica's conflicts, what waits for a newer schema, and its members",
		Description: example("synql status notes.db"),
		Flags:       []cli.Flag{verboseFlag(), jsonFlag(), waitFlag()},
		Action: withReplica(0, 0, func(c *cli.Context, replica *synql.Replica, out *output) error {
			status, err := replica.Status(c.Context)
			if err != nil || printJSON(c, out, status) {
				return err
			}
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
