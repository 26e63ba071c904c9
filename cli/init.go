package cli

import (
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/synql-go/synql"
)

// choiceFlags are the flags that [synql.InitOptions.Choose] knows by name.
func choiceFlags() []cli.Flag {
	return []cli.Flag{
		listFlag("local", "keep `TABLE` at home"),
		listFlag("no-local", "replicate `TABLE` after all"),
		listFlag("ref", "state a reference: `T.C=PARENT`, or 'T.C=PARENT when C=TEXT'"),
		listFlag("no-ref", "send `T.C` as a plain value"),
		listFlag("shared-id", "give `TABLE` the same INTEGER PRIMARY KEY on every replica"),
		listFlag("merge", "merge a column as counter, set, grow-set, map, list or text: `T.C=TYPE`"),
		listFlag("merge-duplicates", "make rows of `TABLE` that have one key into one row"),
		listFlag("key", "state a key that only the program keeps unique, and merge duplicates by it: `'T(C, ...)'`"),
		listFlag("search-index", "have merges fill an FTS5 table that the program fills itself: `INDEX=TABLE`"),
		&cli.StringFlag{Name: "keep", Usage: "forget a deleted row after `TIME`, such as 90d, 12h or forever (default: 30d)"},
		listFlag("collation", "let casefold, nocase or binary stand in for a collation of the program's: `NAME=ORDER`"),
		switchFlag("upgrade-together", "take no changes from a replica whose program has upgraded, until this one's has"),
		switchFlag("no-upgrade-together", "take that choice back"),
		switchFlag("share-schema", "make on every replica the tables that the program makes as it runs"),
		switchFlag("no-share-schema", "take that choice back"),
	}
}

func initOptions(c *cli.Context) (choices synql.InitOptions, err error) {
	choices = synql.InitOptions{DryRun: c.Bool("dry-run"), Anew: c.Bool("anew"), Auto: c.Bool("auto"), Profile: c.String("profile"), Name: c.String("name")}
	switch {
	case c.Bool("toml") && (!choices.DryRun || c.Bool("json")):
		return choices, usage(c, "--toml goes with --dry-run, and not with --json")
	case c.IsSet("profile") && choices.Profile == "":
		return choices, usage(c, "--profile takes the path of a file")
	}
	for _, flag := range choiceFlags() {
		name := flag.Names()[0]
		values := c.StringSlice(name)
		if _, isSwitch := flag.(*cli.BoolFlag); isSwitch && c.Bool(name) {
			values = []string{""}
		} else if _, isText := flag.(*cli.StringFlag); isText && c.IsSet(name) {
			if values = []string{c.String(name)}; values[0] == "" {
				return choices, usage(c, "--%s takes a value", name)
			}
		}
		for _, value := range values {
			err = errors.Join(err, choices.Choose(name, value))
		}
	}
	return choices, err
}

func initCommand() *cli.Command {
	return &cli.Command{
		Name: "init", ArgsUsage: "DB", Usage: "make a SQLite file a replica, or add to a replica's choices",
		Description: example("synql init notes.db --dry-run", "synql init notes.db --auto", "synql init notes.db --local window --merge-duplicates tag"),
		Flags: slices.Concat([]cli.Flag{
			switchFlag("auto", "take every choice that the plan recommends"),
			switchFlag("dry-run", "print the plan, and change nothing"),
			switchFlag("toml", "with --dry-run, print the plan as a profile"),
			&cli.StringFlag{Name: "profile", Usage: "read choices from the TOML `FILE`", TakesFile: true},
			&cli.StringFlag{Name: "name", Usage: "be known to the other members as `NAME`"},
			switchFlag("anew", "start a new database from the file's rows and choices, whatever it was before"),
		}, choiceFlags(), []cli.Flag{verboseFlag(), jsonFlag(), waitFlag()}),
		Action: withArgs(1, 1, func(c *cli.Context, out *output) error {
			path := c.Args().First()
			choices, err := initOptions(c)
			if err == nil && mayOffer(c) {
				choices.Auto, err = offerAuto(c, out, path, choices)
			}
			if err != nil {
				return err
			}
			plan, err := synql.Init(c.Context, path, choices, out.options(c)...)
			if err != nil || printJSON(c, out, plan) {
				return err
			}
			if c.Bool("toml") {
				for line := range strings.Lines(plan.TOML()) {
					out.line("%s", strings.TrimSuffix(line, "\n"))
				}
				return nil
			}
			printPlan(c, out, plan)
			switch {
			case c.Bool("dry-run"):
				out.line("Dry run: %s is unchanged.", path)
			case c.Bool("anew"):
				out.line("%s is now the first replica of a new database. Replace any other replica with a clone: synql clone %s NEW.db", path, shellWord(path))
				out.line("If the file is being served, restart serve.")
				if slices.ContainsFunc(plan.Tables, func(t synql.Table) bool { return t.AQL }) {
					out.line("It is the only DC, and holds every lock and right. What other replicas sold or booked and never sent here can be sold or booked again.")
				}
			case plan.Existed:
				out.line("%s was already a replica; this is its plan now.", path)
			default:
				out.line("%s is now a replica. Make another with: synql clone %s NEW.db", path, shellWord(path))
			}
			return nil
		}),
	}
}

