package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/synql-go/synql"
)

const peerHelp = "PEER is a replica's file, a member's name, a multiaddr, one of DB's folders, or an invitation, which first admits DB.\n\n"

func syncCommand() *cli.Command {
	return &cli.Command{
		Name: "sync", ArgsUsage: "DB [PEER]", Usage: "exchange changes with a peer, or with every folder and every member that answers",
		Description: peerHelp + example("synql sync notes.db copy.db", "synql sync notes.db"),
		Flags:       append([]cli.Flag{jsonFlag(), waitFlag()}, tokenFlags()...),
		Action:      withReplica(0, 1, exchange((*synql.Replica).Sync)),
	}
}

func pullCommand() *cli.Command {
	return &cli.Command{
		Name: "pull", ArgsUsage: "DB PEER", Usage: "take a peer's changes",
		Description: peerHelp + example("synql pull notes.db copy.db"),
		Flags:       []cli.Flag{jsonFlag(), waitFlag()},
		Action:      withReplica(1, 1, exchange((*synql.Replica).Pull)),
	}
}

func pushCommand() *cli.Command {
	return &cli.Command{
		Name: "push", ArgsUsage: "DB PEER", Usage: "give a peer this replica's changes",
		Description: peerHelp + example("synql push notes.db copy.db"),
		Flags:       []cli.Flag{jsonFlag(), waitFlag()},
		Action:      withReplica(1, 1, exchange((*synql.Replica).Push)),
	}
}

func exchange(how func(*synql.Replica, context.Context, string) (synql.Result, error)) func(*cli.Context, *synql.Replica, *output) error {
	return func(c *cli.Context, replica *synql.Replica, out *output) error {
		var result struct {
			synql.Result
			NewConflicts int         `json:"new_conflicts"`
			Token        synql.Token `json:"token,omitempty"`
		}
		once := func(ctx context.Context) error {
			moved, err := how(replica, ctx, c.Args().Get(1))
			result.Sent, result.Received, result.Conflicts = result.Sent+moved.Sent, result.Received+moved.Received, moved.Conflicts
			result.NewConflicts = min(result.NewConflicts+moved.Conflicts-moved.OldConflicts, moved.Conflicts)
			result.OldConflicts = moved.Conflicts - result.NewConflicts
			result.Emptied, result.PeerEmptied = cmp.Or(result.Emptied, moved.Emptied), cmp.Or(result.PeerEmptied, moved.PeerEmptied)
			result.MustUpgrade, result.PeerMustUpgrade = moved.MustUpgrade, moved.PeerMustUpgrade
			return err
		}
		err := once(c.Context)
		if c.IsSet("after") && (err == nil || errors.Is(err, synql.ErrUnreachable)) {
			err = awaitToken(c, replica, once)
		}
		if err == nil && c.Bool("token") {
			result.Token, err = replica.Token(c.Context)
		}
		if err != nil || printJSON(c, out, result) {
			return err
		}
		printMustUpgrade(out, result.MustUpgrade, c.Args().First())
		printMustUpgrade(out, result.PeerMustUpgrade, c.Args().Get(1))
		printEmptying(out, result.Emptied, c.Args().First())
		printEmptying(out, result.PeerEmptied, c.Args().Get(1))
		next := seeConflicts(c, result.Conflicts)
		if result.Conflicts > 0 {
			next = fmt.Sprintf(", %d new%s", result.NewConflicts, next)
		}
		out.line("sent %s, received %s, %s%s", count(result.Sent, "row"), count(result.Received, "row"), count(result.Conflicts, "conflict"), next)
		if result.Token != "" {
			out.line("%s", result.Token)
		}
		return nil
	}
}

// seeConflicts returns the words that follow a count of conflicts.
func seeConflicts(c *cli.Context, conflicts int) string {
	if conflicts == 0 {
		return ""
	}
	return " (see: synql conflicts " + shellWord(c.Args().First()) + ")"
}

func printMustUpgrade(out *output, must bool, path string) {
	if must {
		out.line("The program of %s must upgrade: another replica's has, and its changes wait until then.", path)
	}
}

func printEmptying(out *output, e synql.Emptying, path string) {
	if e.Entry == 0 {
		return
	}
	out.line("%s deleted %s of %s, and all or most of that table is gone from %s. To take it back: synql undo %s %d",
		cmp.Or(e.Member, "Another member"), count(e.Rows, "row"), e.Table, path, shellWord(path), e.Entry)
	if e.Others > 0 {
		out.line("That is not all that went (see: synql log %s).", shellWord(path))
	}
}
