package folder

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/synql-go/synql/p2p/member"
	"github.com/synql-go/synql/replicated"
)

// give leaves in the folder all that it lacks, and removes what is done with.
func (v *visit) give(ctx context.Context) error {
	err := v.publish(ctx)
	if errors.Is(err, errRosterChanged) {
		if err = v.refresh(ctx, true); err == nil {
			err = v.publish(ctx)
		}
	}
	if err != nil || v.applying() {
		return err
	}
	if err := v.welcomeGuests(ctx); err != nil {
		return err
	}
	return v.dismissRevoked(ctx)
}

// readers returns the ids and the tags of those whom a file is now encrypted to.
func (v *visit) readers() (ids, tags []string) {
	ids = []string{v.Key.ID()}
	for _, m := range v.roster.Members() {
		if _, err := recipient(m.ID); err == nil && !m.Revoked && m.ID != v.Key.ID() {
			ids = append(ids, m.ID)
		}
	}
	for _, id := range ids {
		tags = append(tags, tag(v.shelf.database, id))
	}
	return ids, tags
}

// chain returns how far the folder brings every member, by files that this replica has merged itself.
func (v *visit) chain() *chain {
	_, tags := v.readers()
	var start replicated.Version
	if v.applying() {
		start = v.application.Start // it cannot read the files that lead there
	}
	return newChain(v.version, start, slices.DeleteFunc(v.usable(), func(f *file) bool {
		leftOut := func(tag string) bool { return !slices.Contains(f.Header.Readers, tag) }
		return f.Header.Epoch != v.outline.Epoch || !v.has(f.Header.To) || slices.ContainsFunc(tags, leftOut)
	}))
}

// soundChain is chain, of files that have been read to their end.
func (v *visit) soundChain(ctx context.Context) (*chain, error) {
	for ctx.Err() == nil {
		c := v.chain()
		at := slices.IndexFunc(c.links, func(f *file) bool { return !f.Sound })
		if at < 0 {
			return c, nil
		}
		f := c.links[at]
		f.fail(v.shelf.read(ctx, f.entry, v.Key, (*envelope).drain))
		f.Sound = f.problem() == nil
	}
	return nil, ctx.Err()
}

// publish writes one file of changes, if the chain falls short of this replica or there is a plea to make or answer.
//
// The files that it replaces stay until the next is written. Others may be reading them, and a
// service sends a removal much sooner than a large file. Only those that must not stay go at once.
func (v *visit) publish(ctx context.Context) error {
	c, err := v.soundChain(ctx)
	if err != nil {
		return err
	}
	stuck, pleas := v.stuck(), v.pleas()
	if c.covers(v.version) && len(stuck)+len(pleas) == 0 {
		v.tidy(ctx, c, nil, false)
		return nil
	}
	const slack = 1 << 20
	keep, afresh := c.keep(), len(pleas) > 0 || sizeOf(c.links) > 2*v.outline.Size+slack
	if afresh || keep > 0 && ageOf(c.links[0]) > longAgo {
		keep = 0
	}
	written, rows, err := v.writeChanges(ctx, c.from(keep), len(stuck) > 0)
	if err != nil {
		return err
	}
	for _, f := range slices.Concat(stuck, pleas) {
		f.Pleaded = true
	}
	v.tidy(ctx, c, written, afresh)
	if keep < len(c.links) { // only what the folder lacked counts as sent
		rows, err = v.Store.Export(ctx, c.from(len(c.links)), false, io.Discard)
	}
	v.sent += rows
	return err
}

// tidy removes the files of changes that are done with, given the chain as it was and the file that has been written since, if any.
func (v *visit) tidy(ctx context.Context, c *chain, written *file, afresh bool) {
	v.removeIf(ctx, func(f *file) bool {
		own := f.tag == v.tag
		switch {
		case f.draft:
			return own && time.Since(time.Unix(0, f.changed)) > abandoned
		case f.kind != changes || f == written || !own && v.applying():
			return false
		case f.Header == nil:
			return written != nil && own && errors.Is(f.problem(), errDamaged)
		case !v.holds(f):
			return false
		case f.Header.Behind && !own && !v.outline.MustUpgrade && ageOf(f) < longAgo:
			return false // those who have not upgraded need it
		case f.Header.Epoch != v.outline.Epoch || afresh:
			return true
		case written == nil:
			return false
		case f.Header.Pleads && !f.Pleaded && ageOf(f) < longAgo && (!own || !written.Header.Pleads):
			return false // it waits for a member that can answer
		}
		return !slices.Contains(c.links, f) && c.covers(f.Header.To)
	})
}

