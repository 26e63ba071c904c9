package folder

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/synql-go/synql/p2p/internal/codec"
	"github.com/synql-go/synql/p2p/member"
	"github.com/synql-go/synql/replicated"
)

// application is what the bearer of an invitation keeps until it is admitted.
type application struct {
	Inviter string      `cbor:"1,keyasint"`
	Secret  []byte      `cbor:"2,keyasint"`
	Role    member.Role `cbor:"3,keyasint"`
	Name    string      `cbor:"4,keyasint"`
	// Start is the version of the snapshot that the replica was made from, if it was.
	Start replicated.Version `cbor:"5,keyasint,omitempty"`
}

const applicationName = "application"

func readApplication(key *member.Key) *application {
	a, err := codec.Decode[application](key.Kept(applicationName))
	if err != nil {
		return nil
	}
	return &a
}

func (a *application) header() header {
	return header{For: a.Inviter, Secret: a.Secret, Role: a.Role, Name: a.Name}
}

// Welcome is what an inviter has left for the bearer of an invitation.
type Welcome struct {
	shelf shelf
	guest string
	application
}

// Accept finds the welcome of an invitation in a folder, for the replica that will have key.
// It gives the snapshot to receive, unless that is nil.
func Accept(ctx context.Context, path string, i *member.Invitation, key *member.Key, receive func(snapshot io.Reader) error) (*Welcome, error) {
	if time.Now().UnixMilli() >= i.FolderUntil {
		return nil, fmt.Errorf("%w: it has expired; ask for a new one", member.ErrInvitation)
	}
	guest := i.Guest()
	w := &Welcome{shelf: newShelf(path, i.Database, 0), guest: guest.ID()}
	entries, _, err := w.shelf.list(ctx)
	if errors.Is(err, ErrAway) {
		return nil, fmt.Errorf("%w; check the path, or wait for the inviter's files to arrive", err)
	} else if err != nil {
		return nil, err
	}
	for _, e := range entries {
		if e.kind == request && !e.draft && e.tag != tag(i.Database, key.ID()) && w.shelf.read(ctx, e, guest, (*envelope).drain) == nil {
			return nil, fmt.Errorf("%w: it was used already; ask for a new one", member.ErrInvitation)
		}
	}
	missing := errors.New("what the inviter left has not arrived there yet, or the invitation was used already")
	for _, e := range entries {
		if e.kind != welcome || e.draft || e.tag != tag(i.Database, i.InviterID()) {
			continue
		}
		// It is read twice, so that nothing is made from a file until all of it is known to be the inviter's.
		err := w.shelf.read(ctx, e, guest, func(opened *envelope) error { return w.take(opened, i, nil) })
		if err == nil && receive != nil {
			return w, w.shelf.read(ctx, e, guest, func(opened *envelope) error { return w.take(opened, i, receive) })
		} else if err == nil {
			return w, nil
		} else if !errors.Is(err, errNotForUs) {
			missing = fmt.Errorf("what the inviter left cannot be used yet: %w", err)
		}
	}
	return nil, cmp.Or(ctx.Err(), error(notYet{missing}))
}

// notYet is ErrAway for a folder that is there, but lacks a file.
type notYet struct{ error }

func (notYet) Is(target error) bool { return target == ErrAway }

func (w *Welcome) take(e *envelope, i *member.Invitation, receive func(io.Reader) error) error {
	if e.writer != i.InviterID() || e.For != w.guest {
		return errNotForUs
	}
	w.application = application{Inviter: e.writer, Secret: e.Secret, Role: e.Role}
	if receive != nil {
		w.Start = e.To
		if err := receive(e); err != nil {
			return err
		}
	}
	return e.drain()
}

// Apply asks the inviter to admit a key, which has been saved. Each Sync asks again if the request is lost.
func (w *Welcome) Apply(ctx context.Context, key *member.Key, name string) error {
	w.Name = name
	if err := key.Keep(applicationName, codec.Encode(w.application), true); err != nil {
		return fmt.Errorf("keep its key: %w", err)
	}
	// The guest can read it, so that a second bearer finds the invitation used.
	_, err := w.shelf.write(ctx, request, key, []string{w.Inviter, w.guest}, new(w.header()), nil)
	return err
}

// AppliedFor returns the role that a key's replica has asked for and is still waiting for, or 0.
func AppliedFor(key *member.Key) member.Role {
	if a := readApplication(key); a != nil {
		return a.Role
	}
	return 0
}

// applying reports whether the replica has asked to be admitted, and is no member yet.
func (v *visit) applying() bool {
	_, known := v.roster.Get(v.Key.ID())
	return v.application != nil && !known
}

var errRefused = fmt.Errorf("%w: it was used by another replica, or too long ago; ask for a new one, and sync with that", member.ErrInvitation)

func (v *visit) refused() bool {
	return slices.ContainsFunc(v.ofKind(notice), func(f *file) bool {
		return f.Writer == v.application.Inviter && f.Header.For == v.Key.ID() && bytes.Equal(f.Header.Secret, v.application.Secret)
	})
}

// ask keeps a request in the folder until the replica has the role that it has applied for.
func (v *visit) ask(ctx context.Context) error {
	if v.application == nil {
		return nil
	}
	own := func(f *file) bool { return f.kind == request && f.tag == v.tag && !f.draft }
	current := func(f *file) bool {
		return own(f) && f.Header != nil && bytes.Equal(f.Header.Secret, v.application.Secret)
	}
	stored, _ := v.stored.Get(v.Key.ID())
	switch self, _ := v.roster.Get(v.Key.ID()); {
	case stored.Role >= v.application.Role:
		if err := v.Store.SetReader(ctx, stored.Role == member.Reader); err != nil {
			return err
		}
		v.removeIf(ctx, own)
		return v.Key.Keep(applicationName, nil, false)
	case self.Role >= v.application.Role: // so a header says, of a file that could not be merged yet
		return nil
	case v.refused(): // a member that stays what it was
		return cmp.Or(v.Key.Keep(applicationName, nil, false), errRefused)
	case slices.ContainsFunc(v.files, current):
		return nil
	}
	v.removeIf(ctx, own)
	_, err := v.write(ctx, request, []string{v.application.Inviter}, v.application.header(), nil)
	return err
}
