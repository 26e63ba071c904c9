package stories_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/internal/replicatest"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/replicated"
)

// TestScenarios plays the stories in testdata/scenarios, whose README has the language.
func TestScenarios(t *testing.T) {
	files, err := filepath.Glob("testdata/scenarios/*.txt")
	if err != nil || len(files) == 0 {
		t.Fatal("no scenarios", err)
	}
	for _, file := range files {
		data, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		data = bytes.ReplaceAll(bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n")), []byte("\n  "), []byte(" "))
		for _, text := range strings.Split("\n"+string(data), "\n# ")[1:] {
			lines := strings.Split(strings.TrimSpace(text), "\n")
			t.Run(strings.TrimSuffix(filepath.Base(file), ".txt")+"/"+lines[0], func(t *testing.T) {
				t.Parallel()
				s := story{replicatest.New(t)}
				s.KeepApps()
				for _, line := range lines[1:] {
					t.Log(line)
					s.play(line)
				}
			})
		}
	}
}

type story struct{ *replicatest.World }

func (s story) play(line string) {
	ctx := context.Background()
	verb, rest, _ := strings.Cut(line, " ")
	subject, want, _ := strings.Cut(rest, "->")
	subject, want = strings.TrimSpace(subject), strings.TrimSpace(want)
	names := strings.Fields(subject)
	switch {
	case strings.HasSuffix(verb, ">"):
		for _, name := range strings.Split(strings.TrimSuffix(verb, ">"), "") {
			s.Write(name, rest)
		}
	case strings.HasSuffix(verb, "?"):
		for _, name := range strings.Split(strings.TrimSuffix(verb, "?"), "") {
			s.Expect(name, subject, want)
		}
	case verb == "share":
		s.Init("a", s.choicesOf(rest))
		s.Clone("a", "b", "c")
	case verb == "init":
		s.Init(names[0], s.choicesOf(strings.TrimPrefix(subject, names[0])))
	case verb == "refuse":
		_, err := synql.Init(ctx, s.Path("a"), s.choicesOf(subject), s.Option())
		s.expectError(err, want)
	case verb == "advise":
		s.expectAdvice(s.choicesOf(subject), want, func(plan *synql.Plan) []synql.Advice { return plan.Advice })
	case verb == "takes":
		s.expectAdvice(s.choicesOf(subject+" --auto"), want, func(plan *synql.Plan) []synql.Advice { return plan.Taken })
	case verb == "pull" && want != "":
		_, err := s.Replica(names[0]).Pull(ctx, s.Path(names[1]))
		s.expectError(err, want)
	case verb == "pull":
		s.Pull(names[0], names[1])
	case verb == "sync":
		s.Sync(names[0], names[1])
	case verb == "compact":
		done, err := s.Replica(names[0]).Compact(ctx, synql.CompactOptions{Now: slices.Contains(names, "--now")})
		s.Must(err)
		if got := fmt.Sprintf("%d forgotten, %d recent, %d held", done.Forgotten, done.Recent, done.Held); !strings.Contains(got, want) {
			s.T.Fatal(got)
		}
	case verb == "traces":
		s.expectTraces(subject, want)
	case verb == "copy":
		s.Copy(names[0], names[1])
	case verb == "rewind-markers":
		rewindMarkers(s.World)
	case verb == "meet":
		s.Settle("a", "b", "c")
	case verb == "agree":
		s.Settle("a", "b", "c")
		s.Agree("a", "b", "c")
	case verb == "conflicts":
		s.expectConflicts(names[0], want)
	case verb == "restore":
		var changes synql.Row
		for _, change := range names[1:] {
			column, text, _ := strings.Cut(change, "=")
			changes = append(changes, synql.Field{Column: column, Value: synql.Text(text)})
		}
		s.expectError(s.Replica(names[0]).Restore(ctx, s.Conflicts(names[0])[0].ID, changes), want)
	case verb == "dismiss":
		var ids []string
		for _, conflict := range s.Conflicts(names[0]) {
			ids = append(ids, conflict.ID)
		}
		s.expectError(s.Replica(names[0]).Dismiss(ctx, ids...), want)
	case verb == "refs":
		if got := strings.Join(s.Refs(names[0]), ", "); got != want {
			s.T.Fatalf("references: %s", got)
		}
	case verb == "behind":
		behind := ""
		for _, name := range []string{"a", "b", "c"} {
			status, err := s.Replica(name).Status(ctx)
			if s.Must(err); status.MustUpgrade {
				behind += name
			}
		}
		if behind != strings.TrimSpace(subject) {
			s.T.Fatalf("%q must upgrade", behind)
		}
	case verb == "log":
		s.expectLog(names[0], want)
	case verb == "undo":
		s.undo(append(names, "", ""), want)
	case verb == "waiting":
		status, err := s.Replica(names[0]).Status(ctx)
		s.Must(err)
		var waiting []string
		for _, w := range status.Waiting {
			waiting = append(waiting, strings.TrimSuffix(w.Table+"."+w.Column, "."))
		}
		if got := strings.Join(waiting, ", "); got != want {
			s.T.Fatalf("waiting: %s", got)
		}
	default:
		s.T.Fatalf("unknown step %q", line)
	}
}

func (s story) expectError(err error, want string) {
	if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
		s.T.Fatalf("got the error %v, want %q", err, want)
	}
}

