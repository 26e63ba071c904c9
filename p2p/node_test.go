package p2p

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/synql-go/synql/p2p/exchange"
	"github.com/synql-go/synql/p2p/internal/codec"
	"github.com/synql-go/synql/p2p/internal/p2ptest"
	"github.com/synql-go/synql/p2p/member"
	"github.com/synql-go/synql/replicated"
)

func TestInvitationWorksOnce(t *testing.T) {
	t.Parallel()
	a := found(t)
	a.Write(p2ptest.Change{Row: bigRow})
	a.serve(loopback)
	invitation := a.invite(member.Writer, time.Hour)
	if _, err := cloneBy(t.Context(), invitation, member.NewKey(), "a"); !strings.Contains(fmt.Sprint(err), "already named") {
		t.Fatalf("a name that is taken: got %v", err)
	}
	var all sync.WaitGroup
	var admitted atomic.Int32
	for i := range 4 {
		all.Go(func() {
			store, err := cloneBy(t.Context(), invitation, member.NewKey(), fmt.Sprint("b", i))
			if err == nil && store.Has(bigRow) {
				admitted.Add(1)
			} else if !errors.Is(err, member.ErrInvitation) {
				t.Error(err)
			}
		})
	}
	all.Wait()
	if members := a.roster().Members(); admitted.Load() != 1 || len(members) != 2 {
		t.Fatalf("%d were admitted: %v", admitted.Load(), members)
	}
}

func TestInvitationEndsWithItsTimeOrItsMaker(t *testing.T) {
	t.Parallel()
	a := found(t)
	b := a.clone("b", member.Admin)
	b.serve(loopback)
	_, err := cloneBy(t.Context(), b.invite(member.Writer, -time.Second), member.NewKey(), "c")
	refused(t, err, member.ErrInvitation)
	invitation := b.invite(member.Writer, time.Hour)
	a.revoke("b")
	b.copyFrom(a)
	_, err = cloneBy(t.Context(), invitation, member.NewKey(), "c")
	refused(t, err, member.ErrInvitation)
}

func TestFailedCloneCanBeRepeatedByItsApplicantOnly(t *testing.T) {
	t.Parallel()
	a := found(t)
	a.serve(loopback)
	invitation, keyring, full := a.invite(member.Writer, time.Hour), member.Keyring(t.TempDir()), errors.New("disk full")
	try := func(receive func(io.Reader) error) error {
		applicant := codec.Must(keyring.Apply(t.Context(), invitation))
		return applicant.Finish(Clone(t.Context(), invitation, applicant.Key, member.Name{Text: "b", Exact: true}, 0, receive))
	}
	refused(t, try(func(io.Reader) error { return full }), full)
	_, err := cloneBy(t.Context(), invitation, member.NewKey(), "c")
	refused(t, err, member.ErrInvitation)
	check(t, try(discard))
	refused(t, try(discard), member.ErrInvitation)
}

func TestMembersWhoHaveNotHeardOfEachOtherSync(t *testing.T) {
	t.Parallel()
	a := found(t)
	b := a.clone("b", member.Admin)
	c, d := a.clone("c", member.Writer), b.clone("d", member.Writer)
	c.Write(p2ptest.Change{Row: bigRow})
	d.Write(p2ptest.Change{Row: "d"})
	address, _, _ := strings.Cut(d.serve(loopback).Addresses()[0], "/p2p/")
	check(t, c.syncWith(address))
	if !c.Has("d") || !d.Has(bigRow) {
		t.Fatal("the rows did not cross")
	}
}

func TestNothingIsTakenFromAReader(t *testing.T) {
	t.Parallel()
	a := found(t)
	a.serve(loopback)
	reader := a.clone("reader", member.Reader)
	reader.Write(p2ptest.Change{Row: "unwanted"})
	a.Write(p2ptest.Change{Row: "first"})
	check(t, reader.syncWith("a"))
	_, err := reader.Call(t.Context(), "a", nil)
	refused(t, err, exchange.ErrReader)
	address := reader.serve(loopback).Addresses()[0]
	a.Write(p2ptest.Change{Row: "second"})
	reader.awaits("second")
	check(t, a.syncWith(address))
	if a.Has("unwanted") || !reader.Has("first") {
		t.Fatal("changes went the wrong way")
	}
}

