package synql_test

import (
	"context"
	"testing"
	"time"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/internal/replicatest"
)

// patient opens a replica that waits for as long as a busy machine may need.
func patient(g replicatest.Group, name string) *synql.Replica {
	replica, err := synql.Open(g.Path(name), g.Option(), synql.WithServeWait(time.Minute))
	g.Must(err)
	g.T.Cleanup(func() { g.Must(replica.Close()) })
	return replica
}

// whileStarting makes a request a little before a is served, and stops serving after it.
func whileStarting(g replicatest.Group, request func() error) {
	g.T.Helper()
	done := make(chan error, 1)
	go func() { done <- request() }()
	time.Sleep(100 * time.Millisecond)
	server := g.Serve("a")
	g.Must(<-done)
	g.Must(server.Close())
}

func TestRequestsWaitForAServerThatIsStarting(t *testing.T) {
	t.Parallel()
	g, ctx := replicatest.NewGroup(t), t.Context()
	_, _, err := g.Replica("a").Exec(ctx, "CREATE UPDATE_WINS TABLE item(k TEXT PRIMARY KEY, n INT ADDITIVE CHECK (n >= 0)); INSERT INTO item VALUES ('pen', 10)")
	g.Must(err)
	g.Must(synql.Clone(ctx, g.Path("a"), g.Path("b"), synql.CloneOptions{}, g.Option()))
	a, b := patient(g, "a"), patient(g, "b")

	whileStarting(g, func() error { // b knows no address of a yet
		_, _, err := b.Exec(ctx, "UPDATE item SET n = n - 7")
		return err
	})
	for _, peer := range []string{"", "a", g.Member("b", "a").Addresses[0]} {
		whileStarting(g, func() error {
			_, err := b.Sync(ctx, peer)
			return err
		})
	}
	var invitation string
	whileStarting(g, func() (err error) {
		invitation, err = a.Invite(ctx, synql.InviteOptions{})
		return err
	})
	whileStarting(g, func() error {
		return synql.Clone(ctx, invitation, g.Path("c"), synql.CloneOptions{}, g.Option(), synql.WithServeWait(time.Minute))
	})
	whileStarting(g, func() error { // every DC takes part in this
		_, _, err := b.Exec(ctx, "CREATE INVARIANT few ON item AT MOST 5 ROWS")
		return err
	})
}

func TestTheFirstInvitationWaitsForAnAddress(t *testing.T) {
	t.Parallel()
	g := replicatest.NewGroup(t)
	a := patient(g, "a")
	whileStarting(g, func() error {
		_, err := a.Invite(t.Context(), synql.InviteOptions{})
		return err
	})
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	_, err := a.Invite(ctx, synql.InviteOptions{})
	g.Refused(err, context.DeadlineExceeded)
}
