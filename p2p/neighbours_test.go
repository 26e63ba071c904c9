package p2p

import (
	"fmt"
	"testing"

	"github.com/synql-go/synql/p2p/internal/p2ptest"
	"github.com/synql-go/synql/p2p/member"
)

func TestALargeGroupStaysInStepOverFewLinks(t *testing.T) {
	t.Parallel()
	const size = fullMesh + 5
	group := []replica{found(t)}
	servers := []*Server{group[0].serve(loopback)}
	for i := 1; i < size; i++ {
		role := member.Writer
		if i%5 == 0 {
			role = member.Reader
		}
		group = append(group, group[0].clone(fmt.Sprint("m", i), role))
	}
	for _, m := range group[1:] {
		m.copyFrom(group[0])
		servers = append(servers, m.serve(loopback))
	}
	spread := func(from int, to []replica, row string) {
		group[from].Write(p2ptest.Change{Row: row})
		for _, m := range to {
			m.awaits(row)
		}
	}
	spread(size-2, group, "to all")
	eventually(t, "the spare connections to close", func() bool {
		ends := 0
		for _, s := range servers {
			ends += len(s.endpoint.Network().Peers())
		}
		return ends <= 6*size
	})
	for _, s := range servers[:size/2] {
		check(t, s.Close())
	}
	spread(size-2, group[size/2:], "to those that are left")
	group[0].serve(loopback)
	group[0].awaits("to those that are left")
}
