package cli

import (
	"errors"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/synql-go/synql"
)

func deinitCommand() *cli.Command {
	return &cli.Command{
		Name: "deinit", ArgsUsage: "DB", Usage: "make a replica a plain SQLite file again",
		Description: "The rows stay. Changes that were not sent, hidden rows and lost values are gone.\n\n" + example("synql deinit notes.db --yes"),
		Flags:       []cli.Flag{switchFlag("yes", "do not ask"), waitFlag()},
		Action: withArgs(1, 1, func(c *cli.Context, out *output) error {
			path := c.Args().First()
			if !c.Bool("yes") {
				if err := confirmDeinit(c, path); err != nil {
					return err
				}
			}
			err := synql.Deinit(c.Context, path, out.options(c)...)
			if err == nil {
				out.line("%s is a plain SQLite database again.", path)
			}
			return err
		}),
	}
}

func confirmDeinit(c *cli.Context, path string) error {
	if !isTerminal(c.App.Reader) {
		return usage(c, "%s would stop syncing for good, and lose its hidden rows; confirm with --yes", path)
	}
	if _, err := fmt.Fprintf(c.App.ErrWriter, "%s will stop syncing for good, and lose its hidden rows. Go on? [y/N] ", printable(path)); err != nil {
		return err
	}
	if !answeredYes(c) {
		return errors.New("nothing was changed")
	}
	return nil
}
