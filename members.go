package synql

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/synql-go/synql/p2p"
	"github.com/synql-go/synql/p2p/exchange"
	"github.com/synql-go/synql/p2p/member"
	"github.com/synql-go/synql/replicated"
)

// Role is what a member may do.
type Role string

// The roles.
const (
	// Reader receives changes, and can make none.
	Reader Role = "reader"
	// Writer also makes them.
	Writer Role = "writer"
	// Admin also invites and revokes.
	Admin Role = "admin"
)

var roles = []Role{member.Reader: Reader, member.Writer: Writer, member.Admin: Admin}

// Member is a replica that was admitted to the database.
type Member struct {
	Name string `json:"name"`
	// ID is its libp2p peer id.
	ID   string `json:"id"`
	Role Role   `json:"role"`
	// Self is set for the replica that was asked.
	Self    bool `json:"self"`
	Revoked bool `json:"revoked"`
	// Addresses are the multiaddrs that it has published.
	Addresses []string `json:"addresses"`
	// Connected is set if this replica is served and has a connection to it. In a
	// large group, a member can be online and get its changes through others.
	Connected bool `json:"connected"`
	// LastSeen is when it last synced with this replica, or zero.
	LastSeen time.Time `json:"last_seen,omitzero"`
	// UpToDate is set if it then had all that this replica has now. It may have written more since.
	UpToDate bool `json:"up_to_date"`
	// Ahead is set if it then had changes that this replica still lacks.
	Ahead bool `json:"ahead,omitempty"`
	// LastError is why the last attempt failed, if it did.
	LastError string `json:"last_error,omitempty"`
	// LastErrorTime is when an attempt first failed in that way. In a large group there may have been none since.
	LastErrorTime time.Time `json:"last_error_time,omitzero"`
	// Left is what it has left in this replica's folders.
	Left []Left `json:"left,omitempty"`
}

// Peers lists the members by name, with this one and the revoked. It does not use the network.
func (r *Replica) Peers(ctx context.Context) ([]Member, error) {
	roll, err := r.readRoll(ctx, r.file.Version)
	if err != nil {
		return nil, err
	}
	presence, _ := roll.presence()
	members := roll.members(presence)
	folders, err := r.folders(ctx)
	addLeft(members, folders)
	return members, err
}

// roll is what the file says of the members. What is known of them besides can change with no commit.
type roll struct {
	path      string
	roster    []member.Member
	addresses map[string][]string
	version   replicated.Version
	node      *p2p.Node // nil if the replica is no member
}

func (r *Replica) readRoll(ctx context.Context, versionOf func(context.Context) (replicated.Version, error)) (l roll, err error) {
	if l.version, err = versionOf(ctx); err != nil {
		return l, err
	}
	roster, err := member.ReadRoster(ctx, r.file)
	if err != nil {
		return l, r.fault(err)
	}
	l.path, l.roster = r.file.Path(), roster.Members()
	if l.addresses, err = p2p.Addresses(ctx, r.file); err != nil {
		return l, err
	}
	if l.node, err = r.claimNode(ctx); errors.Is(err, member.ErrNoKey) {
		return l, nil
	}
	return l, r.fault(err)
}

func (l roll) presence() (_ member.Presence, served bool) {
	if l.node != nil {
		if presence, served := l.node.Key().Presence(); !presence.Elsewhere(l.path) {
			return presence, served
		}
	}
	return member.Presence{}, false
}

func (l roll) isSelf(m member.Member) bool { return l.node != nil && m.ID == l.node.Key().ID() }

func isConnected(m member.Member, presence member.Presence) bool {
	return !m.Revoked && slices.Contains(presence.Connected, m.ID)
}

func (l roll) members(presence member.Presence) (members []Member) {
	for _, m := range l.roster {
		members = append(members, l.describe(m, presence))
	}
	return members
}

