package cli

import (
	"fmt"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/synql-go/synql"
)

func folderCommand() *cli.Command {
	return &cli.Command{
		Name: "folder", ArgsUsage: "add|list|remove DB [PATH]", Usage: "sync through a shared folder, with members who are never online together",
		Description: example("synql folder add notes.db ~/Dropbox/notes", "synql invite notes.db --folder", "synql sync notes.db"),
		Action:      func(c *cli.Context) error { return usage(c, "folder takes %s", c.Command.ArgsUsage) },
		Subcommands: []*cli.Command{{
			Name: "add", ArgsUsage: "DB PATH", Usage: "have sync, run and serve use a folder, and make it if need be",
			Description: "All that synql leaves there is encrypted to the members.\n\n" + example("synql folder add notes.db ~/Dropbox/notes"),
			Flags:       []cli.Flag{waitFlag()},
			Action: withReplica(1, 1, func(c *cli.Context, replica *synql.Replica, out *output) error {
				err := replica.AddFolder(c.Context, c.Args().Get(1))
				if err == nil {
					db := shellWord(c.Args().First())
					out.line("`synql sync %s` now uses %s. To add a member through it, run `synql invite %s --folder`.", db, c.Args().Get(1), db)
				}
				return err
			}),
		}, {
			Name: "list", ArgsUsage: "DB", Usage: "list the folders, and what each member has left there",
			Description: example("synql folder list notes.db"),
			Flags:       []cli.Flag{jsonFlag(), waitFlag()},
			Action: withReplica(0, 0, func(c *cli.Context, replica *synql.Replica, out *output) error {
				folders, err := replica.Folders(c.Context)
				if err == nil && !printJSON(c, out, folders) {
					printFolders(out, "", folders, true)
				}
				return err
			}),
		}, {
			Name: "remove", ArgsUsage: "DB PATH", Usage: "stop using a folder, and leave its files for the other members",
			Description: example("synql folder remove notes.db ~/Dropbox/notes"),
			Flags:       []cli.Flag{waitFlag()},
			Action: withReplica(1, 1, func(c *cli.Context, replica *synql.Replica, out *output) error {
				err := replica.RemoveFolder(c.Context, c.Args().Get(1))
				if err == nil {
					out.line("%s no longer uses %s. The files there are left for the other members.", c.Args().First(), c.Args().Get(1))
				}
				return err
			}),
		}},
	}
}

func folderFlag() cli.Flag {
	return &cli.StringFlag{Name: "folder", Usage: "sync through the shared folder at `PATH`, where an invitation made with --folder has left the data"}
}

// printFolders lists folders. In full, it also lists each one's members and the files that it passes over.
func printFolders(out *output, indent string, folders []synql.Folder, full bool) {
	for _, f := range folders {
		if f.Error != "" {
			out.line("%s%s: %s", indent, f.Path, f.Error)
			continue
		}
		notes := ""
		if f.Unsent {
			notes += "; this replica has changes to leave there"
		}
		if len(f.Skipped) > 0 {
			notes += "; " + count(len(f.Skipped), "file") + " cannot be used yet"
		}
		out.line("%s%s: %s, %s%s", indent, f.Path, count(f.Files, "file"), byteSize(f.Bytes), notes)
		if f.AwaitsInviter != "" {
			out.line("%s  This replica is admitted when %s next syncs with the folder.", indent, f.AwaitsInviter)
		}
		if !full {
			continue
		}
		for _, left := range f.Left {
			out.line("%s  %s: %s", indent, left.Member, describeLeft(left))
		}
		for _, skipped := range f.Skipped {
			out.line("%s  passed over %s: %s", indent, skipped.Name, skipped.Reason)
		}
	}
}

func describeLeft(left synql.Left) string {
	text := count(left.Files, "file") + ", " + byteSize(left.Bytes)
	if left.Unread > 0 {
		text += fmt.Sprintf(", %d not merged here", left.Unread)
	}
	if !left.Time.IsZero() {
		text += ", last changes " + left.Time.Format(time.DateTime)
	}
	return text
}

func byteSize(n int64) string {
	if n < 1e6 {
		return fmt.Sprintf("%d kB", (n+999)/1000)
	}
	return fmt.Sprintf("%.1f MB", float64(n)/1e6)
}
