package p2p

import (
	"io"
	"testing"
	"time"
)

func TestGraceIsGivenOnceInAnOutage(t *testing.T) {
	g, ctx := Grace{Period: time.Hour}, t.Context()
	if g.Again(ctx, time.Now(), nil) || g.Again(ctx, time.Now(), io.EOF) {
		t.Error("a request that reached its peer is repeated")
	}
	if !g.Again(ctx, time.Now(), ErrUnreachable) {
		t.Error("a new request gets no grace")
	}
	if g.Again(ctx, time.Now().Add(-time.Hour), ErrUnreachable) {
		t.Error("the grace does not run out")
	}
	if g.Again(ctx, time.Now(), ErrUnreachable) {
		t.Error("the next request waits too")
	}
	if g.ranOut = g.ranOut.Add(-outage); !g.Again(ctx, time.Now(), ErrUnreachable) {
		t.Error("the grace never comes back")
	}
}
