package p2p

import (
	"context"
	"errors"
	"sync"
	"time"

	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/synql-go/synql/p2p/member"
)

// Grace is the short time that a request allows a `serve` which may be starting.
// A process that was started a moment ago cannot be told from none at all, so
// the request is simply repeated until the time is up.
type Grace struct {
	// Period is that time. It is set before any request, and zero allows none.
	Period time.Duration

	mu     sync.Mutex
	ranOut time.Time
}

const (
	gracePause = 50 * time.Millisecond
	// outage is how long there is no grace after it has run out. A program that
	// works offline then gets its refusals at once, and not each after a wait.
	outage = time.Minute
	// slowStart bounds the wait for a server that is known to be starting.
	slowStart = time.Minute
)

// Again reports, after a pause, whether to repeat a request that was first made
// at began and has failed with err.
func (g *Grace) Again(ctx context.Context, began time.Time, err error) bool {
	return errors.Is(err, ErrUnreachable) && g.lasts(began) && sleep(ctx, gracePause)
}

func (g *Grace) lasts(began time.Time) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if time.Since(g.ranOut) < outage {
		return false
	}
	if time.Since(began) >= g.Period {
		g.ranOut = time.Now()
		return false
	}
	return true
}

// retry makes a request until it reaches its peer or the grace is over.
func retry[T any](ctx context.Context, g *Grace, request func() (T, error)) (T, error) {
	for began := time.Now(); ; {
		if result, err := request(); !g.Again(ctx, began, err) {
			return result, err
		}
	}
}

// awaitServe returns once this replica is served and has published its
// addresses, or when no process has begun to serve it within the grace.
func (n *Node) awaitServe(ctx context.Context) error {
	bounded, cancel := context.WithTimeout(ctx, n.Grace.Period+slowStart)
	defer cancel()
	for began := time.Now(); ; {
		starting, err := n.key.LockStart(bounded)
		if err != nil {
			return ctx.Err() // the lock only saves the caller from coming too early
		}
		served := n.key.Served()
		starting.Release()
		if served || time.Since(began) >= n.Grace.Period || !sleep(ctx, gracePause) {
			return ctx.Err()
		}
	}
}

// servedHere returns where a member listens, if this user serves it on this machine.
// Its published addresses may not have reached us: a sync with its file can
// finish before its `serve` has started.
func (n *Node) servedHere(m member.Member) []ma.Multiaddr {
	var addresses []ma.Multiaddr
	for _, listening := range n.key.PortsOf(m.ID).Parse() {
		if manet.IsThinWaist(listening) {
			resolved, _ := manet.ResolveUnspecifiedAddress(listening, []ma.Multiaddr{manet.IP4Loopback, manet.IP6Loopback}) // both families are given
			addresses = append(addresses, resolved...)
		}
	}
	return addresses
}
