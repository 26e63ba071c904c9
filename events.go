package synql

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/synql-go/synql/internal/store"
	"github.com/synql-go/synql/p2p/member"
	"github.com/synql-go/synql/replicated"
)

// EventKind says which fields of an [Event] are set. Later versions may add kinds.
type EventKind string

// The kinds of event.
const (
	// EventListening has the Addresses at which the replica is served, by any process. There are none once it no longer is.
	EventListening EventKind = "listening"
	// EventMember has a Member that is new, has connected or disconnected, or has another name, role or standing.
	EventMember EventKind = "member"
	// EventChanged has the Changes that merges have made, as [Replica.Subscribe] has them.
	EventChanged EventKind = "changed"
	// EventConflict has the first 100 Conflicts that are new, and the Count of all. It also comes when some have been settled.
	EventConflict EventKind = "conflict"
	// EventWaiting has AwaitsPause, MustUpgrade and Waiting, as [Status] has them, whenever one of them changes.
	EventWaiting EventKind = "waiting"
	// EventError has the Err of work in the background, which goes on and tries again.
	EventError EventKind = "error"
)

// Event is something that a program may want to show.
type Event struct {
	Kind      EventKind
	Addresses []string
	Member    Member
	Changes   []Change
	Conflicts []Conflict
	Count     int

	AwaitsPause bool
	MustUpgrade bool
	Waiting     []Waiting

	Err error
}

// presenceEvery is how often Events reads the server's note, which may be another process's.
const presenceEvery = 200 * time.Millisecond

// Events reports what happens to the replica, whichever process serves or syncs it. It begins
// with how things stand: each member, and any conflicts and waits. A slow receiver holds nothing
// up: it gets several events of a kind as one. The channel closes with ctx or the replica.
func (r *Replica) Events(ctx context.Context) <-chan Event {
	ctx = r.whileOpen(ctx)
	f, w := r.newFollower(ctx, func(*follower, *store.Tx) error { return nil }), &watcher{}
	context.AfterFunc(ctx, r.complaints.listen(f.fail))
	readRoll := func(ctx context.Context) error {
		roll, err := r.readRoll(ctx, r.file.SealedVersion)
		if err == nil {
			w.roll.Store(&roll)
		}
		return err
	}
	starting, cancel := context.WithTimeout(ctx, startPatience)
	defer cancel()
	_ = readRoll(starting) // so that the members are told even if the application never pauses; follow reports a failure

	out := make(chan Event)
	r.background.Go(func() { r.follow(ctx, f, w.lookForWaits, readRoll) })
	r.background.Go(func() {
		defer close(out)
		tick := time.NewTicker(presenceEvery)
		defer tick.Stop()
		for {
			for _, event := range append(w.events(), f.take().events()...) {
				select {
				case out <- event:
				case <-ctx.Done():
					return
				}
			}
			select {
			case <-f.wake:
			case <-tick.C:
			case <-ctx.Done():
				return
			}
		}
	})
	return out
}

func (n news) events() (events []Event) {
	if len(n.changes) > 0 {
		events = append(events, Event{Kind: EventChanged, Changes: n.changes})
	}
	if n.relisted {
		events = append(events, Event{Kind: EventConflict, Conflicts: n.conflicts, Count: n.count})
	}
	for _, err := range n.errors {
		events = append(events, Event{Kind: EventError, Err: err})
	}
	return events
}

// watcher makes events of how a replica stands, by comparing that with what it last told.
type watcher struct {
	roll  atomic.Pointer[roll]
	waits atomic.Pointer[waits]

	addresses []string
	members   map[string]standing
	waiting   Event
}

// standing is what makes an event of a member when it changes.
type standing struct {
	name                     string
	role                     member.Role
	self, revoked, connected bool
}

// waits is what waited for the program to upgrade, at one version of the data and of the schema.
type waits struct {
	mustUpgrade bool
	waiting     []Waiting
	version     replicated.Version
	schema      int64
}

// lookForWaits reads all rows only if the schema or the rows that came since the last look give it a reason to.
func (w *watcher) lookForWaits(tx *store.Tx) error {
	last := w.waits.Load()
	now := &waits{mustUpgrade: tx.MustUpgrade(), version: tx.State.Version(), schema: tx.Conn.Int("PRAGMA schema_version")}
	unchanged := last != nil && last.schema == now.schema && now.version.Covers(last.version)
	if unchanged && last.version.Equal(now.version) {
		now.waiting = last.waiting
	} else if e, err := tx.Engine(); err != nil {
		return err
	} else if unchanged && len(e.Unplaceable(tx.State.Since(last.version))) == 0 {
		now.waiting = last.waiting
	} else {
		now.waiting = waitingOf(e)
	}
	if tx.Conn.Err() == nil {
		w.waits.Store(now)
	}
	return nil
}

func (w *watcher) events() (events []Event) {
	roll := w.roll.Load()
	if roll == nil {
		return nil
	}
	presence, served := roll.presence()
	if !slices.Equal(presence.Addresses, w.addresses) {
		w.addresses, events = presence.Addresses, append(events, Event{Kind: EventListening, Addresses: slices.Clone(presence.Addresses)})
	}
	if w.members == nil {
		w.members = map[string]standing{}
	}
	for _, m := range roll.roster {
		if now := (standing{m.Name, m.Role, roll.isSelf(m), m.Revoked, isConnected(m, presence)}); now != w.members[m.ID] {
			w.members[m.ID], events = now, append(events, Event{Kind: EventMember, Member: roll.describe(m, presence)})
		}
	}
	now := Event{Kind: EventWaiting, AwaitsPause: served && roll.node.Key().Waiting()}
	if waits := w.waits.Load(); waits != nil {
		now.MustUpgrade, now.Waiting = waits.mustUpgrade, slices.Clone(waits.waiting)
	}
	if now.AwaitsPause != w.waiting.AwaitsPause || now.MustUpgrade != w.waiting.MustUpgrade || !slices.Equal(now.Waiting, w.waiting.Waiting) {
		w.waiting, events = now, append(events, now)
	}
	return events
}
