package mergetype

import (
	"strings"
	"unicode/utf8"

	"github.com/aymanbagabas/go-udiff/lcs"
)

// boundary reports whether s may be cut before byte i, where 0 < i < len(s).
type boundary func(s string, i int) bool

func (at boundary) in(s string, i int) bool { return i == 0 || i == len(s) || at(s, i) }

// grain says how a sequence is compared: by each level in turn, from coarse to
// fine, within what the level before found changed.
type grain struct {
	levels []boundary
	prose  bool // short matches are chance, and words are worth keeping whole
}

func (g grain) finest() boundary { return g.levels[len(g.levels)-1] }

// hunk replaces old[from:to] by new[newFrom:newTo].
type hunk struct{ from, to, newFrom, newTo int }

func (h hunk) cut() int { return h.to - h.from }

func (h hunk) put() int { return h.newTo - h.newFrom }

func (h hunk) shifted(d int) hunk { return hunk{h.from + d, h.to + d, h.newFrom + d, h.newTo + d} }

func (h hunk) through(last hunk) hunk { return hunk{h.from, last.to, h.newFrom, last.newTo} }

// Work is bounded by counts, not by time, so that two copies of a file find the
// same hunks. Past a bound, hunks are only larger than they could be.
const (
	maxTokens   = 1 << 22
	searchDepth = 100  // differences that one call of lcs finds
	maxSearches = 2000 // further calls, in what those before left open
	maxSlide    = 1024 // bytes
)

type differ struct {
	grain
	old, new string
	searches int
}

// diff returns hunks that turn before into after, in order and not touching.
// cursor is where in before the writer last stopped typing, or -1.
func diff(before, after string, g grain, cursor int) []hunk {
	d := differ{grain: g, old: before, new: after}
	hunks := d.tidy(d.refine(nil, hunk{0, len(before), 0, len(after)}, 0))
	for i, h := range hunks {
		if h.cut() > 0 && h.put() > 0 {
			continue
		}
		low, high := 0, len(before)
		if i > 0 {
			low = hunks[i-1].to + 1
		}
		if i+1 < len(hunks) {
			high = hunks[i+1].from - 1
		}
		hunks[i] = d.slide(h, min(h.from-low, maxSlide), min(high-h.to, maxSlide), cursor)
	}
	return hunks
}

func (d *differ) refine(out []hunk, whole hunk, level int) []hunk {
	h := d.trim(whole)
	if h.cut() == 0 && h.put() == 0 {
		return out
	}
	if (h.cut() == 0 || h.put() == 0) && (!d.prose || !d.splices(h)) || level == len(d.levels) {
		return append(out, h)
	}
	if d.prose {
		if h = d.widen(h, whole); level == len(d.levels)-1 && d.rewords(h) {
			return append(out, h)
		}
	}
	hunks := d.compare(h, d.levels[level])
	if d.prose && level == len(d.levels)-1 {
		// Any two texts have letters in common. If few, one was written over the other.
		hunks = d.tidy(hunks)
		kept := h.cut()
		for _, h := range hunks {
			kept -= h.cut()
		}
		if 2*kept < min(h.cut(), h.put()) {
			return append(out, h)
		}
	}
	for _, h := range hunks {
		out = d.refine(out, h, level+1)
	}
	return out
}

// trim takes from h what both of its sides start and end with.
func (d *differ) trim(h hunk) hunk {
	at, n := d.finest(), 0
	for most := min(h.cut(), h.put()); n < most && d.old[h.from+n] == d.new[h.newFrom+n]; {
		n++
	}
	for n > 0 && (!at.in(d.old, h.from+n) || !at.in(d.new, h.newFrom+n)) {
		n--
	}
	h.from, h.newFrom, n = h.from+n, h.newFrom+n, 0
	for most := min(h.cut(), h.put()); n < most && d.old[h.to-n-1] == d.new[h.newTo-n-1]; {
		n++
	}
	for n > 0 && (!at.in(d.old, h.to-n) || !at.in(d.new, h.newTo-n)) {
		n--
	}
	h.to, h.newTo = h.to-n, h.newTo-n
	return h
}

// tokens are the pieces of one side of a hunk.
type tokens struct {
	ids        []rune // equal for equal pieces
	start, end []int
}

func tokenize(s string, from, to int, at boundary, ids map[string]rune) (t tokens) {
	for i := from + 1; i <= to; i++ {
		if i < to && (len(t.ids) == maxTokens || !at(s, i)) {
			continue
		}
		id, ok := ids[s[from:i]]
		if !ok {
			id = rune(len(ids))
			ids[s[from:i]] = id
		}
		t.ids, t.start, t.end = append(t.ids, id), append(t.start, from), append(t.end, i)
		from = i
	}
	return t
}

