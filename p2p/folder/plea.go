package folder

import (
	"errors"
	"slices"
	"time"
)

// A file may be lost or damaged in one member's copy of the folder alone. The others see
// nothing amiss, and would not write its changes again. So a member that has been unable to use
// a file for long writes a plea: a file of changes whose header asks for a whole one. Any
// member that has more then writes that, in place of all files. Each file leads to one plea at most.

// stuck returns the files that this replica cannot use and has not pleaded over, if it has waited long enough for any.
func (v *visit) stuck() []*file {
	if v.outline.MustUpgrade || v.applying() {
		return nil
	}
	reachable := v.reachable()
	files := slices.DeleteFunc(slices.Clone(v.files), func(f *file) bool {
		if f.kind != changes || f.draft || f.Pleaded || v.holds(f) {
			return true
		}
		why := v.whyNot(f, reachable)
		return !errors.Is(why, errEarly) && !errors.Is(why, errDamaged)
	})
	if !slices.ContainsFunc(files, func(f *file) bool { return time.Since(time.UnixMilli(f.Seen)) > pleadAfter }) {
		return nil
	}
	return files
}

// pleas returns those of other members that this replica can answer, and has not.
func (v *visit) pleas() []*file {
	return slices.DeleteFunc(v.usable(), func(f *file) bool {
		return !f.Header.Pleads || f.Pleaded || f.tag == v.tag || v.applying() || !v.holds(f) || f.Header.To.Covers(v.version)
	})
}
