package cli

import (
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/synql-go/synql"
)

func checkCommand() *cli.Command {
	return &cli.Command{
		Name: "check", ArgsUsage: "DB", Usage: "compute the whole state afresh, compare it with the tables, and verify AQL's rules",
		Description: example("synql check notes.db"),
		Flags:       []cli.Flag{switchFlag("repair", "first make again what was dropped of synql's tables, and take what the triggers missed as writes made here"), jsonFlag(), waitFlag()},
		Action: withReplica(0, 0, func(c *cli.Context, replica *synql.Replica, out *output) error {
			if c.Bool("repair") {
				if err := replica.Repair(c.Context); err != nil {
					return err
				}
			}
			report, err := replica.Check(c.Context)
			if err != nil {
				return err
			}
			if !printJSON(c, out, report) {
				for _, problem := range report.Problems {
					out.line("%s: %s", problem.Table, problem.Text)
				}
				if len(report.Problems) == 0 {
					out.line("ok: the tables match the replicated state (%s)", count(report.Rows, "row"))
				}
			}
			if len(report.Problems) > 0 && !report.Differs {
				return fmt.Errorf("%s: a rule of AQL does not hold; mend the rows through `synql aql`, and dismiss any that `synql conflicts` lists as hidden", c.Args().First())
			} else if len(report.Problems) > 0 {
				return fmt.Errorf("%s: the tables differ from the replicated state; if the tables are right, run check with --repair", c.Args().First())
			}
			return nil
		}),
	}
}
