package mergetype

import (
	"unicode"
	"unicode/utf8"

	"github.com/synql-go/synql/internal/value"
)

// text is a sequence of bytes that is cut only between characters.
type text struct{}

var byCharacter = grain{levels: []boundary{atLine, atSentence, atWord, atCharacter}, prose: true}

func (text) fits(v value.Value) bool { return v.Kind == value.Text }

func (text) empty() value.Value { return value.OfText("") }

func (text) merge(base value.Value, parts []Part) value.Value {
	return value.OfText(readSequence(base.S, parts).String())
}

func (text) change(base value.Value, parts []Part, to value.Value, edit Edit) []Part {
	return readSequence(base.S, parts).change(to.S, byCharacter, edit)
}

func atLine(s string, i int) bool { return s[i-1] == '\n' }

func atSentence(s string, i int) bool {
	return atLine(s, i) || i > 1 && s[i-1] == ' ' && (s[i-2] == '.' || s[i-2] == '?' || s[i-2] == '!') && atCharacter(s, i)
}

func atWord(s string, i int) bool {
	before, _ := utf8.DecodeLastRuneInString(s[:i])
	after, _ := utf8.DecodeRuneInString(s[i:])
	return (!inWord(before) || !inWord(after)) && atCharacter(s, i)
}

const zeroWidthJoiner = 0x200d

// atCharacter keeps together what a reader takes for one character. It looks
// only around i, where a full segmenter would have to read from the start.
func atCharacter(s string, i int) bool {
	if s[i-1] < utf8.RuneSelf && s[i] < utf8.RuneSelf {
		return s[i-1] != '\r' || s[i] != '\n'
	}
	if atLine(s, i) {
		return true
	}
	before, _ := utf8.DecodeLastRuneInString(s[:i])
	after, _ := utf8.DecodeRuneInString(s[i:])
	if isFlagHalf(after) {
		return before != zeroWidthJoiner && flagHalvesAtEnd(s[:i])%2 == 0
	}
	return utf8.RuneStart(s[i]) && before != zeroWidthJoiner && !unicode.In(after, unicode.Mark, extenders)
}

// extenders belong to the character before them, as marks do.
var extenders = &unicode.RangeTable{
	R16: []unicode.Range16{
		{Lo: 0x1160, Hi: 0x11ff, Stride: 1}, // Hangul vowels and finals
		{Lo: 0x200c, Hi: 0x200d, Stride: 1}, // joiners
	},
	R32: []unicode.Range32{
		{Lo: 0x1f3fb, Hi: 0x1f3ff, Stride: 1}, // skin tones
		{Lo: 0xe0020, Hi: 0xe007f, Stride: 1}, // tags
	},
}

func isFlagHalf(r rune) bool { return r >= 0x1f1e6 && r <= 0x1f1ff }

// flagHalvesAtEnd stops at an odd count, so a very long row of flags is not cut.
func flagHalvesAtEnd(s string) int {
	const most = 511
	for n := range most {
		r, size := utf8.DecodeLastRuneInString(s)
		if !isFlagHalf(r) {
			return n
		}
		s = s[:len(s)-size]
	}
	return most
}
