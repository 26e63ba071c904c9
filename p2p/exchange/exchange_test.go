package exchange

import (
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/synql-go/synql/p2p/internal/codec"
	"github.com/synql-go/synql/p2p/internal/p2ptest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var bigRow = strings.Repeat("x", 20*chunkSize)

func diverged() (local, remote *p2ptest.Store) {
	local, remote = p2ptest.NewStore(), p2ptest.NewStore()
	local.Write(p2ptest.Change{Row: "local"})
	local.Write(p2ptest.Change{Row: bigRow})
	remote.Write(p2ptest.Change{Row: "remote"})
	return local, remote
}

func failOn(method string, err error) func(context.Context, string) error {
	return func(_ context.Context, called string) error {
		if called == method {
			return err
		}
		return nil
	}
}

func TestChangesGoOnlyInTheDirectionAsked(t *testing.T) {
	for dir, want := range map[Direction]Result{Both: {Sent: 2, Received: 1}, Pull: {Received: 1}, Push: {Sent: 2}} {
		local, remote := diverged()
		got, err := SyncStores(t.Context(), local, remote, dir)
		if err != nil || got.Sent != want.Sent || got.Received != want.Received {
			t.Errorf("direction %d: got %+v, %v; want %+v", dir, got, err, want)
		}
		if local.Has("remote") != (dir != Push) || remote.Has(bigRow) != (dir != Pull) {
			t.Errorf("direction %d: the rows went another way", dir)
		}
	}
}

func TestSyncWithNothingToSayIsSmall(t *testing.T) {
	local, remote := diverged()
	codec.Must(SyncStores(t.Context(), local, remote, Both))
	local.Before = func(_ context.Context, method string) error { return errors.New(method + " was called") }
	remote.Before = local.Before
	got, err := SyncStores(t.Context(), local, remote, Both)
	if total := got.BytesSent + got.BytesReceived; err != nil || total == 0 || total > 2048 {
		t.Fatalf("got %+v, %v", got, err)
	}
}

func TestEitherSidesErrorIsReturned(t *testing.T) {
	full := errors.New("disk full")
	for _, method := range []string{"Export", "Import"} {
		for side := range 2 {
			local, remote := diverged()
			[]*p2ptest.Store{local, remote}[side].Before = failOn(method, full)
			if _, err := SyncStores(t.Context(), local, remote, Both); !errors.Is(err, full) {
				t.Errorf("%s of side %d: got %v", method, side, err)
			}
		}
	}
}

func TestOtherDatabaseIsRefused(t *testing.T) {
	local, remote := diverged()
	remote.ID[0]++
	if _, err := SyncStores(t.Context(), local, remote, Both); !errors.Is(err, ErrOtherDatabase) || remote.Has("local") {
		t.Fatalf("got %v", err)
	}
}

func TestBusyPeerIsAwaitedButNotForever(t *testing.T) {
	for delay, want := range map[time.Duration]error{10 * time.Minute: nil, 2 * time.Hour: ErrStalled} {
		synctest.Test(t, func(t *testing.T) {
			local, remote := diverged()
			remote.Before = func(context.Context, string) error { time.Sleep(delay); return nil }
			if _, err := SyncStores(t.Context(), local, remote, Both); !errors.Is(err, want) {
				t.Errorf("busy for %s: got %v, want %v", delay, err, want)
			}
		})
	}
}

func TestSilentPeerIsGivenUp(t *testing.T) {
	for name, peer := range map[string]func(io.Reader) error{"reads": discard, "does not read": func(io.Reader) error { return nil }} {
		synctest.Test(t, func(t *testing.T) {
			near, far := net.Pipe()
			go func() { _ = peer(far) }()
			began := time.Now()
			err := Converse(t.Context(), near, MaxFrame, func(conv *Conversation) error {
				return (&Exchange{Conversation: conv, Store: p2ptest.NewStore()}).Start(Both)
			})
			if !errors.Is(err, ErrStalled) || time.Since(began) > 2*defaultTimeouts.silence {
				t.Errorf("a peer that %s: got %v after %s", name, err, time.Since(began))
			}
		})
	}
}
