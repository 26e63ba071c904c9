package replicatest

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/synql-go/synql"
)

// Group is a world that starts with one replica, a.
type Group struct{ *World }

// NewGroup returns a group whose tables are list and note.
func NewGroup(t *testing.T) Group {
	g := Group{World: New(t)}
	g.Write("a", `PRAGMA journal_mode = WAL;
		CREATE TABLE list (id INTEGER PRIMARY KEY, name TEXT UNIQUE, hits INT);
		CREATE TABLE note (id INTEGER PRIMARY KEY, body, list INT REFERENCES list);
		INSERT INTO list VALUES (1, 'inbox', 0)`)
	g.Init("a", synql.InitOptions{})
	return g
}

// Serve puts a replica online, on loopback.
func (g Group) Serve(name string) *synql.Server {
	g.T.Helper()
	server, err := g.Replica(name).Serve(g.T.Context(), Loopback)
	g.Must(err)
	return server
}

// Invite returns an invitation from a replica.
func (g Group) Invite(name string, role synql.Role) string {
	g.T.Helper()
	invitation, err := g.Replica(name).Invite(g.T.Context(), synql.InviteOptions{Role: role})
	g.Must(err)
	return invitation
}

// Join clones a, which must be served, by invitation.
func (g Group) Join(name string, role synql.Role) {
	g.T.Helper()
	g.Must(synql.Clone(g.T.Context(), g.Invite("a", role), g.Path(name), synql.CloneOptions{}, g.Option()))
}

// Note adds a note, as the application.
func (g Group) Note(name, body string) {
	g.T.Helper()
	g.Write(name, "INSERT INTO note (body) VALUES ('"+body+"')")
}

// Notes fails the test unless a replica has these notes.
func (g Group) Notes(name, want string) {
	g.T.Helper()
	g.Expect(name, "SELECT body FROM note", want)
}

// TrySync returns the error of a sync.
func (g Group) TrySync(name, peer string) error {
	_, err := g.Replica(name).Sync(g.T.Context(), peer)
	return err
}

// Refused fails the test unless err is want.
func (g Group) Refused(err, want error) {
	g.T.Helper()
	if !errors.Is(err, want) {
		g.T.Fatalf("got %v, want %v", err, want)
	}
}

// Eventually waits up to a minute for something to hold.
func (g Group) Eventually(what string, holds func() bool) {
	g.T.Helper()
	for end := time.Now().Add(time.Minute); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(end) {
			g.T.Fatalf("gave up waiting for %s", what)
		}
	}
}

// Member returns what a replica knows of another.
func (g Group) Member(name, other string) synql.Member {
	g.T.Helper()
	members, err := g.Replica(name).Peers(g.T.Context())
	g.Must(err)
	at := slices.IndexFunc(members, func(m synql.Member) bool { return m.Name == other })
	if at < 0 {
		g.T.Fatalf("%s does not know %s: %+v", name, other, members)
	}
	return members[at]
}

// Loopback serves on this machine alone.
var Loopback = synql.ServeOptions{Listen: []string{"/ip4/127.0.0.1/tcp/0"}, NoLAN: true, Eager: true}
