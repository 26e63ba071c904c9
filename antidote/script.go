package antidote

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/store"
)

// Script runs statements as they are read. Each is a transaction, unless BEGIN has opened one.
type Script struct {
	// Show is given the result of each statement that has columns.
	Show func(Result) error
	// Prompt, if set, is called before a line is read, and makes the script a
	// person's: Failed is then given each error, and the script goes on.
	Prompt func(continued, inTransaction bool)
	Failed func(error)

	m    *Manager
	tx   *Tx
	line int // how many came before those being run
}

// maxStatement is SQLite's own limit on a statement's length.
const maxStatement = 1_000_000_000

// RunScript runs a script to its end or its first error.
func (m *Manager) RunScript(ctx context.Context, script io.Reader, s Script) error {
	s.m = m
	defer func() {
		if s.tx != nil {
			s.tx.Rollback()
		}
	}()
	var lines *bufio.Reader
	for {
		if s.Prompt != nil {
			s.Prompt(false, s.tx != nil)
		}
		var (
			chunk string
			err   error
		)
		if lines == nil {
			lines, err = s.open(script)
		}
		if err == nil {
			chunk, err = s.read(lines)
		}
		ended := errors.Is(err, io.EOF)
		if err == nil || ended {
			err = s.run(ctx, chunk)
		}
		err = s.source().place(err)
		switch s.line += strings.Count(chunk, "\n"); {
		case err != nil && (s.Prompt == nil || ctx.Err() != nil):
			return err
		case err != nil:
			s.Failed(err)
		}
		if ended && s.tx != nil {
			return errors.New("the script ended without COMMIT, so its open transaction was rolled back")
		} else if ended {
			return nil
		}
	}
}

// source describes the lines being run. A person counts lines from each
// prompt, and takes a statement that has returned for done.
func (s *Script) source() source {
	if s.Prompt != nil {
		return source{place: func(err error) error { return err }}
	}
	line := s.line
	return source{
		place:    func(err error) error { return language.Place(err, line) },
		canDefer: func(result Result) bool { return len(result.Columns) == 0 },
	}
}

// open returns a script's lines. One in UTF-16 is read whole.
func (s *Script) open(script io.Reader) (*bufio.Reader, error) {
	lines := bufio.NewReader(script)
	if s.Prompt != nil {
		return lines, nil
	}
	if start, _ := lines.Peek(2); !bytes.ContainsAny(start, "\x00") && !bytes.Contains(start, []byte{0xff}) {
		return lines, nil // a failed read fails again
	}
	raw, err := io.ReadAll(io.LimitReader(lines, maxStatement+1))
	if err != nil || len(raw) > maxStatement {
		return nil, errors.Join(err, fmt.Errorf("a script in UTF-16 must be readable, and at most %d bytes", maxStatement))
	}
	decoded, err := language.Decode(raw)
	return bufio.NewReader(strings.NewReader(decoded)), err
}

// read returns the next lines that end between statements.
func (s *Script) read(lines *bufio.Reader) (string, error) {
	var chunk []byte
	for checked, start := 0, 0; ; {
		part, err := lines.ReadSlice('\n')
		if chunk = append(chunk, part...); len(chunk) > maxStatement {
			return "", fmt.Errorf("a statement is over the limit of %d bytes", maxStatement)
		}
		switch {
		case errors.Is(err, bufio.ErrBufferFull):
			continue
		case err != nil:
			return string(chunk), err
		}
		// Looking after every line of a long statement would take quadratic time.
		if len(chunk) < 1<<12 || bytes.Contains(chunk[start:], []byte(";")) && (len(chunk) > checked+checked/8 || lines.Buffered() == 0) {
			if checked = len(chunk); language.Complete(string(chunk)) {
				return string(chunk), nil
			}
		}
		if start = len(chunk); s.Prompt != nil {
			s.Prompt(true, s.tx != nil)
		}
	}
}

func (s *Script) run(ctx context.Context, chunk string) error {
	script, err := language.Decode([]byte(chunk))
	var statements []*language.Statement
	if err == nil {
		statements, err = language.Parse(script)
	}
	if err != nil && s.tx != nil {
		_ = s.tx.fail(err) // or a COMMIT would keep the rest without this statement
	}
	for _, statement := range statements {
		result, err := s.statement(ctx, statement)
		if err != nil {
			return statement.Locate(err)
		}
		if len(result.Columns) > 0 && s.Show != nil {
			if err := s.Show(result); err != nil {
				return err
			}
		}
	}
	return err
}

func (s *Script) statement(ctx context.Context, statement *language.Statement) (result Result, err error) {
	tx, one := s.tx, []*language.Statement{statement}
	switch kind := statement.Kind; {
	case tx == nil && kind == language.Begin:
		s.tx, err = s.m.Begin(ctx, false)
	case tx == nil && (kind == language.Commit || kind == language.Rollback || kind == language.Savepoint):
		err = errors.New("no transaction is open; start one with BEGIN")
	case tx == nil && kind == language.Setting:
		result, err = s.m.setting(ctx, statement)
	case tx == nil:
		result, _, err = s.m.exec(ctx, one, nil)
	case kind == language.Rollback:
		s.tx = nil
		tx.Rollback()
	case tx.err != nil && kind == language.Commit:
		s.tx, err = nil, errors.New("the transaction had failed, and left nothing")
	case tx.err != nil:
		err = errors.New("the transaction has failed; end it with ROLLBACK")
	case kind == language.Commit:
		s.tx = nil
		_, err = tx.Commit(ctx)
	default:
		var last *operation
		last, err = tx.exec(ctx, one, nil, s.source())
		last.seen, result = rowsSeen, last.result
	}
	return result, err
}

// setting runs a PRAGMA or a VACUUM on a connection of its own, where it cannot
// change how the engine's behaves.
func (m *Manager) setting(ctx context.Context, s *language.Statement) (Result, error) {
	if verb := language.Fold(s.Text); strings.HasPrefix(verb, "attach") || strings.HasPrefix(verb, "detach") {
		return Result{}, errors.New("an AQL transaction covers one file, so none can be attached")
	}
	conn, err := sqlite.Open(m.file.Path())
	if err != nil {
		return Result{}, &store.Error{Path: m.file.Path(), Err: err}
	}
	conn.Collate(m.file.Collations())
	conn.FireTriggers(true) // as PRAGMA foreign_keys should report
	result, err := conn.Run(ctx, s.Text, nil)
	return result, errors.Join(err, conn.Close())
}
