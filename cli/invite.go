package cli

import (
	"slices"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/synql-go/synql"
)

// invited is the JSON of invite.
type invited struct {
	Invitation string     `json:"invitation"`
	Role       synql.Role `json:"role"`
	Expires    time.Time  `json:"expires"`
}

func inviteCommand() *cli.Command {
	return &cli.Command{
		Name: "invite", ArgsUsage: "DB", Usage: "print an invitation, with which one replica can join while this one is served, or through a folder",
		Description: "Whoever holds the line can use it, once, so send it privately.\n\n" +
			example("synql invite notes.db --role reader --expires 1h", `synql clone "$invitation" notes.db    # on the other machine`),
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "role", Value: string(synql.Writer), Usage: "admit as `ROLE`: admin, writer or reader"},
			&cli.DurationFlag{Name: "expires", Value: 24 * time.Hour, DefaultText: "24h", Usage: "stop working after `TIME`, such as 30m or 7d"},
			switchFlag("folder", "let it join through this replica's shared folders, with no serve"),
			jsonFlag(), waitFlag(),
		},
		Action: withReplica(0, 0, func(c *cli.Context, replica *synql.Replica, out *output) error {
			options := synql.InviteOptions{Role: synql.Role(c.String("role")), Expires: c.Duration("expires"), Folder: c.Bool("folder")}
			if !slices.Contains([]synql.Role{synql.Admin, synql.Writer, synql.Reader}, options.Role) {
				return usage(c, "--role takes admin, writer or reader, not %q", options.Role)
			}
			if options.Expires <= 0 {
				return usage(c, "--expires takes a time above zero, such as 30m or 7d")
			}
			expires := time.Now().Add(options.Expires).Truncate(time.Second)
			invitation, err := replica.Invite(c.Context, options)
			if err == nil && !printJSON(c, out, invited{invitation, options.Role, expires}) {
				out.line("%s", invitation)
			}
			return err
		}),
	}
}
