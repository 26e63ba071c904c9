package cli

import (
	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"

	"github.com/synql-go/synql"
)

func compactCommand() *cli.Command {
	return &cli.Command{
		Name: "compact", ArgsUsage: "DB", Usage: "forget deleted rows, and say what that freed",
		Description: "Syncs do this by themselves, for rows that were deleted longer ago than init's --keep.\n\n" +
			example("synql compact notes.db", "synql compact notes.db --now"),
		Flags: []cli.Flag{switchFlag("now", "forget recent deletes too, and have every replica erase them from its file"), jsonFlag(), waitFlag()},
		Action: withReplica(0, 0, func(c *cli.Context, replica *synql.Replica, out *output) error {
			done, err := replica.Compact(c.Context, synql.CompactOptions{Now: c.Bool("now")})
			if err != nil || printJSON(c, out, done) {
				return err
			}
			out.line("Forgot %s, and freed %s; %s in use.", count(done.Forgotten, "deleted row"), humanize.Bytes(uint64(done.Freed)), humanize.Bytes(uint64(done.Used)))
			if done.Recent > 0 {
				out.line("Kept %s that --now would forget.", count(done.Recent, "recently deleted row"))
			}
			if done.Held > 0 {
				out.line("Kept %s for the rows and values that `synql conflicts` lists, or for later deletes.", count(done.Held, "deleted row"))
			}
			if c.Bool("now") {
				out.line("Each other replica erases them at its next sync. Copies and backups of the file still have them.")
			}
			return nil
		}),
	}
}
