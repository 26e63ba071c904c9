package cli

import (
	"github.com/urfave/cli/v2"

	"github.com/synql-go/synql"
)

func renameCommand() *cli.Command {
	return &cli.Command{
		Name: "rename", ArgsUsage: "DB [MEMBER] NAME", Usage: "give this replica, or another member, a new name",
		Description: "Only an admin can rename another member.\n\n" + example("synql rename notes.db desktop", "synql rename notes.db copy laptop"),
		Flags:       []cli.Flag{waitFlag()},
		Action: withReplica(1, 2, func(c *cli.Context, replica *synql.Replica, out *output) error {
			member, name := "", c.Args().Get(c.NArg()-1)
			if c.NArg() == 3 {
				member = c.Args().Get(1)
			}
			err := replica.Rename(c.Context, member, name)
			if err == nil {
				out.line("The name is now %s. The other members learn it when they sync.", name)
			}
			return err
		}),
	}
}
