package cli

import (
	"github.com/urfave/cli/v2"

	"github.com/synql-go/synql"
)

func revokeCommand() *cli.Command {
	return &cli.Command{
		Name: "revoke", ArgsUsage: "DB NAME", Usage: "cut a member off, for good",
		Description: "NAME is a member's name or id. The member keeps the data that it has.\n\n" + example("synql revoke notes.db laptop"),
		Flags:       []cli.Flag{waitFlag()},
		Action: withReplica(1, 1, func(c *cli.Context, replica *synql.Replica, out *output) error {
			err := replica.Revoke(c.Context, c.Args().Get(1))
			if err == nil {
				out.line("%s is revoked. Each other member cuts it off once it has synced with this one.", c.Args().Get(1))
			}
			return err
		}),
	}
}
