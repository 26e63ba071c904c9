package cli

import (
	"maps"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/synql-go/synql"
)

func initCommand() *cli.Command {
	return &cli.Command{
		Name: "init", ArgsUsage: "DB", Usage: "make a SQLite file a replica, or add to a replica's choices",
		Description: example("synql init notes.db --dry-run", "synql init notes.db --local window --merge-duplicates tag"),
		Flags: []cli.Flag{
			switchFlag("dry-run", "print the plan, and change nothing"),
			listFlag("local", "keep `TABLE` at home"),
			listFlag("ref", "state a reference: `T.C=PARENT`, or 'T.C=PARENT when C=TEXT'"),
			listFlag("no-ref", "send `T.C` as a plain value"),
			listFlag("shared-id", "give `TABLE` the same INTEGER PRIMARY KEY on every replica"),
			listFlag("merge", "merge a column as counter, set, grow-set, map, list or text: `T.C=TYPE`"),
			listFlag("merge-duplicates", "make rows of `TABLE` that have one key into one row"),
			jsonFlag(), waitFlag(),
		},
		Action: withArgs(1, 1, func(c *cli.Context, out *output) error {
			path := c.Args().First()
			plan, err := synql.Init(c.Context, path, synql.InitOptions{
				DryRun: c.Bool("dry-run"), Local: c.StringSlice("local"), Refs: c.StringSlice("ref"), NoRefs: c.StringSlice("no-ref"),
				SharedID: c.StringSlice("shared-id"), Merge: c.StringSlice("merge"), MergeDuplicates: c.StringSlice("merge-duplicates"),
			}, out.options(c)...)
			if err != nil || printJSON(c, out, plan) {
				return err
			}
			printPlan(out, plan)
			switch {
			case c.Bool("dry-run"):
				out.line("Dry run: %s is unchanged.", path)
			case plan.Existed:
				out.line("%s was already a replica; these are its choices now.", path)
			default:
				out.line("%s is now a replica. Make another with: synql clone %s NEW.db", path, shellWord(path))
			}
			return nil
		}),
	}
}

func printPlan(out *output, plan *synql.Plan) {
	printTables(out, plan.Tables, plan.Local)
	if len(plan.Refs) > 0 {
		out.line("References without a FOREIGN KEY (decline one with --no-ref):")
	}
	for _, ref := range plan.Refs {
		out.line("  --ref %s", shellWord(ref))
	}
	if len(plan.Advice) > 0 {
		out.line("To decide:")
	}
	for _, advice := range plan.Advice {
		out.line("  %s", advice.Text)
		// Spelled unlike the choices above, so that nobody takes one for being in force.
		if advice.Flag == "merge-duplicates" {
			out.line("    To keep both as one row: --%s %s", advice.Flag, shellWord(advice.Value))
		} else if advice.Flag != "" {
			out.line("    If it does: --%s=%s", advice.Flag, shellWord(advice.Value))
		}
	}
}

func printTables(out *output, tables []synql.Table, local []synql.LocalTable) {
	out.line("Replicated: %s", count(len(tables), "table"))
	for _, t := range tables {
		notes := []string{count(t.Rows, "row")}
		if t.LocalID != "" {
			notes = append(notes, t.LocalID+" is numbered on each replica")
		}
		if t.MergesDuplicates {
			notes = append(notes, "duplicates merge")
		}
		for _, column := range slices.Sorted(maps.Keys(t.Merge)) {
			notes = append(notes, column+" merges as "+t.Merge[column])
		}
		out.line("  %s: %s", t.Name, strings.Join(notes, "; "))
	}
	if len(local) > 0 {
		out.line("Stays at home:")
	}
	for _, t := range local {
		out.line("  --local %s (%s)", shellWord(t.Name), t.Reason)
	}
}
