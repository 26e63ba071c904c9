package cli

import (
	"github.com/urfave/cli/v2"

	"github.com/synql-go/synql"
)

func dcCommand() *cli.Command {
	return &cli.Command{
		Name: "dc", ArgsUsage: "list|add|retire DB [NAME]", Usage: "list or change the members that hold AQL's locks and rights",
		Description: example("synql dc list shop.db", "synql dc add shop.db lisbon", "synql dc retire shop.db lisbon"),
		Action:      func(c *cli.Context) error { return usage(c, "dc takes %s", c.Command.ArgsUsage) },
		Subcommands: []*cli.Command{{
			Name: "list", ArgsUsage: "DB", Usage: "list the DCs",
			Description: example("synql dc list shop.db"),
			Flags:       []cli.Flag{jsonFlag(), waitFlag()},
			Action:      withReplica(0, 0, listDCs),
		}, {
			Name: "add", ArgsUsage: "DB NAME", Usage: "make a member a DC",
			Description: "DB must be a DC. A DC should keep `synql serve` running.\n\n" + example("synql dc add shop.db lisbon"),
			Flags:       []cli.Flag{waitFlag()},
			Action: withReplica(1, 1, func(c *cli.Context, replica *synql.Replica, out *output) error {
				err := replica.AddDC(c.Context, c.Args().Get(1))
				if err == nil {
					out.line("%s is a DC. It acts as one once it has synced with this replica.", c.Args().Get(1))
				}
				return err
			}),
		}, {
			Name: "retire", ArgsUsage: "DB NAME", Usage: "revoke a member that is gone for good, and take over what it held",
			Description: "Every other DC must be up, or revoked. If no DC is left, any admin can do this, and becomes one.\n" +
				"What NAME committed and no DC has received is not accounted for.\n" +
				"A DC that was restored from a backup names itself, and is not revoked.\n\n" + example("synql dc retire shop.db lisbon"),
			Flags: []cli.Flag{waitFlag()},
			Action: withReplica(1, 1, func(c *cli.Context, replica *synql.Replica, out *output) error {
				err := replica.RetireDC(c.Context, c.Args().Get(1))
				if err == nil {
					out.line("This replica now has the locks and rights that %s held.", c.Args().Get(1))
					out.line("What it sold or booked and never sent to a DC can now be sold or booked again. If those writes still arrive, `synql check` reports what they break.")
				}
				return err
			}),
		}},
	}
}

func listDCs(c *cli.Context, replica *synql.Replica, out *output) error {
	dcs, err := replica.DCs(c.Context)
	if err != nil || printJSON(c, out, dcs) {
		return err
	}
	for _, dc := range dcs {
		note := ""
		if dc.Self {
			note = "  (this replica)"
		} else if dc.Revoked {
			note = "  (revoked; `synql dc retire` takes over what it holds)"
		}
		out.line("%s  %s%s", dc.Name, dc.ID, note)
	}
	return nil
}
