package cli

import (
	"bufio"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/synql-go/synql"
)

// mayOffer reports whether someone is at a terminal, and has not said how to choose.
func mayOffer(c *cli.Context) bool {
	return isTerminal(c.App.Reader) && isTerminal(c.App.Writer) && isTerminal(c.App.ErrWriter) &&
		!c.IsSet("auto") && !c.IsSet("profile") && !c.Bool("dry-run") && !c.Bool("json")
}

// offerAuto shows what --auto would take for a new replica, and reports whether the user wants that.
func offerAuto(c *cli.Context, out *output, path string, choices synql.InitOptions) (bool, error) {
	choices.Auto, choices.DryRun = true, true
	plan, err := synql.Init(c.Context, path, choices, out.options(c)...)
	if err != nil || plan.Existed || len(plan.Taken) == 0 {
		return false, err
	}
	printTaken(out, "Recommended:", plan.Taken)
	if _, err := fmt.Fprint(c.App.ErrWriter, "Take these, as --auto does? [y/N] "); err != nil {
		return false, err
	}
	return answeredYes(c), c.Err()
}

func answeredYes(c *cli.Context) bool {
	answer, _ := bufio.NewReader(interruptible{c.Done(), c.App.Reader}).ReadString('\n') // no answer is a no
	answer = strings.ToLower(strings.TrimSpace(answer))
	return answer == "y" || answer == "yes"
}
