package language

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/sqlc-dev/meyer/parser"
	"github.com/sqlc-dev/meyer/token"
)

// Statement is one statement of a script.
type Statement struct {
	Kind Kind
	Text string
	// Table, Column, Amount and Where are the parts of RESERVE and SHOW.
	Table, Column string
	Amount, Where string
	// UsesIDs is set where an id function is called.
	UsesIDs bool

	script string
	tokens []token.Token
}

// Kind is what a statement does.
type Kind uint8

// The kinds of statement.
const (
	Query     Kind = iota // reads only
	Write                 // any other of SQLite's that runs in a transaction
	Setting               // PRAGMA, VACUUM, ATTACH, DETACH
	Savepoint             // SAVEPOINT, RELEASE, ROLLBACK TO
	Begin
	Commit
	Rollback
	ReserveRights
	ReserveLock
	ReleaseAll
	ShowTables
	ShowIndexes
	ShowLocks
	ShowRights
	CreateTable
	CreateIndex
	AlterTable
	DropTable
	DropIndex
	CreateInvariant
	DropInvariant
)

// IsDDL reports whether a statement of this kind may change the catalog.
func (k Kind) IsDDL() bool { return k >= CreateTable }

// Parse splits a script into statements. It reads what AQL adds, and leaves
// the rest to SQLite.
func Parse(script string) ([]*Statement, error) {
	if i := strings.IndexByte(script, 0); i >= 0 {
		return nil, errorAt(script, i, "a NUL character, where SQLite would stop reading")
	}
	parts, _ := split(script)
	statements := make([]*Statement, len(parts))
	for i, tokens := range parts {
		s := &Statement{Text: script[tokens[0].Pos:tokens[len(tokens)-1].End], script: script, tokens: tokens}
		for j, t := range tokens {
			if t.Kind == token.ILLEGAL {
				return nil, s.errorAt(j, "unrecognized token: %.40q", t.Text(script))
			}
			s.UsesIDs = s.UsesIDs || s.idCall(j) != ""
		}
		if err := s.classify(); err != nil {
			return nil, err
		}
		statements[i] = s
	}
	return statements, nil
}

// word returns the i-th token in lower case, with any quotes, or "".
func (s *Statement) word(i int) string {
	if i < 0 || i >= len(s.tokens) {
		return ""
	}
	return Fold(s.tokens[i].Text(s.script))
}

func (s *Statement) name(i int) string { return unquote(s.tokens[i].Text(s.script)) }

// offset returns where the i-th token starts in the script.
func (s *Statement) offset(i int) int {
	if i >= len(s.tokens) {
		return s.tokens[len(s.tokens)-1].End
	}
	return s.tokens[i].Pos
}

func (s *Statement) errorAt(i int, format string, args ...any) error {
	return s.blameLookalike(errorAt(s.script, s.offset(i), format, args...), true)
}

// find returns the index of the first of some words outside parentheses, or -1.
func (s *Statement) find(words ...string) int {
	depth := 0
	for i, t := range s.tokens {
		switch {
		case t.Kind == token.LP:
			depth++
		case t.Kind == token.RP:
			depth--
		case depth == 0 && slices.Contains(words, s.word(i)):
			return i
		}
	}
	return -1
}

func (s *Statement) classify() error {
	s.Kind = Write
	switch s.word(0) {
	case "select", "values", "explain":
		s.Kind = Query
	case "with":
		if verb := s.word(s.find("select", "values", "insert", "replace", "update", "delete")); verb == "select" || verb == "values" {
			s.Kind = Query
		}
	case "pragma", "vacuum", "attach", "detach":
		s.Kind = Setting
	case "savepoint":
		s.Kind = Savepoint
	case "release":
		if s.Kind = Savepoint; s.word(1) == "all" && len(s.tokens) == 2 {
			s.Kind = ReleaseAll
		}
	case "begin", "commit", "end", "rollback":
		return s.parseTransaction()
	case "reserve":
		return s.parseReserve()
	case "show":
		return s.parseShow()
	case "create", "alter", "drop":
		return s.classifyDDL()
	}
	return nil
}

func (s *Statement) parseTransaction() error {
	if _, err := parser.ParseStatement(s.Text); err != nil {
		return s.syntaxError(err)
	}
	switch {
	case s.word(0) == "begin":
		s.Kind = Begin
	case s.word(0) != "rollback":
		s.Kind = Commit
	case s.find("to") < 0:
		s.Kind = Rollback
	default:
		s.Kind = Savepoint
	}
	return nil
}

func (s *Statement) classifyDDL() error {
	policy, n := s.policy(1)
	switch s.word(0) + " " + s.word(1+n) {
	case "create table":
		s.Kind = CreateTable
	case "create index", "create unique":
		s.Kind = CreateIndex
	case "alter table":
		s.Kind = AlterTable
	case "drop table":
		s.Kind = DropTable
	case "drop index":
		s.Kind = DropIndex
	case "create invariant":
		s.Kind = CreateInvariant
	case "drop invariant":
		s.Kind = DropInvariant
	}
	if s.word(0) == "create" && s.tokens[min(1, len(s.tokens)-1)].Kind == token.TEMP && s.word(2) == "trigger" {
		return s.errorAt(1, "a TEMP trigger would fire during merges; create it without TEMP")
	}
	if policy != NoPolicy && s.Kind != CreateTable {
		return s.errorAt(1+n, "expected CREATE %s TABLE", policy)
	}
	if !s.Kind.IsDDL() {
		return nil
	}
	if s.Kind >= CreateInvariant {
		_, _, err := s.invariant()
		return err
	}
	_, err := s.definition()
	return err
}

