package sqlite

import (
	"encoding/binary"
	"unicode/utf16"
	"unicode/utf8"
)

// SQLite's own conversion changes unpaired surrogates and drops a leading
// byte-order mark. These two keep every code unit, as WTF-8 does.

func fromUTF16(s string) string {
	out := make([]byte, 0, len(s))
	unit := func(i int) rune { return rune(s[i]) | rune(s[i+1])<<8 }
	for i := 0; i+1 < len(s); i += 2 {
		r := unit(i)
		if i+3 < len(s) {
			if pair := utf16.DecodeRune(r, unit(i+2)); pair != utf8.RuneError {
				r = pair
				i += 2
			}
		}
		if utf16.IsSurrogate(r) {
			out = append(out, 0xed, 0x80|byte(r>>6)&0x3f, 0x80|byte(r)&0x3f)
		} else {
			out = utf8.AppendRune(out, r)
		}
	}
	return string(out)
}

func toUTF16(s string) string {
	out := append(make([]byte, 0, 2*len(s)+2), 0xff, 0xfe) // the mark that SQLite will drop
	var units [2]uint16
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		if size == 1 && len(s) >= 3 && s[0] == 0xed {
			out = binary.LittleEndian.AppendUint16(out, 0xd000|uint16(s[1]&0x3f)<<6|uint16(s[2]&0x3f))
			s = s[3:]
			continue
		}
		for _, unit := range utf16.AppendRune(units[:0], r) {
			out = binary.LittleEndian.AppendUint16(out, unit)
		}
		s = s[size:]
	}
	return string(out)
}
