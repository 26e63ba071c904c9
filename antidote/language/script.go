// Package language reads AQL: what it adds to SQLite's SQL, and the catalog of
// tables that its DDL builds. It is not offered for import.
package language

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/sqlc-dev/meyer/lexer"
	"github.com/sqlc-dev/meyer/token"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Decode returns the text of a script in UTF-8 or UTF-16, with or without a
// byte-order mark, and with its lines ended by "\n".
func Decode(raw []byte) (string, error) {
	// Without a mark, UTF-16 shows in the zero half of its first character.
	order, wide := unicode.LittleEndian, len(raw) >= 2
	switch {
	case bytes.HasPrefix(raw, []byte{0xff, 0xfe}), bytes.HasPrefix(raw, []byte{0xfe, 0xff}):
	case wide && raw[0] == 0:
		order = unicode.BigEndian
	default:
		wide = wide && raw[1] == 0
	}
	if wide {
		if len(raw)%2 != 0 {
			return "", errors.New("the script is UTF-16 but ends in half a character")
		}
		var err error
		if raw, _, err = transform.Bytes(unicode.UTF16(order, unicode.UseBOM).NewDecoder(), raw); err != nil {
			return "", fmt.Errorf("read the script as UTF-16: %w", err)
		}
	}
	text := strings.ReplaceAll(strings.TrimPrefix(string(raw), "\ufeff"), "\r\n", "\n")
	for i, r := range text {
		if r == utf8.RuneError && !strings.HasPrefix(text[i:], "\ufffd") {
			return "", errorAt(text, i, "the script is neither UTF-8 nor UTF-16")
		}
	}
	return endLines(text), nil
}

// endLines makes a lone "\r" end a line too, unless it is quoted. To SQLite, a
// comment would run on past it and swallow the statements that follow.
func endLines(text string) string {
	if !strings.Contains(text, "\r") {
		return text
	}
	ended := []byte(strings.ReplaceAll(text, "\r", "\n"))
	for _, t := range lexer.Lex(string(ended)) {
		copy(ended[t.Pos:t.End], text[t.Pos:t.End])
	}
	return string(ended)
}

// Error is a fault at a place in a script.
type Error struct {
	Line, Column int
	Err          error

	placed bool
}

// Place moves an error in a part of a script down by the lines before that part, once.
func Place(err error, lines int) error {
	if located, ok := errors.AsType[*Error](err); ok && !located.placed {
		located.Line, located.placed = located.Line+lines, true
	}
	return err
}

func (e *Error) Error() string { return fmt.Sprintf("line %d, column %d: %v", e.Line, e.Column, e.Err) }

func (e *Error) Unwrap() error { return e.Err }

func locate(script string, offset int, err error) error {
	before := script[:min(max(offset, 0), len(script))]
	line := before[strings.LastIndexByte(before, '\n')+1:]
	return &Error{Line: strings.Count(before, "\n") + 1, Column: utf8.RuneCountInString(line) + 1, Err: err}
}

func errorAt(script string, offset int, format string, args ...any) error {
	return locate(script, offset, fmt.Errorf(format, args...))
}

// split returns each statement's tokens, and whether the last one was ended.
func split(script string) (statements [][]token.Token, ended bool) {
	tokens := lexer.Lex(script)
	tokens = tokens[:len(tokens)-1]
	start := 0
	for i, t := range tokens {
		if t.Kind != token.SEMI || inTrigger(tokens[start:i]) {
			continue
		}
		if i > start {
			statements = append(statements, tokens[start:i])
		}
		start = i + 1
	}
	if start < len(tokens) {
		return append(statements, tokens[start:]), false
	}
	return statements, true
}

// inTrigger reports whether tokens are a CREATE TRIGGER that lacks its "; END".
func inTrigger(tokens []token.Token) bool {
	n := len(tokens)
	if n < 3 || tokens[0].Kind != token.CREATE {
		return false
	}
	isTrigger := tokens[1].Kind == token.TRIGGER || tokens[1].Kind == token.TEMP && tokens[2].Kind == token.TRIGGER
	return isTrigger && (tokens[n-2].Kind != token.SEMI || tokens[n-1].Kind != token.END)
}

// Complete reports whether a script ends between two statements.
func Complete(script string) bool {
	_, ended := split(script)
	_, trivia := lexer.LexFile(script)
	if n := len(trivia); n > 0 {
		last := trivia[n-1].Text(script)
		ended = ended && (!strings.HasPrefix(last, "/*") || strings.HasSuffix(last[2:], "*/"))
	}
	return ended
}

// Fold returns a name as SQLite compares it.
func Fold(name string) string {
	folded := []byte(name)
	for i, c := range folded {
		if 'A' <= c && c <= 'Z' {
			folded[i] = c + 'a' - 'A'
		}
	}
	return string(folded)
}

// Quote returns a name as an SQL identifier.
func Quote(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }

// Literal returns text as an SQL string.
func Literal(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }

func unquote(text string) string {
	if len(text) < 2 {
		return text
	}
	switch q := text[:1]; q {
	case "[":
		return text[1 : len(text)-1]
	case `"`, "'", "`":
		return strings.ReplaceAll(text[1:len(text)-1], q+q, q)
	default:
		return text
	}
}
