package cli

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/synql-go/synql"
)

// TestAnalyze holds the whole text for Synql tables and for AQL tables to a file in testdata.
func TestAnalyze(t *testing.T) {
	read := func(name string) string {
		data, err := os.ReadFile(filepath.Join("testdata", name))
		if err != nil {
			t.Fatal(err)
		}
		return strings.ReplaceAll(string(data), "\r", "")
	}
	plain, aql, wantPlain, wantAQL := read("analyze_synql.sql"), read("analyze_aql.sql"), read("analyze_synql.txt"), read("analyze_aql.txt")
	term := newTerminal(t)
	term.Write("a", plain)
	term.run(1, "analyze a.db", "a.db", "synql init")
	term.run(0, "init a.db")
	term.Write("b", "PRAGMA user_version = 1")
	term.Init("b", synql.InitOptions{})
	_, _, err := term.Replica("b").Exec(t.Context(), aql)
	term.Must(err)

	for file, want := range map[string]string{"a.db": wantPlain, "b.db": wantAQL} {
		if got := term.run(0, "analyze "+file); got != want {
			t.Errorf("%s:\n%s", file, got)
		}
	}
	var analysis struct {
		Constraints []struct {
			Table, Text string
			Pairs       []struct {
				Writes    []string
				Prevented bool
				Remedy    string
			}
		}
		Free []string
	}
	term.Must(json.Unmarshal([]byte(term.run(0, "analyze --json b.db")), &analysis))
	last := analysis.Constraints[len(analysis.Constraints)-1]
	if p := last.Pairs[0]; last.Table != "" || !p.Prevented || !slices.Equal(p.Writes, []string{"insert into active", "delete from enrolled"}) ||
		!slices.Contains(analysis.Free, "insert into note") {
		t.Errorf("got %+v", analysis)
	}
}

func TestAnalyzeShowsRowsWrittenBeforeAnInvariantWasHeardOf(t *testing.T) {
	term := newTerminal(t)
	term.Write("a", "PRAGMA user_version = 1")
	term.Init("a", synql.InitOptions{})
	term.run(0, "analyze --json a.db", `"constraints": []`, `"free": []`)
	aql := func(script string) {
		_, _, err := term.Replica("a").Exec(t.Context(), script)
		term.Must(err)
	}
	aql("CREATE UPDATE_WINS TABLE t(k TEXT PRIMARY KEY)")
	term.Clone("a", "b")
	aql("CREATE INVARIANT short ON t ANY OF (length(k) < 3)")
	term.Write("b", "INSERT INTO t VALUES ('long' || char(27))")
	term.Settle("a", "b")
	term.run(0, "analyze a.db", `BROKEN by rows written before their replica knew of it: k="long\x1b"`)
	term.run(0, "analyze --json b.db", `"broken_by": "k=`)
	term.run(1, "check b.db", "mend the rows")
	aql("DELETE FROM t")
	term.Settle("a", "b")
	if text := term.run(0, "analyze a.db"); strings.Contains(text, "BROKEN") {
		t.Error(text)
	}
}
