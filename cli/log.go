package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/synql-go/synql"
)

// shownRows is how many entries or rows are printed unless --limit or --json is given.
const shownRows = 50

func tableFlag(usage string) cli.Flag { return &cli.StringFlag{Name: "table", Usage: usage} }

func logCommand() *cli.Command {
	return &cli.Command{
		Name: "log", ArgsUsage: "DB [ID]", Usage: "list who changed what, or show the rows of one change",
		Description: "ID is from the list, or \"last\".\n\n" + example("synql log notes.db", "synql log notes.db --member laptop --since 2d", "synql log notes.db 12"),
		Flags: []cli.Flag{
			tableFlag("only changes of `TABLE`"),
			&cli.StringFlag{Name: "member", Usage: "only changes by the member `NAME`"},
			&cli.StringFlag{Name: "since", Usage: "only changes since `WHEN`: 2h, 7d, 2026-03-01, or '2026-03-01 14:00'"},
			&cli.IntFlag{Name: "limit", Usage: "at most `N` changes or rows, or all for 0", DefaultText: "50, or all with --json"},
			jsonFlag(), waitFlag(),
		},
		Action: withReplica(0, 1, func(c *cli.Context, replica *synql.Replica, out *output) (err error) {
			options := synql.LogOptions{Table: c.String("table"), Member: c.String("member"), Limit: c.Int("limit")}
			if !c.IsSet("limit") && !c.Bool("json") {
				options.Limit = shownRows
			}
			if options.Limit < 0 {
				return usage(c, "--limit takes 0 or more")
			}
			if options.Since, err = since(c); err != nil {
				return err
			}
			if c.NArg() == 2 {
				return showEntry(c, replica, out, options)
			}
			entries, err := replica.Log(c.Context, options)
			if err != nil || printJSON(c, out, entries) {
				return err
			}
			for _, entry := range entries {
				out.line("%s", summary(entry))
			}
			if len(entries) == 0 {
				out.line("No changes.")
			} else if len(entries) == options.Limit {
				out.line("These are the latest %d; --limit 0 lists all.", options.Limit)
			}
			return nil
		}),
	}
}

func since(c *cli.Context) (time.Time, error) {
	text := c.String("since")
	if !c.IsSet("since") {
		return time.Time{}, nil
	}
	if ago, err := parseDuration(text); err == nil && ago >= 0 {
		return time.Now().Add(-ago), nil
	}
	for _, layout := range []string{time.RFC3339, time.DateTime, "2006-01-02 15:04", "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly} {
		if when, err := time.ParseInLocation(layout, text, time.Local); err == nil {
			return when, nil
		}
	}
	return time.Time{}, usage(c, "--since takes a length of time such as 2h or 7d, or a date such as 2026-03-01, not %q", text)
}

// entryID reads the second argument. The latest entry is 0.
func entryID(c *cli.Context) (int64, error) {
	text := c.Args().Get(1)
	id, err := strconv.ParseInt(text, 10, 64)
	if text != "last" && (err != nil || id < 1) {
		return 0, usage(c, "ID is a number from `synql log`, or \"last\", not %q", text)
	}
	return id, nil
}

func showEntry(c *cli.Context, replica *synql.Replica, out *output, options synql.LogOptions) error {
	id, err := entryID(c)
	if err != nil {
		return err
	}
	entry, err := replica.LogEntry(c.Context, id, options)
	if err != nil || printJSON(c, out, entry) {
		return err
	}
	out.line("%s", summary(entry))
	printRows(out, entry.Rows)
	if entry.Forgotten {
		out.line("Some of its rows have been deleted and forgotten.")
	}
	if len(entry.Rows) == options.Limit && options.Limit > 0 {
		out.line("These are the first %d rows; --limit 0 shows all.", options.Limit)
	}
	return nil
}

func summary(entry synql.LogEntry) string {
	text := fmt.Sprintf("%d  %s  %s  %s", entry.ID, entry.Time.Format(time.DateTime), cmp.Or(entry.Member, "(unknown)"), tally(entry.Tables))
	if entry.Undoes != 0 {
		text += fmt.Sprintf(" (undoes %d)", entry.Undoes)
	}
	return text
}

func tally(tables []synql.TableCount) string {
	var texts []string
	for _, t := range tables {
		counts := []string{fmt.Sprint(t.Inserted, " inserted"), fmt.Sprint(t.Updated, " updated"), fmt.Sprint(t.Deleted, " deleted")}
		texts = append(texts, t.Table+": "+strings.Join(slices.DeleteFunc(counts, func(text string) bool { return text[0] == '0' }), ", "))
	}
	return strings.Join(texts, "; ")
}

func printRows(out *output, rows []synql.RowChange) {
	for _, row := range rows {
		switch {
		case row.Before == nil:
			out.line("  inserted in %s: %s", row.Table, row.After)
		case row.After == nil:
			out.line("  deleted in %s: %s", row.Table, row.Before)
		default:
			out.line("  updated in %s: %s", row.Table, row.Before)
			out.line("      to %s", slices.DeleteFunc(slices.Clone(row.After), func(f synql.Field) bool { return slices.Contains(row.Before, f) }))
		}
		if row.Reason != "" {
			out.line("      %s", row.Reason)
		}
	}
}