// printPlan starts with what needs the user: the data that will not sync, and the open questions.
func printPlan(c *cli.Context, out *output, plan *synql.Plan) {
	printLocal(out, plan.Local)
	if len(plan.Advice) > 0 {
		out.line("To decide:")
	}
	for _, advice := range plan.Advice {
		out.line("  %s", advice.Text)
		// Spelled unlike the choices above, so that nobody takes one for being in force.
		switch {
		case advice.Recommended:
			out.line("    Recommended, and taken by --auto: %s", flagOf(advice, "="))
		case advice.Flag == "merge-duplicates" || advice.Flag == "key":
			out.line("    To keep both as one row: %s", flagOf(advice, " "))
		case advice.Flag != "":
			out.line("    If it does: %s", flagOf(advice, "="))
		}
	}
	if c.Bool("auto") { // after an offer, they have just been shown
		printTaken(out, "Taken by --auto:", plan.Taken)
	}
	printList(out, "References without a FOREIGN KEY (decline one with --no-ref):", refChoices(plan, c.Bool("verbose")))
	printList(out, "Merged so that both replicas' writes are kept:", mergeChoices(plan.Tables, c.StringSlice("merge-duplicates")))
	printList(out, "Keys that only the program keeps:", asFlags("key", plan.Keys))
	printList(out, "Search indexes that merges fill:", asFlags("search-index", plan.SearchIndexes))
	printTables(c, out, plan.Tables)
}

func asFlags(flag string, values []string) (flags []string) {
	for _, value := range values {
		flags = append(flags, "--"+flag+" "+shellWord(value))
	}
	return flags
}

func flagOf(advice synql.Advice, separator string) string {
	if advice.Value == "" {
		return "--" + advice.Flag
	}
	return "--" + advice.Flag + separator + shellWord(advice.Value)
}

func printTaken(out *output, heading string, taken []synql.Advice) {
	var lines []string
	for _, advice := range taken {
		lines = append(lines, flagOf(advice, " "), "  "+advice.Text)
	}
	printList(out, heading, lines)
}

func printList(out *output, heading string, items []string) {
	if len(items) > 0 {
		out.line("%s", heading)
	}
	for _, item := range items {
		out.line("  %s", item)
	}
}

func refChoices(plan *synql.Plan, verbose bool) (flags []string) {
	for _, ref := range plan.Refs {
		flags = append(flags, "--ref "+shellWord(ref))
		if evidence := plan.Evidence[ref]; verbose && evidence != "" {
			flags = append(flags, "  "+evidence)
		}
	}
	return flags
}

// mergeChoices has only the tables of duplicates that were named now, since every link table merges its own unasked.
func mergeChoices(tables []synql.Table, named []string) (flags []string) {
	for _, t := range tables {
		if t.AQL {
			continue
		}
		if t.MergesDuplicates && slices.ContainsFunc(named, func(name string) bool { return strings.EqualFold(name, t.Name) }) {
			flags = append(flags, "--merge-duplicates "+shellWord(t.Name))
		}
		for _, column := range slices.Sorted(maps.Keys(t.Merge)) {
			flags = append(flags, "--merge "+shellWord(t.Name+"."+column+"="+t.Merge[column]))
		}
	}
	return flags
}

func printTables(c *cli.Context, out *output, tables []synql.Table) {
	if !c.Bool("verbose") && len(tables) > 0 {
		out.line("Replicated: %s (--verbose lists them)", count(len(tables), "table"))
		return
	}
	out.line("Replicated: %s", count(len(tables), "table"))
	for _, t := range tables {
		notes := []string{count(t.Rows, "row")}
		if t.AQL {
			out.line("  %s: %s; an AQL table", t.Name, notes[0])
			continue
		}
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
}

func printLocal(out *output, local []synql.LocalTable) {
	if len(local) > 0 {
		out.line("Stays at home:")
	}
	for _, t := range local {
		out.line("  --local %s (%s)", shellWord(t.Name), t.Reason)
	}
}