// sharedWith leaves out the tokens that other lacks. They cannot match, and
// would use up the depth of the search.
func (t tokens) sharedWith(other tokens, kinds int) (shared tokens) {
	has := make([]bool, kinds)
	for _, id := range other.ids {
		has[id] = true
	}
	for i, id := range t.ids {
		if has[id] {
			shared.ids, shared.start, shared.end = append(shared.ids, id), append(shared.start, t.start[i]), append(shared.end, t.end[i])
		}
	}
	return shared
}

// compare cuts h into the hunks between the tokens that its sides share.
func (d *differ) compare(h hunk, at boundary) []hunk {
	ids := map[string]rune{}
	a, b := tokenize(d.old, h.from, h.to, at, ids), tokenize(d.new, h.newFrom, h.newTo, at, ids)
	a, b = a.sharedWith(b, len(ids)), b.sharedWith(a, len(ids))
	var hunks []hunk
	d.match(a.ids, b.ids, hunk{0, len(a.ids), 0, len(b.ids)}, func(i, j int) {
		if a.start[i] > h.from || b.start[j] > h.newFrom {
			hunks = append(hunks, hunk{h.from, a.start[i], h.newFrom, b.start[j]})
		}
		h.from, h.newFrom = a.end[i], b.end[j]
	})
	if h.cut() > 0 || h.put() > 0 {
		hunks = append(hunks, h)
	}
	return hunks
}

// match calls found, in order, for the pairs of a common subsequence within h.
func (d *differ) match(a, b []rune, h hunk, found func(i, j int)) {
	if h.cut() == 0 || h.put() == 0 {
		return
	}
	diffs := lcs.DiffRunes(a[h.from:h.to], b[h.newFrom:h.newTo])
	i, j := h.from, h.newFrom
	for _, diff := range append(diffs, lcs.Diff{Start: h.cut(), End: h.cut(), ReplStart: h.put(), ReplEnd: h.put()}) {
		gap := hunk{h.from + diff.Start, h.from + diff.End, h.newFrom + diff.ReplStart, h.newFrom + diff.ReplEnd}
		for ; i < gap.from && j < gap.newFrom; i, j = i+1, j+1 {
			if a[i] == b[j] {
				found(i, j)
			}
		}
		if gap != h && h.cut()+h.put() > searchDepth && gap.cut() > 0 && gap.put() > 0 && d.searches < maxSearches {
			d.searches++
			d.match(a, b, gap, found)
		}
		i, j = max(i, gap.to), max(j, gap.newTo)
	}
}

// tidy joins hunks that touch, or that a chance match keeps apart. Two
// rewritings of one passage then merge as two passages, not as a shuffle.
func (d *differ) tidy(hunks []hunk) []hunk {
	out := hunks[:0]
	for _, h := range hunks {
		for len(out) > 0 && d.joins(out[len(out)-1], h) {
			h, out = out[len(out)-1].through(h), out[:len(out)-1]
		}
		out = append(out, h)
	}
	return out
}

func (d *differ) joins(a, b hunk) bool {
	const chance = 2 // bytes
	between := d.old[a.to:b.from]
	if between == "" {
		return true
	}
	return d.prose && len(between) <= chance && !strings.Contains(between, "\n") &&
		a.cut()+b.cut() > 0 && a.put()+b.put() > 0 &&
		len(between) < min(a.cut()+a.put(), b.cut()+b.put())
}

// slide places an insertion or a deletion that fits in several places, as "he t"
// and "the " do before "top". Typing continues at the cursor, which keeps it one
// run. Else whole words are best, and else the last place: what is typed next
// cannot come before it.
func (d *differ) slide(h hunk, left, right, cursor int) hunk {
	s, from, to := d.new, h.newFrom, h.newTo
	if h.cut() > 0 {
		s, from, to = d.old, h.from, h.to
	}
	shift := 0
	for shift > -left && s[from+shift-1] == s[to+shift-1] {
		shift--
	}
	at, words := d.finest(), d.prose && utf8.RuneCountInString(s[from:min(to, from+2*utf8.UTFMax)]) > 1
	best, bestScore := h, 0
	for ; ; shift++ {
		if c := h.shifted(shift); at.in(d.old, c.from) && at.in(d.old, c.to) && at.in(d.new, c.newFrom) && at.in(d.new, c.newTo) {
			if c.to == cursor {
				return c
			}
			score := 0
			for _, level := range d.levels {
				if words && level.in(s, from+shift) && level.in(s, to+shift) {
					score++
				}
			}
			if score >= bestScore {
				best, bestScore = c, score
			}
		}
		if shift >= right || s[from+shift] != s[to+shift] {
			return best
		}
	}
}
