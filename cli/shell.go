package cli

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/peterh/liner"

	"github.com/synql-go/synql"
)

// shell reads a script from the terminal, a line at a time.
type shell struct {
	editor  *liner.State
	stderr  io.Writer
	history string // the file, or ""
	prompt  string
	fresh   bool // no statement has been started
	unread  strings.Reader
}

const shellHelp = "End each statement with a semicolon. SHOW TABLES; lists the tables, and Ctrl-D leaves."

// runShell lets Ctrl-C stop a statement, and not the shell.
func runShell(ctx context.Context, replica *synql.Replica, options synql.ScriptOptions, stderr io.Writer) error {
	s := newShell(stderr)
	defer s.close()
	options.Shell = s
	life, end := signal.NotifyContext(context.WithoutCancel(ctx), syscall.SIGTERM)
	defer end()
	for {
		running, stop := signal.NotifyContext(life, os.Interrupt)
		err := replica.RunScript(running, s, options)
		interrupted := running.Err() != nil && life.Err() == nil
		if stop(); err == nil || !interrupted {
			return err
		}
		s.Failed(errors.New("interrupted; any open transaction was rolled back"))
	}
}

func newShell(stderr io.Writer) *shell {
	s := &shell{editor: liner.NewLiner(), stderr: stderr}
	s.editor.SetCtrlCAborts(true)
	s.editor.SetMultiLineMode(true)
	if dir, err := os.UserConfigDir(); err == nil {
		s.history = filepath.Join(dir, "synql", "aql_history")
	}
	if data, err := os.ReadFile(s.history); err == nil {
		_, _ = s.editor.ReadHistory(bytes.NewReader(data)) // the shell works without it
	}
	_, _ = fmt.Fprintln(stderr, shellHelp)
	return s
}

func (s *shell) close() {
	var history bytes.Buffer
	if _, err := s.editor.WriteHistory(&history); err == nil && s.history != "" && os.MkdirAll(filepath.Dir(s.history), 0o700) == nil {
		_ = os.WriteFile(s.history, history.Bytes(), 0o600) // the shell works without it
	}
	_ = s.editor.Close() // nothing else could restore the terminal
}

func (s *shell) Prompt(inStatement, inTransaction bool) {
	switch s.fresh = !inStatement; {
	case inStatement:
		s.prompt = "...> "
	case inTransaction:
		s.prompt = "aql*> "
	default:
		s.prompt = "aql> "
	}
}

func (s *shell) Failed(err error) {
	if !errors.Is(err, liner.ErrPromptAborted) {
		_, _ = fmt.Fprintln(s.stderr, "error:", printableLines(err.Error())) // there is nowhere else to report
	}
}

func (s *shell) Read(p []byte) (int, error) {
	if s.unread.Len() == 0 {
		line, err := s.editor.Prompt(s.prompt)
		word := strings.Trim(strings.ToLower(line), " .;")
		switch {
		case errors.Is(err, liner.ErrPromptAborted):
			return 0, err
		case err != nil || s.fresh && (word == "quit" || word == "exit"):
			return 0, io.EOF
		case s.fresh && (word == "help" || strings.HasPrefix(line, ".")): // as in the sqlite3 shell
			_, _ = fmt.Fprintln(s.stderr, shellHelp)
			line = ""
		case word != "":
			s.editor.AppendHistory(line)
		}
		s.unread.Reset(line + "\n")
	}
	return s.unread.Read(p)
}