func (s *Statement) parseShow() error {
	length := 2
	switch s.word(1) {
	case "tables":
		s.Kind = ShowTables
	case "locks":
		s.Kind = ShowLocks
	case "rights":
		s.Kind = ShowRights
	case "indexes":
		if s.word(2) != "from" || len(s.tokens) < 4 {
			return s.errorAt(2, "expected SHOW INDEXES FROM table")
		}
		s.Kind, s.Table, length = ShowIndexes, s.name(3), 4
	default:
		return s.errorAt(1, "expected TABLES, INDEXES, LOCKS or RIGHTS after SHOW")
	}
	if len(s.tokens) > length {
		return s.errorAt(length, "expected the end of the statement")
	}
	return nil
}

func (s *Statement) parseReserve() error {
	i := 2
	if s.Kind = ReserveLock; s.word(1) != "lock" {
		if i = s.find("of") + 1; i < 3 {
			return s.errorAt(1, "expected RESERVE n OF table(column), or RESERVE LOCK table(column)")
		}
		s.Kind, s.Amount = ReserveRights, s.script[s.offset(1):s.tokens[i-2].End]
	}
	switch {
	case s.word(i+1) == "(" && s.word(i+3) == ")":
		s.Table, s.Column, i = s.name(i), s.name(i+2), i+4
	case s.Kind == ReserveLock && s.word(i) != "" && s.word(i+1) != "(":
		s.Table, i = s.name(i), i+1
	default:
		return s.errorAt(i, "expected table(column)")
	}
	if s.Where = "1"; i == len(s.tokens) {
		return nil
	}
	if s.word(i) != "where" || i+1 == len(s.tokens) {
		return s.errorAt(i, "expected WHERE and a condition")
	}
	s.Where = s.script[s.offset(i+1):s.offset(len(s.tokens))]
	return nil
}

// Parameters returns how many values the statement takes, as SQLite numbers them.
func (s *Statement) Parameters() int {
	count, named := 0, map[string]bool{}
	for _, t := range s.tokens {
		switch text := t.Text(s.script); {
		case t.Kind != token.VARIABLE || named[text]:
		case text[0] == '?' && text != "?":
			n, _ := strconv.Atoi(text[1:]) // SQLite refuses one that is out of range
			count = max(count, n)
		default:
			count, named[text] = count+1, text != "?"
		}
	}
	return count
}

// edit replaces a range of a statement's text.
type edit struct {
	from, to int
	with     string
}

// replace returns the edit that replaces n tokens from the i-th.
func (s *Statement) replace(i, n int, with string) edit {
	return edit{s.offset(i) - s.offset(0), s.tokens[i+n-1].End - s.offset(0), with}
}

func (s *Statement) apply(edits []edit) string {
	slices.SortStableFunc(edits, func(a, b edit) int { return cmp.Or(a.from-b.from, a.to-b.to) })
	var out strings.Builder
	done := 0
	for _, e := range edits {
		if e.from < done {
			continue
		}
		kept := s.Text[done:e.from]
		if e.with == "" && strings.HasSuffix(kept, " ") && strings.IndexAny(s.Text[e.to:]+" ", " ,)\n") == 0 {
			kept = kept[:len(kept)-1]
		}
		out.WriteString(kept + e.with)
		done = e.to
	}
	return out.String() + s.Text[done:]
}

func (s *Statement) syntaxError(err error) error {
	var syntax *parser.Error
	if !errors.As(err, &syntax) {
		return s.errorAt(0, "%w", err)
	}
	if syntax.Offset < 0 {
		return s.errorAt(len(s.tokens), "%s", syntax.Message)
	}
	return s.blameLookalike(errorAt(s.script, s.offset(0)+syntax.Offset, "%s", syntax.Message), true)
}

// Locate gives an error from running the statement its place in the script:
// the token that SQLite complains of, or else the statement's start.
func (s *Statement) Locate(err error) error {
	var located *Error
	if err == nil || errors.As(err, &located) {
		return err
	}
	if blamed := s.blameLookalike(err, strings.Contains(err.Error(), "syntax error")); errors.As(blamed, &located) {
		return blamed
	}
	var syntax *parser.Error
	if _, parsed := parser.ParseStatement(s.Text); errors.As(parsed, &syntax) && strings.Contains(err.Error(), syntax.Message) {
		return s.syntaxError(syntax)
	}
	for i := range s.tokens {
		for _, form := range []string{"no such table: %s", "no such column: %s", "no such function: %s", "no column named %s"} {
			if strings.Contains(err.Error()+" ", fmt.Sprintf(form, s.name(i))+" ") {
				return locate(s.script, s.offset(i), err)
			}
		}
	}
	return locate(s.script, s.offset(0), err)
}
