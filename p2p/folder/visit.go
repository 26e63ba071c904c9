package folder

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/synql-go/synql/p2p/exchange"
	"github.com/synql-go/synql/p2p/member"
	"github.com/synql-go/synql/replicated"
)

// visit is one look at a folder, and what follows from it.
type visit struct {
	Folder
	shelf   shelf
	tag     string // this replica's
	files   []*file
	crowded bool
	latest  map[string]latest
	kept    []byte // the notes as they were found

	outline Outline
	version replicated.Version
	// stored is the roster of the replica's own records. roster also has those that came in headers.
	stored, roster *member.Roster
	application    *application // nil unless the replica has asked to be admitted

	sent, received int
	admitted       []string
}

// begin lists the folder before it touches the replica, and reads the headers that are new.
func (f Folder) begin(ctx context.Context, seal bool) (*visit, error) {
	database := f.Store.DatabaseID()
	v := &visit{Folder: f, shelf: newShelf(f.Path, database, f.Patience), tag: tag(database, f.Key.ID()), application: readApplication(f.Key)}
	entries, crowded, err := v.shelf.list(ctx)
	if err != nil {
		return nil, err
	}
	if f.Found != nil {
		f.Found()
	}
	if err := v.refresh(ctx, seal); err != nil {
		return nil, err
	}
	v.files, v.crowded = v.loadNotes(entries), crowded
	return v, v.survey(ctx)
}

func (v *visit) sync(ctx context.Context, direction exchange.Direction) error {
	if _, err := v.role(); err != nil {
		return errors.Join(err, v.keepRevocations(ctx))
	}
	if direction != exchange.Pull {
		if err := v.answerRequests(ctx); err != nil {
			return err
		}
	}
	var untaken error
	if direction != exchange.Push {
		if untaken = v.take(ctx); ctx.Err() != nil || v.Store.Unable(untaken) {
			return untaken
		}
		if err := v.keepRevocations(ctx); err != nil {
			return err
		}
	}
	role, err := v.role()
	if err == nil && direction != exchange.Pull {
		if err = v.ask(ctx); err == nil && role != member.Reader {
			err = v.give(ctx)
		}
	}
	return errors.Join(untaken, err)
}

// refresh reads the replica again.
func (v *visit) refresh(ctx context.Context, seal bool) error {
	outline, err := v.Store.Outline(ctx, seal)
	if err != nil {
		return err
	}
	v.outline, v.version = outline, outline.Version()
	if v.stored == nil {
		v.stored, err = member.NewRoster(v.Store, outline.Records)
		v.roster = v.stored
		return err
	}
	v.stored, v.roster = v.stored.With(outline.Records), v.roster.With(outline.Records)
	return nil
}

// role returns what this replica may do or, while it waits to be admitted, what it was invited to do.
func (v *visit) role() (member.Role, error) {
	self, err := v.roster.Active(v.Key.PeerID())
	switch {
	case errors.Is(err, member.ErrRevoked):
		return 0, fmt.Errorf("this replica's %w", err)
	case v.applying() && v.refused():
		return 0, errRefused
	case v.applying():
		return v.application.Role, nil
	case err != nil:
		return 0, fmt.Errorf("this replica is %w; ask an admin for an invitation", err)
	}
	return self.Role, nil
}

func mayWrite(roster *member.Roster, id string) bool {
	m, known := roster.Get(id)
	return known && !m.Revoked && m.Role != member.Reader
}

// trusts reports whether changes are taken from a writer.
func (v *visit) trusts(writer string) bool { return writer == v.Key.ID() || mayWrite(v.roster, writer) }

