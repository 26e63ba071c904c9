package cli

import (
	"github.com/urfave/cli/v2"

	"github.com/synql-go/synql"
)

func cloneCommand() *cli.Command {
	return &cli.Command{
		Name: "clone", ArgsUsage: "SOURCE DB", Usage: "make a new replica from a file or an invitation",
		Description: example("synql clone notes.db copy.db", `synql clone "$invitation" notes.db --name laptop`,
			`synql clone "$invitation" notes.db --folder ~/Dropbox/notes`),
		Flags: []cli.Flag{&cli.StringFlag{Name: "name", Usage: "be known to the other members as `NAME`"}, folderFlag(), waitFlag()},
		Action: withArgs(2, 2, func(c *cli.Context, out *output) error {
			path := c.Args().Get(1)
			err := synql.Clone(c.Context, c.Args().First(), path, synql.CloneOptions{Name: c.String("name"), Folder: c.String("folder")}, out.options(c)...)
			if err == nil {
				out.line("%s is a new replica.", path)
			}
			return err
		}),
	}
}
