package cli

import (
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/synql-go/synql"
)

func conflictsCommand() *cli.Command {
	return &cli.Command{
		Name: "conflicts", ArgsUsage: "DB", Usage: "list what merges hid, restored or overwrote, and act on it",
		Description: example("synql conflicts notes.db", "synql conflicts notes.db --restore r12 --set name=sam2", "synql conflicts notes.db --dismiss v3"),
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "restore", Usage: "bring back the lost value or the hidden row `ID`"},
			listFlag("set", "with --restore, change a column so that the row fits: `COLUMN=VALUE`"),
			listFlag("set-null", "with --restore, set `COLUMN` to NULL"),
			listFlag("dismiss", "accept conflict `ID` as it stands, or \"all\""),
			jsonFlag(), waitFlag(),
		},
		Action: withReplica(0, 0, func(c *cli.Context, replica *synql.Replica, out *output) error {
			switch {
			case c.IsSet("restore") && c.IsSet("dismiss"):
				return usage(c, "give --restore or --dismiss, not both")
			case c.IsSet("restore"):
				return restore(c, replica, out)
			case c.IsSet("set") || c.IsSet("set-null"):
				return usage(c, "--set and --set-null go with --restore")
			case c.IsSet("dismiss"):
				return dismiss(c, replica, out)
			}
			conflicts, err := replica.Conflicts(c.Context)
			if err == nil && !printJSON(c, out, conflicts) {
				printConflicts(out, conflicts)
			}
			return err
		}),
	}
}

func printConflicts(out *output, conflicts []synql.Conflict) {
	causes := map[synql.ConflictKind]string{synql.Hidden: "because of", synql.Merged: "merged into", synql.Restored: "needed by"}
	for _, c := range conflicts {
		if c.Kind == synql.Lost {
			out.line("%s  lost in %s: %s", c.ID, c.Table, c.Lost)
			out.line("    %s%s", c.Reason, credit(c))
			out.line("    the row: %s", c.Row)
			continue
		}
		out.line("%s  %s in %s: %s", c.ID, c.Kind, c.Table, c.Row)
		out.line("    %s%s", c.Reason, credit(c))
		if c.Count > 1 {
			out.line("    %s in all", count(c.Count, "row"))
		}
		for _, choice := range c.Choices {
			out.line("    %s, run init with: --%s %s", choice.Text, choice.Flag, shellWord(choice.Value))
		}
		if c.By != nil {
			out.line("    %s %s %s", causes[c.Kind], c.ByTable, c.By)
		}
	}
	if len(conflicts) == 0 {
		out.line("No conflicts.")
	} else {
		out.line("%s. Act on one with --restore ID or --dismiss ID.", count(len(conflicts), "conflict"))
	}
}

func restore(c *cli.Context, replica *synql.Replica, out *output) error {
	var changes synql.Row
	for _, assignment := range c.StringSlice("set") {
		column, text, ok := strings.Cut(assignment, "=")
		if !ok {
			return usage(c, "--set takes COLUMN=VALUE, not %q", assignment)
		}
		changes = append(changes, synql.Field{Column: column, Value: synql.Text(text)})
	}
	for _, column := range c.StringSlice("set-null") {
		changes = append(changes, synql.Field{Column: column})
	}
	err := replica.Restore(c.Context, c.String("restore"), changes)
	if err == nil && !printJSON(c, out, map[string]string{"restored": c.String("restore")}) {
		out.line("Restored %s.", c.String("restore"))
	}
	return err
}

func dismiss(c *cli.Context, replica *synql.Replica, out *output) error {
	ids, waiting := c.StringSlice("dismiss"), 0
	if slices.Contains(ids, "all") {
		conflicts, err := replica.Conflicts(c.Context)
		if err != nil {
			return err
		}
		ids = []string{}
		for _, conflict := range conflicts {
			if conflict.Waiting {
				waiting++
			} else {
				ids = append(ids, conflict.ID)
			}
		}
	}
	if err := replica.Dismiss(c.Context, ids...); err != nil || printJSON(c, out, map[string][]string{"dismissed": ids}) {
		return err
	}
	out.line("Dismissed %s.", count(len(ids), "conflict"))
	if waiting > 0 {
		out.line("Left %s, to appear once another replica has migrated.", count(waiting, "hidden row"))
	}
	return nil
}

// credit returns the words that say whose write caused a conflict.
func credit(c synql.Conflict) string {
	switch {
	case c.Member == "":
		return ""
	case c.Time.IsZero():
		return " (by " + c.Member + ")"
	}
	return " (written by " + c.Member + ", " + c.Time.Format(time.DateTime) + ")"
}
