package cli

import (
	"github.com/urfave/cli/v2"

	"github.com/synql-go/synql"
)

func undoCommand() *cli.Command {
	return &cli.Command{
		Name: "undo", ArgsUsage: "DB ID", Usage: "take a change back, on every replica",
		Description: "ID is from `synql log`, or \"last\". What has been edited since is left alone.\n\n" +
			example("synql undo notes.db last --dry-run", "synql undo notes.db 12 --table note"),
		Flags: []cli.Flag{tableFlag("take back only the rows of `TABLE`"), switchFlag("dry-run", "show what would be taken back, and change nothing"), jsonFlag(), waitFlag()},
		Action: withReplica(1, 1, func(c *cli.Context, replica *synql.Replica, out *output) error {
			id, err := entryID(c)
			if err != nil {
				return err
			}
			options := synql.UndoOptions{Table: c.String("table"), DryRun: c.Bool("dry-run"), Limit: shownRows}
			if c.Bool("json") {
				options.Limit = 0
			}
			undone, err := replica.Undo(c.Context, id, options)
			if err == nil && !printJSON(c, out, undone) {
				printUndoing(out, undone, options.DryRun)
			}
			return err
		}),
	}
}

func printUndoing(out *output, undone *synql.Undoing, dryRun bool) {
	if dryRun && len(undone.Rows) > 0 {
		out.line("This would be taken back:")
		printRows(out, undone.Rows)
	}
	if undone.LeftCount > 0 {
		out.line("Left alone, wholly or in part: %s", count(undone.LeftCount, "row"))
		printRows(out, undone.Left)
	}
	if undone.Forgotten > 0 {
		out.line("Deleted and forgotten, so beyond an undo: %s", count(undone.Forgotten, "row"))
	}
	switch {
	case len(undone.Tables) == 0:
		out.line("Nothing of change %d is left to take back.", undone.Undoes)
	case dryRun:
		out.line("Dry run: change %d stands (%s).", undone.Undoes, tally(undone.Tables))
	default:
		out.line("Took back change %d (%s). That is change %d.", undone.Undoes, tally(undone.Tables), undone.ID)
	}
}
