package mergetype

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// Two words share letters by chance, as "unsafe" and "use" do. If a diff kept those letters, a
// concurrent edit of the old word would land in the new one. So a word that is changed is
// replaced whole, unless letters were only added to it or only taken from it.

// maxWord is how many bytes a word has at most. A longer run of letters is data, and is compared by character.
const maxWord = 64

func inWord(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) || unicode.IsMark(r) }

// unspaced reports whether a letter is of a script that does not show where its words end.
func unspaced(r rune) bool {
	return r >= utf8.RuneSelf && unicode.In(r, unicode.Han, unicode.Hiragana, unicode.Katakana, unicode.Thai, unicode.Lao, unicode.Khmer, unicode.Myanmar)
}

// insideWord reports whether a cut before byte i parts a word.
func insideWord(s string, i int) bool {
	if i == 0 || i == len(s) {
		return false
	}
	before, _ := utf8.DecodeLastRuneInString(s[:i])
	after, _ := utf8.DecodeRuneInString(s[i:])
	return inWord(before) && inWord(after) && !unspaced(before) && !unspaced(after)
}

// splices reports whether an insertion or a deletion shares one word's letters between two, as "r boa" does in "cat".
func (d *differ) splices(h hunk) bool {
	s, from, to := d.new, h.newFrom, h.newTo
	if h.cut() > 0 {
		s, from, to = d.old, h.from, h.to
	}
	return insideWord(s, from) && insideWord(s, to) && strings.ContainsFunc(s[from:to], func(r rune) bool { return !inWord(r) })
}

// widen moves each end of a trimmed hunk out of the word that it is in, but not out of the hunk that it was trimmed from.
func (d *differ) widen(h, within hunk) hunk {
	between := func(i, j int) bool {
		return d.finest().in(d.old, i) && d.finest().in(d.new, j) && !insideWord(d.old, i) && !insideWord(d.new, j)
	}
	for n := range min(maxWord, h.from-within.from) + 1 {
		if between(h.from-n, h.newFrom-n) {
			h.from, h.newFrom = h.from-n, h.newFrom-n
			break
		}
	}
	for n := range min(maxWord, within.to-h.to) + 1 {
		if between(h.to+n, h.newTo+n) {
			h.to, h.newTo = h.to+n, h.newTo+n
			break
		}
	}
	return h
}

// rewords reports whether a hunk puts other words in the place of words, and does not just add to both ends of one, or take from them.
func (d *differ) rewords(h hunk) bool {
	short, long := d.old[h.from:h.to], d.new[h.newFrom:h.newTo]
	if len(short) > len(long) {
		short, long = long, short
	}
	return onlyWords(short) && onlyWords(long) && (2*len(short) < len(long) || !strings.Contains(long, short))
}

func onlyWords(s string) bool {
	start := 0
	for i, r := range s {
		if !inWord(r) {
			start = i + 1
		} else if unspaced(r) || i-start >= maxWord {
			return false
		}
	}
	return true
}