func TestChangesAreRelayedAndCaughtUp(t *testing.T) {
	t.Parallel()
	quic := Options{Listen: []string{"/ip4/127.0.0.1/udp/0/quic-v1"}, NoLAN: true}
	a := found(t)
	server := a.serve(quic)
	b := a.clone("b", member.Writer)
	c := a.clone("c", member.Writer)
	b.serve(loopback)
	c.Write(p2ptest.Change{Row: "from c"})
	check(t, c.syncWith("a"))
	b.awaits("from c")

	before := server.Addresses()[0]
	check(t, server.Close())
	refused(t, c.syncWith("nobody"), member.ErrNotMember)
	b.Write(p2ptest.Change{Row: "while away"})
	if after := a.serve(quic).Addresses()[0]; after != before {
		t.Errorf("came back at %s, not at %s", after, before)
	}
	a.awaits("while away")
	if _, err := NewNode(a.Store, a.key, a.log).Serve(t.Context(), loopback); err == nil || !a.key.Served() {
		t.Error("one replica was served twice")
	}
}

func TestMemberThatDialsInEndsADialToWhereItWas(t *testing.T) {
	t.Parallel()
	silent := codec.Must(net.Listen("tcp", "127.0.0.1:0"))
	defer func() { check(t, silent.Close()) }()
	a := found(t)
	b := a.clone("b", member.Writer)
	check(t, b.SetAddresses(t.Context(), b.key.ID(), codec.Encode(member.AddressList{codec.Must(manet.FromNetAddr(silent.Addr())).Bytes()})))
	a.copyFrom(b)
	log := &lockedBuffer{}
	a.log = slog.New(slog.NewTextHandler(log, nil))
	address := a.serve(loopback).Addresses()[0]
	dial := codec.Must(silent.Accept())
	defer func() { check(t, dial.Close()) }()

	server := b.serve(loopback)
	check(t, server.endpoint.dial(t.Context(), *codec.Must(peer.AddrInfoFromString(address))))
	eventually(t, "a to connect", func() bool { return strings.Contains(log.String(), "in step") })
	if strings.Contains(log.String(), "out of reach") {
		t.Fatal("the dial ran out of time first")
	}
}

func TestCommandBesideServeDoesNotTakeItsStreams(t *testing.T) {
	t.Parallel()
	a := found(t)
	a.serve(loopback)
	b := a.clone("b", member.Writer)
	b.serve(loopback)
	b.Write(p2ptest.Change{Row: "served"})
	a.awaits("served")
	command := NewNode(b.Store, b.key, b.log)
	defer func() { check(t, command.Close()) }()
	codec.Must(command.Sync(t.Context(), "a", exchange.Both))
	check(t, a.syncWith("b"))
}

func TestRevokedMemberIsToldAndNothingElse(t *testing.T) {
	t.Parallel()
	a := found(t)
	a.serve(loopback)
	b := a.clone("b", member.Writer)
	b.serve(loopback)
	b.Write(p2ptest.Change{Row: "welcome"})
	a.awaits("welcome")
	a.revoke("b")
	a.Write(p2ptest.Change{Row: "secret"})
	refused(t, b.syncWith("a"), member.ErrRevoked)
	b.Write(p2ptest.Change{Row: "unwanted"})
	refused(t, b.syncWith("a"), member.ErrRevoked)
	refused(t, a.syncWith("b"), member.ErrRevoked)
	_, err := cloneBy(t.Context(), a.invite(member.Writer, time.Hour), b.key, "again")
	refused(t, err, member.ErrRevoked)
	if a.Has("unwanted") || b.Has("secret") {
		t.Fatal("changes crossed")
	}
}

