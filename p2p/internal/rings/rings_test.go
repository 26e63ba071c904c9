package rings

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
)

// group is members that come and go, and know of each other only what their own dials have shown.
type group struct {
	rings   *Rings[string]
	members map[string]*simulated
	ids     []string
	rng     *rand.Rand
	dials   int
}

type simulated struct {
	online bool
	// hidden is set behind a NAT: it can dial, and cannot be dialled.
	hidden bool
	// dialled are its own links, and down those that it has failed to reach, with the round in which it tries again.
	dialled map[string]bool
	down    map[string]int
}

func newGroup(size int, online, hidden float64) *group {
	g := &group{members: map[string]*simulated{}, rng: rand.New(rand.NewPCG(1, uint64(size)))}
	for i := range size {
		id := fmt.Sprint("member-", i)
		g.ids, g.members[id] = append(g.ids, id), &simulated{
			online: i == 0 || g.rng.Float64() < online, hidden: i > 0 && g.rng.Float64() < hidden, dialled: map[string]bool{}, down: map[string]int{},
		}
	}
	g.rings = New(g.ids)
	return g
}

// settle lets everyone choose and dial until nothing changes, and returns how many dials in a row that took.
func (g *group) settle(round int) (steps int) {
	const retryAfter = 3
	for changed := true; changed; steps++ {
		changed = false
		for _, id := range g.ids {
			m := g.members[id]
			maps.DeleteFunc(m.dialled, func(other string, _ bool) bool { return !m.online || !g.members[other].online })
			if !m.online {
				clear(m.down)
				continue
			}
			chosen := g.rings.Choose(id, func(other string) Reach {
				switch {
				case m.dialled[other] || g.members[other].dialled[id] && g.members[other].online:
					return Up
				case m.down[other] > round:
					return Down
				}
				return Untried
			})
			maps.DeleteFunc(m.dialled, func(other string, _ bool) bool {
				changed = changed || !chosen[other]
				return !chosen[other]
			})
			for other := range chosen {
				if peer := g.members[other]; !m.dialled[other] && (!peer.dialled[id] || !peer.online) {
					if g.dials, changed = g.dials+1, true; peer.online && !peer.hidden {
						m.dialled[other] = true
					} else {
						m.down[other] = round + retryAfter
					}
				}
			}
		}
	}
	return steps - 1
}

// spread follows one change. Each link carries one exchange, after which both ends know that the other has it.
func (g *group) spread() (missed, hops, exchanges, online, busiest int) {
	links := map[string][]string{}
	var present []string
	for _, id := range g.ids {
		if g.members[id].online {
			present = append(present, id)
		}
		for other := range g.members[id].dialled {
			if !slices.Contains(links[id], other) {
				links[id], links[other] = append(links[id], other), append(links[other], id)
			}
		}
	}
	source := present[g.rng.IntN(len(present))]
	distance, told := map[string]int{source: 0}, map[[2]string]bool{}
	for queue := []string{source}; len(queue) > 0; queue = queue[1:] {
		id := queue[0]
		hops, busiest = max(hops, distance[id]), max(busiest, len(links[id]))
		for _, other := range links[id] {
			if told[[2]string{other, id}] {
				continue
			}
			told[[2]string{id, other}], exchanges = true, exchanges+1
			if _, has := distance[other]; !has {
				distance[other], queue = distance[id]+1, append(queue, other)
			}
		}
	}
	return len(present) - len(distance), hops, exchanges, len(present), busiest
}

func TestEveryChangeReachesAllOfAThousandThatComeAndGo(t *testing.T) {
	for name, c := range map[string]struct {
		online, hidden float64
		maxLinks       int
	}{
		"most are online": {0.9, 0, 16}, "a third are online": {0.33, 0, 16}, "half are behind NATs": {0.7, 0.5, 40},
	} {
		t.Run(name, func(t *testing.T) {
			const rounds = 20
			g := newGroup(1000, c.online, c.hidden)
			var worstHops, worstLinks, worstSteps, allExchanges, allOnline int
			for round := range rounds {
				for _, id := range g.ids[1:] {
					if g.rng.IntN(10) == 0 {
						g.members[id].online = g.rng.Float64() < c.online
					}
				}
				steps := g.settle(round)
				missed, hops, exchanges, online, links := g.spread()
				if missed > 0 || hops > 9 || links > c.maxLinks || exchanges > count*online {
					t.Fatalf("round %d: %d of %d missed the change; %d hops, %d exchanges, and up to %d links", round, missed, online, hops, exchanges, links)
				}
				worstHops, worstLinks, worstSteps = max(worstHops, hops), max(worstLinks, links), max(worstSteps, steps)
				allExchanges, allOnline = allExchanges+exchanges, allOnline+online
			}
			t.Logf("at most %d hops, %d links and %d dials in a row; %.1f exchanges for each member and change",
				worstHops, worstLinks, worstSteps, float64(allExchanges)/float64(allOnline))
		})
	}
}

func TestAllFindTheOneMemberThatCanBeDialled(t *testing.T) {
	g := newGroup(60, 1, 1)
	g.settle(0)
	if missed, hops, _, _, _ := g.spread(); missed > 0 || hops > 2 {
		t.Errorf("%d missed the change, which took %d hops", missed, hops)
	}
}
