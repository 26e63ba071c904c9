package cli

import (
	"context"
	"errors"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/synql-go/synql"
)

// askAgain is how long a sync that waits for a token leaves between exchanges.
const askAgain = 250 * time.Millisecond

func tokenFlags() []cli.Flag {
	return []cli.Flag{
		switchFlag("token", "print a token for all that the replica has at the end"),
		&cli.StringFlag{Name: "after", Usage: "wait until the replica has the changes of `TOKEN`"},
		&cli.DurationFlag{Name: "timeout", Value: 30 * time.Second, Usage: "with --after, give up after `TIME`"},
	}
}

// awaitToken waits for the token of --after, and meanwhile calls any fetch again and again.
func awaitToken(c *cli.Context, replica *synql.Replica, fetch func(context.Context) error) error {
	token := synql.Token(c.String("after"))
	if c.IsSet("after") && token == "" {
		return usage(c, "--after needs a token")
	}
	ctx, cancel := context.WithTimeout(c.Context, c.Duration("timeout"))
	defer cancel()
	for fetch != nil && ctx.Err() == nil {
		pause, stop := context.WithTimeout(ctx, askAgain)
		err := replica.Await(pause, token)
		if stop(); !errors.Is(err, synql.ErrRetry) {
			return err
		}
		if err := fetch(ctx); err != nil && ctx.Err() == nil && !errors.Is(err, synql.ErrUnreachable) {
			return err
		}
	}
	return replica.Await(ctx, token)
}