func ageOf(f *file) time.Duration { return time.Since(time.UnixMilli(f.Header.Time)) }

func (v *visit) writeChanges(ctx context.Context, from replicated.Version, pleads bool) (f *file, rows int, err error) {
	ids, tags := v.readers()
	h := header{Records: v.roster.Records(), Readers: tags, From: from, To: v.version, Epoch: v.outline.Epoch, Behind: v.outline.MustUpgrade, Pleads: pleads}
	f, err = v.write(ctx, changes, ids, h, func(w io.Writer) (err error) {
		rows, err = v.Store.Export(ctx, from, true, &guarded{w: w, check: func() error { return v.stillMembers(ctx, ids) }})
		return err
	})
	if err != nil {
		return nil, 0, err
	}
	v.noteLatest(f)
	return f, rows, nil
}

var errRosterChanged = errors.New("a member was revoked meanwhile; sync again")

// stillMembers is asked once a delta has been read, which may have writes from after a revocation that the visit has not seen.
func (v *visit) stillMembers(ctx context.Context, ids []string) error {
	ctx, hurry := v.Store.Hurryable(ctx)
	hurry() // a server would otherwise answer from memory
	records, err := v.Store.Records(ctx)
	if err != nil {
		return err
	}
	roster := v.roster.With(records)
	for _, id := range ids {
		_, was := v.roster.Get(id)
		if m, is := roster.Get(id); m.Revoked || was && !is {
			return errRosterChanged
		}
	}
	return nil
}

// guarded is a writer that lets nothing through before its check has passed.
type guarded struct {
	w     io.Writer
	check func() error
}

func (g *guarded) Write(p []byte) (int, error) {
	if g.check != nil {
		if err := g.check(); err != nil {
			return 0, err
		}
		g.check = nil
	}
	return g.w.Write(p)
}

// dismissRevoked tells each revoked member that has used the folder, which would else go on filling it, and removes its files.
func (v *visit) dismissRevoked(ctx context.Context) error {
	readers, _ := v.readers()
	present := map[string]bool{}
	for _, m := range v.roster.Members() {
		its := tag(v.shelf.database, m.ID)
		concerns := func(f *file) bool { return f.tag == its || f.Header != nil && slices.Contains(f.Header.Readers, its) }
		if present[m.ID] = m.Revoked && slices.ContainsFunc(v.files, concerns); !present[m.ID] {
			continue
		}
		if err := v.tell(ctx, m, readers); err != nil {
			return err
		}
		v.removeIf(ctx, func(f *file) bool { return f.tag == its })
	}
	v.removeIf(ctx, func(f *file) bool {
		return f.kind == notice && f.Header != nil && !present[f.Header.For] && ageOf(f) > longAgo
	})
	return nil
}

// tell leaves a revoked member the proof of that and nothing else, unless some member has.
func (v *visit) tell(ctx context.Context, m member.Member, readers []string) error {
	told := slices.ContainsFunc(v.ofKind(notice), func(f *file) bool { return f.Header.For == m.ID && f.Header.Secret == nil && v.trusts(f.Writer) })
	if _, err := recipient(m.ID); told || err != nil || len(readers) == maxReaders {
		return nil //nolint:nilerr // no file can be written for it
	}
	proof := slices.Concat(v.roster.Chain(v.Key.PeerID()), v.roster.Chain(m.PeerID()), v.roster.Revocations(m.PeerID()))
	_, err := v.write(ctx, notice, append(slices.Clip(readers), m.ID), header{For: m.ID, Records: proof}, nil)
	return err
}