func (l roll) describe(m member.Member, presence member.Presence) Member {
	described := Member{Name: m.Name, ID: m.ID, Role: roles[m.Role], Revoked: m.Revoked, Addresses: append([]string{}, l.addresses[m.ID]...)}
	if l.node == nil {
		return described
	}
	contact := l.node.Contact(m)
	described.Self, described.Connected = l.isSelf(m), isConnected(m, presence)
	// A connection shows that it can be reached, even before the first sync has ended.
	if !described.Connected || !strings.HasPrefix(contact.Error, p2p.ErrUnreachable.Error()) {
		if described.LastError = contact.Error; contact.Failed != 0 {
			described.LastErrorTime = time.UnixMilli(contact.Failed)
		}
	}
	if contact.Seen != 0 {
		described.LastSeen = time.UnixMilli(contact.Seen)
	}
	described.UpToDate = described.Self || contact.Version.Covers(l.version)
	described.Ahead = m.Role != member.Reader && !l.version.Covers(contact.Version)
	return described
}

// elsewhere returns what the other members are known to have between them, and whether there are any.
func (l roll) elsewhere() (have replicated.Version, others bool) {
	for _, m := range l.roster {
		if l.node != nil && !l.isSelf(m) && !m.Revoked {
			have, others = exchange.Union(have, l.node.Contact(m).Version), true
		}
	}
	return have, others
}

// InviteOptions are the choices of [Replica.Invite].
type InviteOptions struct {
	// Role is the new member's. The default is [Writer].
	Role Role
	// Expires is how long the invitation lasts. The default is 24 hours.
	Expires time.Duration
	// Folder makes it work through this replica's folders, with no server; see [CloneOptions.Folder].
	// The new replica has the data at once, and is admitted by this one's next sync with the folder.
	Folder bool
}

// Invite returns a line of text with which one replica can join, by [Clone] or
// [Replica.Sync], while this one is served. It is a secret. Only an admin can
// invite, and only once [Replica.Serve] has given it an address. It waits
// briefly for one that is starting; see [WithServeWait].
func (r *Replica) Invite(ctx context.Context, options InviteOptions) (string, error) {
	role := slices.Index(roles, cmp.Or(options.Role, Writer))
	if role < 0 {
		return "", fmt.Errorf("there is no role %q; choose admin, writer or reader", options.Role)
	}
	if options.Expires < 0 {
		return "", fmt.Errorf("an invitation that lasts %s has expired already", options.Expires)
	}
	node, err := r.node(ctx)
	if err != nil {
		return "", err
	}
	lifetime := cmp.Or(options.Expires, 24*time.Hour)
	if options.Folder {
		return r.inviteByFolder(ctx, node, member.Role(role), lifetime)
	}
	invitation, err := node.Invite(ctx, member.Role(role), lifetime)
	if err != nil {
		return "", r.fault(err)
	}
	if presence, served := node.Key().Presence(); !served || presence.Elsewhere(r.file.Path()) {
		r.config.logger.Warn("the invitation works only while this replica is served, and it is not now", "file", r.path)
	}
	return invitation.String(), nil
}

// Revoke cuts off the member with this name or id, for good: here at once, and
// elsewhere as the news spreads. The member keeps what it has. Only an admin can revoke.
func (r *Replica) Revoke(ctx context.Context, name string) error {
	node, err := r.node(ctx)
	if err != nil {
		return err
	}
	roster, err := node.Roster(ctx)
	if err == nil {
		err = roster.CheckAdmin(node.Key())
	}
	if err != nil {
		return r.fault(err)
	}
	member, err := roster.Find(name)
	if err != nil || member.Revoked {
		return r.fault(err)
	}
	revocation, err := roster.Revocation(node.Key(), member)
	if err != nil {
		return r.fault(err)
	}
	return r.file.AddRecord(ctx, revocation)
}

// Rename gives a new name to the member with this name or id, or to this replica for "". Only an admin
// can rename another. A member of the first release goes on using the old name.
func (r *Replica) Rename(ctx context.Context, who, name string) error {
	node, err := r.node(ctx)
	if err != nil {
		return err
	}
	roster, err := node.Roster(ctx)
	if err != nil {
		return r.fault(err)
	}
	m, err := roster.Find(cmp.Or(who, node.Key().ID()))
	if err != nil || m.Name == name {
		return r.fault(err)
	}
	renaming, err := roster.Renaming(node.Key(), m, name)
	if err != nil {
		return r.fault(err)
	}
	return r.file.AddRecord(ctx, renaming)
}
