package cli

import (
	"slices"
	"time"
	"unicode/utf8"

	"github.com/urfave/cli/v2"

	"github.com/synql-go/synql"
)

func peersCommand() *cli.Command {
	return &cli.Command{
		Name: "peers", ArgsUsage: "DB", Usage: "list the members, and how each stood when it was last seen",
		Description: example("synql peers notes.db", "synql peers notes.db --json    # with ids and addresses"),
		Flags:       []cli.Flag{jsonFlag(), waitFlag()},
		Action: withReplica(0, 0, func(c *cli.Context, replica *synql.Replica, out *output) error {
			members, err := replica.Peers(c.Context)
			if err == nil && !printJSON(c, out, members) {
				printMembers(out, "", members)
				if !slices.ContainsFunc(members, func(m synql.Member) bool { return m.Self }) {
					return explainOutsider(c, replica, out)
				}
			}
			return err
		}),
	}
}

// explainOutsider says why a replica is not among the members.
func explainOutsider(c *cli.Context, replica *synql.Replica, out *output) error {
	folders, err := replica.Folders(c.Context)
	if at := slices.IndexFunc(folders, func(f synql.Folder) bool { return f.AwaitsInviter != "" }); at >= 0 {
		out.line("This file is none of them yet. It is admitted when %s next syncs with the folder.", folders[at].AwaitsInviter)
	} else {
		out.line("This file is none of them: it is a copy of a member's file, or its key is not here. " +
			"It becomes a member as a copy does, when it is next served; restart a serve that is running.")
	}
	return err
}

func printMembers(out *output, indent string, members []synql.Member) {
	width := 0
	for _, m := range members {
		width = max(width, utf8.RuneCountInString(m.Name))
	}
	for _, m := range members {
		out.line("%s%-*s  %-6s  %s", indent, width, m.Name, m.Role, standing(m))
		for _, left := range m.Left {
			out.line("%s    in %s: %s", indent, left.Folder, describeLeft(left))
		}
		if m.LastError != "" && !m.Revoked {
			when := ""
			if !m.LastErrorTime.IsZero() {
				when = " (first at " + m.LastErrorTime.Format(time.DateTime) + ")"
			}
			out.line("%s    last error: %s%s", indent, m.LastError, when)
		}
	}
	if active := slices.DeleteFunc(slices.Clone(members), func(m synql.Member) bool { return m.Revoked }); len(active) > smallGroup {
		out.line("%sIn a group this large each member connects to only a few, so the rest may be online and in step too.", indent)
	}
}

// smallGroup is the most members that all connect to each other.
const smallGroup = 12

// standing dates all that it says of another member, which may have written since.
func standing(m synql.Member) string {
	var text string
	switch {
	case m.Revoked:
		return "revoked"
	case m.Self:
		return "this replica"
	case m.Connected:
		text = "connected"
	case m.LastSeen.IsZero() && len(m.Left) > 0:
		return "seen only through a folder"
	case len(m.Addresses) == 0 && m.Role != synql.Reader:
		text = "not known to have been served"
	default:
		text = "not connected"
	}
	if m.LastSeen.IsZero() {
		return text + "; never synced with this replica"
	}
	text += "; last seen " + m.LastSeen.Format(time.DateTime)
	switch {
	case m.UpToDate && m.Ahead:
		return text + ", with changes that are not here yet"
	case m.UpToDate:
		return text + ", with all that is here"
	case m.Ahead:
		return text + ", without the latest here and with changes of its own"
	default:
		return text + ", without the latest here"
	}
}