// expectAdvice takes each entry's flag and value, or else a part of its text.
func (s story) expectAdvice(choices synql.InitOptions, want string, part func(*synql.Plan) []synql.Advice) {
	choices.DryRun = true
	plan, err := synql.Init(context.Background(), s.Path("a"), choices, s.Option())
	s.Must(err)
	entries := slices.DeleteFunc(strings.Split(want, ", "), func(entry string) bool { return entry == "" })
	if !slices.EqualFunc(part(plan), entries, func(a synql.Advice, entry string) bool {
		return entry == strings.TrimSpace("--"+a.Flag+" "+a.Value) || (a.Flag == "" || a.Recommended) && strings.Contains(a.Text, entry)
	}) {
		s.T.Fatalf("advised %+v", part(plan))
	}
}

// expectConflicts takes one "kind text" for each entry, where the text is part of its row or lost value.
func (s story) expectConflicts(name, want string) {
	conflicts := s.Conflicts(name)
	for entry := range strings.SplitSeq(want, ", ") {
		kind, text, _ := strings.Cut(entry, " ")
		at := slices.IndexFunc(conflicts, func(c synql.Conflict) bool {
			if c.Kind == synql.Lost {
				c.Row = c.Lost
			}
			return string(c.Kind) == kind && (strings.Contains(c.Row.String(), text) || c.Count > 0 && strings.Contains(c.Reason, text))
		})
		if at >= 0 {
			conflicts = slices.Delete(conflicts, at, at+1)
		} else if entry != "" {
			s.T.Fatalf("%q is not among %v", entry, conflicts)
		}
	}
	if len(conflicts) > 0 {
		s.T.Fatalf("also listed: %v", conflicts)
	}
}

func (s story) choicesOf(flags string) (choices synql.InitOptions) {
	for _, flag := range strings.Split(" "+strings.TrimSpace(flags), " --")[1:] {
		if name, text, _ := strings.Cut(flag, " "); name == "auto" {
			choices.Auto = true
		} else {
			s.Must(choices.Choose(name, text))
		}
	}
	return choices
}

// expectTraces takes all the replicas whose files have a text in their bytes, or in a tuple.
func (s story) expectTraces(text, want string) {
	got := ""
	for _, name := range []string{"a", "b", "c"} {
		s.Close(name)
		files := s.Files()
		found := bytes.Contains(files[s.Path(name)], []byte(text)) || bytes.Contains(files[s.Path(name)+"-wal"], []byte(text))
		conn, err := sqlite.Open(s.Path(name))
		s.Must(err)
		s.Must(errors.Join(conn.Read(s.T.Context(), func() error {
			for tuple := range replicated.Open(conn).All() {
				found = found || slices.ContainsFunc(tuple.Cells, func(c replicated.Cell) bool { return strings.Contains(c.Key+c.Value.S, text) })
			}
			return nil
		}), conn.Close()))
		if found {
			got += name
		}
	}
	if got != want {
		s.T.Fatalf("%q is in %q", text, got)
	}
}

// expectLog takes each entry's member, and the counts of each table, in any order.
func (s story) expectLog(name, want string) {
	entries, err := s.Replica(name).Log(context.Background(), synql.LogOptions{})
	s.Must(err)
	var got []string
	for _, entry := range entries {
		text := entry.Member
		for _, t := range entry.Tables {
			text += " " + t.Table + strings.NewReplacer(" +0", "", " ~0", "", " -0", "").Replace(fmt.Sprintf(" +%d ~%d -%d", t.Inserted, t.Updated, t.Deleted))
		}
		got = append(got, text)
	}
	if slices.Sort(got); strings.Join(got, ", ") != want {
		s.T.Fatalf("the log has %q", got)
	}
}

// undo takes a replica, an id and a table, and part of the reason for each row that is left alone.
func (s story) undo(args []string, want string) {
	id, _ := strconv.ParseInt(args[1], 10, 64) // none is the latest
	undone, err := s.Replica(args[0]).Undo(context.Background(), id, synql.UndoOptions{Table: args[2]})
	s.Must(err)
	reasons := slices.DeleteFunc(strings.Split(want, ", "), func(reason string) bool { return reason == "" })
	if !slices.EqualFunc(undone.Left, reasons, func(row synql.RowChange, reason string) bool { return strings.Contains(row.Reason, reason) }) {
		s.T.Fatalf("left alone: %v", undone.Left)
	}
}
