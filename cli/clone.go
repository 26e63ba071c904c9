package cli

import (
	"errors"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/synql-go/synql"
)

func cloneCommand() *cli.Command {
	return &cli.Command{
		Name: "clone", ArgsUsage: "SOURCE DB", Usage: "make a new replica from a file or an invitation",
		Description: example("synql clone notes.db copy.db", `synql clone "$invitation" notes.db --name laptop`,
			`synql clone "$invitation" notes.db --folder ~/Dropbox/notes`),
		Flags: []cli.Flag{&cli.StringFlag{Name: "name", Usage: "be known to the other members as `NAME`"}, folderFlag(), jsonFlag(), waitFlag()},
		Action: withArgs(2, 2, func(c *cli.Context, out *output) error {
			path := c.Args().Get(1)
			err := synql.Clone(c.Context, c.Args().First(), path, synql.CloneOptions{Name: c.String("name"), Folder: c.String("folder")}, out.options(c)...)
			if err != nil {
				return err
			}
			if c.Bool("json") {
				return printCloned(c, out, path)
			}
			out.line("%s is a new replica.", path)
			return nil
		}),
	}
}

// cloned is the JSON of clone. Member is null for a replica that has not been admitted.
type cloned struct {
	DB     string        `json:"db"`
	Member *synql.Member `json:"member"`
}

func printCloned(c *cli.Context, out *output, path string) error {
	replica, err := synql.Open(path, out.options(c)...)
	if err != nil {
		return err
	}
	members, err := replica.Peers(c.Context)
	if err == nil {
		result := cloned{DB: path}
		if at := slices.IndexFunc(members, func(m synql.Member) bool { return m.Self }); at >= 0 {
			result.Member = &members[at]
		}
		printJSON(c, out, result)
	}
	return errors.Join(err, replica.Close())
}