// survey reads the headers that are not in the notes, and learns who is a member from all of
// them. So a revocation shuts out a file that came with it, in whatever order the two are listed.
func (v *visit) survey(ctx context.Context) error {
	var (
		reading sync.WaitGroup
		places  = make(chan struct{}, readAtOnce)
	)
	before := v.roster
	for _, f := range v.files {
		if f.draft || f.Header != nil || f.problem() != nil || f.Writer != "" && !v.trusts(f.Writer) {
			continue
		}
		places <- struct{}{}
		reading.Go(func() {
			defer func() { <-places }()
			f.fail(v.shelf.read(ctx, f.entry, v.Key, func(e *envelope) error {
				f.Writer, f.Header = e.writer, v.worthKeeping(f.kind, e, before)
				return nil
			}))
		})
	}
	reading.Wait()
	for _, f := range v.files {
		if f.Header != nil && len(f.Header.Records) > 0 && mayWrite(before.With(f.Header.Records), f.Writer) {
			v.roster = v.roster.With(f.Header.Records)
		}
	}
	// A file may be from a member whose admission is only in the header of one that follows it.
	if v.roster != before && ctx.Err() == nil {
		return v.survey(ctx)
	}
	for _, f := range v.usable() {
		v.noteLatest(f)
	}
	return ctx.Err()
}

// worthKeeping returns as much of a header as may be needed, so that strangers cannot fill memory or the notes.
func (v *visit) worthKeeping(k kind, e *envelope, roster *member.Roster) *header {
	const plenty = 1 << 10
	switch {
	case e.writer == v.Key.ID() || mayWrite(roster.With(e.Records), e.writer):
		return new(e.header)
	case k == request && len(e.For)+len(e.Secret)+len(e.Name) < plenty:
		return &header{Time: e.Time, For: e.For, Secret: e.Secret, Role: e.Role, Name: e.Name}
	}
	return nil
}

func (v *visit) noteLatest(f *file) {
	if last, now := v.latest[f.Writer], (latest{f.Header.Time, f.Header.To}); !last.Version.Covers(now.Version) || now.Time > last.Time {
		v.latest[f.Writer] = now
	}
}

// keepRevocations commits those that came only in a header, so that they outlast it and hold on the network too.
func (v *visit) keepRevocations(ctx context.Context) error {
	added := false
	for _, m := range v.roster.Members() {
		if stored, _ := v.stored.Get(m.ID); !m.Revoked || stored.Revoked {
			continue
		}
		for _, record := range slices.Concat(v.roster.Chain(m.PeerID()), v.roster.Revocations(m.PeerID())) {
			if slices.ContainsFunc(v.outline.Records, func(stored []byte) bool { return slices.Equal(stored, record) }) {
				continue
			}
			if err := v.Store.AddRecord(ctx, record); err != nil {
				return err
			}
			added = true
		}
	}
	if !added {
		return nil
	}
	return v.refresh(ctx, true)
}

// ofKind returns the files whose header has been read.
func (v *visit) ofKind(k kind) []*file {
	return slices.DeleteFunc(slices.Clone(v.files), func(f *file) bool { return f.kind != k || f.Header == nil })
}

// usable returns the files of changes that are from a writer, and not known to be faulty.
func (v *visit) usable() []*file {
	return slices.DeleteFunc(v.ofKind(changes), func(f *file) bool { return f.problem() != nil || !v.trusts(f.Writer) })
}

// has reports whether the replica is known to have all of a version.
func (v *visit) has(version replicated.Version) bool { return v.outline.Want(version).Covers(version) }

// holds reports whether the replica has all that is in a file of changes.
func (v *visit) holds(f *file) bool {
	f.Held = f.Held || f.Header != nil && f.kind == changes && v.has(f.Header.To)
	return f.Held
}

// write leaves a file, and notes it as read.
func (v *visit) write(ctx context.Context, k kind, readers []string, h header, body source) (*file, error) {
	e, err := v.shelf.write(ctx, k, v.Key, readers, &h, body)
	if err != nil {
		return nil, err
	}
	f := &file{entry: e, note: note{Size: e.size, Changed: e.changed, Writer: v.Key.ID(), Header: &h, Sound: true}}
	v.files = append(v.files, f)
	return f, nil
}

// removeIf removes the files that are done with.
func (v *visit) removeIf(ctx context.Context, done func(*file) bool) {
	v.files = slices.DeleteFunc(slices.Clone(v.files), func(f *file) bool { return done(f) && v.shelf.remove(ctx, f.file) })
}