func TestSyncOutlivesOneDroppedConnectionButNoCallIsRepeated(t *testing.T) {
	t.Parallel()
	a := found(t)
	a.Handle(func(context.Context, member.Member, []byte) ([]byte, error) { return nil, nil })
	server := a.serve(loopback)
	b := a.clone("b", member.Writer)
	var drops atomic.Int32
	server.endpoint.SetStreamHandler(protocolID, func(s network.Stream) {
		if drops.Add(-1) < 0 {
			server.accept(s)
		} else {
			_ = s.Conn().Close()
		}
	})
	drops.Store(2)
	refused(t, b.syncWith("a"), ErrUnreachable)
	drops.Store(1)
	check(t, b.syncWith("a"))
	drops.Store(1)
	_, err := b.Call(t.Context(), "a", nil)
	refused(t, err, ErrUnreachable)
}

func TestRevocationStopsAnExchangeUnderWay(t *testing.T) {
	t.Parallel()
	for _, dir := range []exchange.Direction{exchange.Pull, exchange.Push} {
		a := found(t)
		b := a.clone("b", member.Writer)
		address := b.serve(loopback).Addresses()[0]
		a.Write(p2ptest.Change{Row: "secret"})
		b.Write(p2ptest.Change{Row: "unwanted"})
		a.Before = func(context.Context, string) error { a.revoke("b"); return nil }
		_, err := a.Sync(t.Context(), address, dir)
		if refused(t, err, member.ErrRevoked); a.Has("unwanted") || b.Has("secret") {
			t.Fatal("changes crossed")
		}
	}
}

func TestCallCarriesChangesBothWays(t *testing.T) {
	t.Parallel()
	a := found(t)
	calls := 0
	a.Handle(func(_ context.Context, from member.Member, request []byte) ([]byte, error) {
		calls++
		if !a.Has(string(request)) {
			return nil, errors.New("the request came before its changes")
		}
		a.Write(p2ptest.Change{Row: "granted " + string(request)})
		return []byte(from.Name), nil
	})
	a.serve(loopback)
	b := a.clone("b", member.Writer)
	for i, row := range []string{"first", "second", "after a wrong guess"} {
		b.Write(p2ptest.Change{Row: row})
		if i == 2 {
			guess := codec.Must(b.Version(t.Context()))
			b.contacts.update(a.key.PeerID(), func(c *member.Contact) { c.Version = guess })
		}
		reply, err := b.Call(t.Context(), "a", []byte(row))
		if err != nil || string(reply) != "b" || !b.Has("granted "+row) || calls != i+1 {
			t.Fatalf("%s: got %q, %v after %d calls", row, reply, err, calls)
		}
	}
}

func TestRelayServesMembersAndTheirGuestsOnly(t *testing.T) {
	t.Parallel()
	hub := found(t)
	offering := loopback
	offering.OfferRelay = true
	behind := loopback
	behind.Relays = hub.serve(offering).Addresses()
	b := hub.clone("b", member.Admin)
	b.serve(behind)
	invitation := b.invite(member.Writer, time.Hour)
	invitation.Addresses = invitation.Addresses[:1]
	if !member.Relayed(invitation.Addresses.Parse()[0]) {
		t.Fatal("the first address is not the circuit")
	}
	eventually(t, "a clone through the relay", func() bool {
		_, err := cloneBy(t.Context(), invitation, member.NewKey(), "c")
		return err == nil
	})
	// b would say that the invitation is used, if it could be reached.
	invitation.Pass = nil
	_, err := cloneBy(t.Context(), invitation, member.NewKey(), "d")
	refused(t, err, ErrUnreachable)
}

// busyStore is one whose application never pauses: a server gets to read it only once a peer is connected.
type busyStore struct {
	*p2ptest.Store
	server atomic.Pointer[Server]
}

func (s *busyStore) Version(ctx context.Context) (replicated.Version, error) {
	for s.server.Load() == nil || s.server.Load().Alone() {
		if !sleep(ctx, time.Millisecond) {
			return nil, ctx.Err()
		}
	}
	return s.Store.Version(ctx)
}

func TestAServerDialsAlthoughItsApplicationIsBusyFromTheStart(t *testing.T) {
	t.Parallel()
	a := found(t)
	a.serve(loopback)
	b := a.clone("b", member.Reader) // it publishes no address, so nobody dials it
	busy := &busyStore{Store: b.Store}
	b.store = busy
	a.Write(p2ptest.Change{Row: "news"})
	busy.server.Store(b.serve(loopback))
	b.awaits("news")
}
