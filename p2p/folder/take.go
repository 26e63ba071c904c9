package folder

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/synql-go/synql/replicated"
)

// take merges every file that has something new, and that starts from a version which the replica has.
// A file that the replica fails on is passed over too, but that is an error.
func (v *visit) take(ctx context.Context) (failed error) {
	for f := v.next(); f != nil; f = v.next() {
		var refusal error
		err := v.shelf.read(ctx, f.entry, v.Key, func(e *envelope) error {
			if e.writer != f.Writer {
				return errDamaged
			}
			var rows int
			if rows, refusal = v.Store.Import(ctx, e); refusal == nil {
				v.received += rows
			}
			return refusal
		})
		_, inFolder := errors.AsType[unreadable](err)
		if ctx.Err() != nil || !inFolder && v.Store.Unable(err) {
			return cmp.Or(ctx.Err(), err)
		}
		if f.fail(err); err != nil {
			if !inFolder && f.trouble != nil {
				failed = cmp.Or(failed, fmt.Errorf("merge %s: %w", f.stem, refusal))
			}
			continue
		}
		if err := v.refresh(ctx, false); err != nil {
			return err
		}
		// Only the version tells: the delta of a later program is put off without an error.
		switch f.Sound, f.PutOff = true, nil; {
		case v.holds(f):
		case v.outline.MustUpgrade:
			f.PutOff = new(v.outline.Program)
		default:
			f.trouble = errNotMerged
		}
	}
	return failed
}

var errNotMerged = errors.New("merging it did not bring all that it announces")

func (v *visit) putOff(f *file) bool {
	return f.PutOff != nil && *f.PutOff == v.outline.Program && v.outline.MustUpgrade
}

// next returns the file to merge now, or nil. A whole file is the most work, so it is the last choice.
func (v *visit) next() *file {
	ready := slices.DeleteFunc(v.usable(), func(f *file) bool { return v.holds(f) || v.putOff(f) || !v.has(f.Header.From) })
	if len(ready) == 0 {
		return nil
	}
	return slices.MaxFunc(ready, func(a, b *file) int {
		return cmp.Or(min(len(a.Header.From), 1)-min(len(b.Header.From), 1), cmp.Compare(progress(a.Header.To), progress(b.Header.To)))
	})
}

// progress is greater for a version that has all of another and more.
func progress(v replicated.Version) (seals uint64) {
	for _, heads := range v {
		for _, head := range heads {
			seals += head.Seal
		}
	}
	return seals
}
