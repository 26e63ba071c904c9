package cli

import (
	"cmp"

	"github.com/urfave/cli/v2"

	"github.com/synql-go/synql"
)

func analyzeCommand() *cli.Command {
	return &cli.Command{
		Name: "analyze", ArgsUsage: "DB", Usage: "explain which concurrent writes could break each constraint, and what is done about it",
		Description: example("synql analyze notes.db"),
		Flags:       []cli.Flag{jsonFlag(), waitFlag()},
		Action: withReplica(0, 0, func(c *cli.Context, replica *synql.Replica, out *output) error {
			analysis, err := replica.Analyze(c.Context)
			if err == nil && !printJSON(c, out, analysis) {
				printAnalysis(out, analysis)
			}
			return err
		}),
	}
}

func printAnalysis(out *output, analysis *synql.Analysis) {
	for _, c := range analysis.Constraints {
		out.line("%s: %s", cmp.Or(c.Table, "several tables"), c.Text)
		if c.BrokenBy != "" {
			out.line("    BROKEN by rows written before their replica knew of it: %s", c.BrokenBy)
		}
		for _, p := range c.Pairs {
			how := "repaired"
			if p.Prevented {
				how = "prevented"
			}
			out.line("    %s, against %s", p.Writes[0], p.Writes[1])
			out.line("        %s: %s", how, p.Remedy)
		}
		if len(c.Pairs) == 0 {
			out.line("    no offending pair")
		}
	}
	out.line("Always free to run offline:")
	for _, write := range analysis.Free {
		out.line("    %s", write)
	}
	if len(analysis.Free) == 0 {
		out.line("    no write")
	}
}
