package invariant

import (
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// open returns a new database, in a transaction that never commits.
func open(t *testing.T, ddl ...string) *sqlite.Conn {
	path := filepath.Join(t.TempDir(), "test.db")
	must(t, os.WriteFile(path, nil, 0o600))
	conn, err := sqlite.Open(path)
	must(t, err)
	t.Cleanup(func() { must(t, conn.Close()) })
	conn.FireTriggers(true)
	must(t, run(conn, "PRAGMA trusted_schema = OFF; PRAGMA journal_mode = MEMORY; PRAGMA temp_store = MEMORY; BEGIN"))
	for _, statement := range ddl {
		if err := conn.Try(statement); err != nil {
			t.Fatalf("%s: %v", statement, err)
		}
	}
	return conn
}

var literal = regexp.MustCompile(`x?'([^']|'')*'|\b\d{1,9}(\.\d+)?\b`)

// bound is a statement with its literals as parameters. Compiling a statement's
// guards costs far more than running them, and so is done once for all values.
type bound struct {
	sql  string
	args []value.Value
}

var boundStatements = map[string]bound{}

func bind(statement string) bound {
	b, ok := boundStatements[statement]
	if ok {
		return b
	}
	b.sql = literal.ReplaceAllStringFunc(statement, func(s string) string {
		if n, err := strconv.ParseInt(s, 10, 64); err == nil {
			b.args = append(b.args, value.OfInt(n))
		} else if f, err := strconv.ParseFloat(s, 64); err == nil {
			b.args = append(b.args, value.OfReal(f))
		} else if s[0] == '\'' {
			b.args = append(b.args, value.OfText(strings.ReplaceAll(s[1:len(s)-1], "''", "'")))
		} else {
			return s
		}
		return "?"
	})
	boundStatements[statement] = b
	return b
}

func run(conn *sqlite.Conn, script string) error {
	for statement := range strings.SplitSeq(script, ";") {
		if b := bind(statement); b.sql != "" {
			if err := conn.Try(b.sql, b.args...); err != nil {
				return err
			}
		}
	}
	return nil
}
