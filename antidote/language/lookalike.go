package language

import (
	"fmt"
	"strings"
	"unicode"
)

// blameLookalike explains an error by a character that only looks like a space,
// a quote or nothing, as text pasted from a web page often has. SQLite takes
// those for letters, and complains of something else. If the statement could be
// read, such a character is blamed only in a name that err mentions.
func (s *Statement) blameLookalike(err error, unreadable bool) error {
	for _, t := range s.tokens {
		text := t.Text(s.script)
		if strings.ContainsAny(text[:1], "'\"`[") {
			continue
		}
		for at, r := range text {
			if name, cure := lookalike(r); name != "" && (unreadable || strings.Contains(err.Error(), text)) {
				return locate(s.script, t.Pos+at, explained{fmt.Sprintf("%s (%U), which SQL takes for part of a name; %s", name, r, cure), err})
			}
		}
	}
	return err
}

func lookalike(r rune) (name, cure string) {
	switch {
	case r <= unicode.MaxASCII || unicode.Is(unicode.Join_Control, r): // some scripts spell words with joiners
		return "", ""
	case r == '\u00a0' || r == '\u2007' || r == '\u202f':
		return "a no-break space", "type an ordinary space instead"
	case unicode.IsSpace(r):
		return "a typographic space", "type an ordinary space instead"
	case unicode.Is(unicode.Cf, r):
		return "an invisible character", "delete it"
	case unicode.Is(unicode.Quotation_Mark, r):
		return "a typographic quote", `type ' or " instead`
	}
	return "", ""
}

// explained is an error in better words, which keeps its cause for errors.Is.
type explained struct {
	text  string
	cause error
}

func (e explained) Error() string { return e.text }
func (e explained) Unwrap() error { return e.cause }
