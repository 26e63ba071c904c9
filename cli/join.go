package cli

import (
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/synql-go/synql"
)

func joinCommand() *cli.Command {
	return &cli.Command{
		Name: "join", ArgsUsage: "SOURCE DB", Usage: "make a copy that went its own way a replica, and keep the work of both",
		Description: "SOURCE is a replica's file or an invitation. DB is left as it was in DB.before-join.\n\n" +
			example("synql join notes.db old-laptop.db --dry-run", `synql join "$invitation" notes.db --base notes-in-may.db`),
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "base", Usage: "the copy `FILE` that both began from, which shows what each has edited and deleted", TakesFile: true},
			&cli.StringFlag{Name: "name", Usage: "be known to the other members as `NAME`"},
			folderFlag(), switchFlag("dry-run", "count what would become of the rows, and change nothing"), jsonFlag(), waitFlag(),
		},
		Action: withArgs(2, 2, func(c *cli.Context, out *output) error {
			path, choices := c.Args().Get(1), synql.JoinOptions{Base: c.String("base"), DryRun: c.Bool("dry-run")}
			choices.Name, choices.Folder = c.String("name"), c.String("folder")
			joining, err := synql.Join(c.Context, c.Args().First(), path, choices, out.options(c)...)
			if err != nil || printJSON(c, out, joining) {
				return err
			}
			lost := 0
			for _, t := range joining.Tables {
				lost += t.Lost
				printJoined(out, t, path)
			}
			if choices.DryRun {
				out.line("Dry run: %s is unchanged. It would have %s.", path, count(joining.Conflicts, "conflict"))
				return nil
			}
			out.line("%s is now a replica, and its backup is %s. Sync it to give the others its rows.", path, joining.Backup)
			if joining.LeftBehind > 0 {
				out.line("It has left a database with %s, which must join too to sync with it again.", count(joining.LeftBehind, "other member"))
			}
			if joining.Conflicts > 0 {
				out.line("%s (see: synql conflicts %s)", count(joining.Conflicts, "conflict"), shellWord(path))
			}
			if lost > joining.Conflicts {
				out.line("More values gave way than the list holds. The backup has them all.")
			}
			return nil
		}),
	}
}

func printJoined(out *output, t synql.JoinedTable, path string) {
	var parts []string
	for _, part := range []struct {
		rows int
		text string
	}{
		{t.Matched, "in both"}, {t.Given, "only in " + path}, {t.Taken, "only in the source"},
		{t.Updated, "edited in " + path}, {t.Deleted, "deleted since the base"},
	} {
		if part.rows > 0 {
			parts = append(parts, fmt.Sprint(part.rows, " ", part.text))
		}
	}
	if t.Lost > 0 {
		parts = append(parts, count(t.Lost, "value")+" of "+path+" gave way")
	}
	if len(parts) > 0 {
		out.line("  %s: %s", t.Name, strings.Join(parts, ", "))
	}
}
