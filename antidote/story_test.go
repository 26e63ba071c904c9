package antidote_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/internal/replicatest"
)

// world starts with one empty replica, a.
type world struct {
	*replicatest.World
	servers map[string]*synql.Server
}

func newWorld(t testing.TB) world {
	w := world{replicatest.New(t), map[string]*synql.Server{}}
	w.Write("a", "PRAGMA journal_mode = WAL")
	w.Init("a", synql.InitOptions{})
	return w
}

func (w world) try(name, script string) (rows string, err error) {
	var lines []string
	err = w.Replica(name).RunScript(w.T.Context(), strings.NewReader(script), synql.ScriptOptions{Show: func(outcome synql.Outcome) error {
		for _, row := range outcome.Rows {
			var cells []string
			for _, field := range row {
				cells = append(cells, strings.Trim(field.Value.String(), `"`))
			}
			lines = append(lines, strings.TrimSpace(strings.Join(cells, " ")))
		}
		return nil
	}})
	return strings.Join(lines, ", "), err
}

func (w world) aql(name, script string) string {
	w.T.Helper()
	rows, err := w.try(name, script)
	w.Must(err)
	return rows
}

// up serves replicas, and lets them learn each other's addresses.
func (w world) up(names ...string) {
	w.T.Helper()
	for _, name := range names {
		server, err := w.Replica(name).Serve(w.T.Context(), synql.ServeOptions{Listen: []string{"/ip4/127.0.0.1/tcp/0"}, NoLAN: true, Eager: true})
		w.Must(err)
		w.servers[name] = server
	}
	w.Settle(names...)
}

func (w world) down(names ...string) {
	for _, name := range names {
		w.Must(w.servers[name].Close())
		w.Close(name)
	}
}

func (w world) addDCs(names ...string) {
	w.T.Helper()
	for _, name := range names {
		w.Must(w.Replica("a").AddDC(w.T.Context(), name))
	}
}

// TestStories plays the stories in testdata, whose README has the language.
func TestStories(t *testing.T) {
	files, err := filepath.Glob("testdata/*.txt")
	if err != nil || len(files) == 0 {
		t.Fatal("no stories", err)
	}
	for _, file := range files {
		data, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		for _, text := range strings.Split("\n"+strings.NewReplacer("\r\n  ", " ", "\n  ", " ", "\r", "").Replace(string(data)), "\n# ")[1:] {
			lines := strings.Split(strings.TrimSpace(text), "\n")
			t.Run(strings.TrimSuffix(filepath.Base(file), ".txt")+"/"+lines[0], func(t *testing.T) {
				t.Parallel()
				w := newWorld(t)
				w.KeepApps()
				for _, line := range lines[1:] {
					t.Log(line)
					w.play(line)
				}
			})
		}
	}
}

func (w world) play(line string) {
	verb, rest, _ := strings.Cut(line, " ")
	subject, want, expects := strings.Cut(rest, " -> ")
	names, who := strings.Fields(subject), verb[:len(verb)-1]
	switch mark := verb[len(who):]; {
	case mark == ":":
		if got := w.aql(who, subject); expects && got != want {
			w.T.Fatalf("got %q", got)
		}
	case mark == "!" || mark == "~":
		_, err := w.try(who, subject)
		w.expectRefusal(err, want, mark == "~")
	case mark == ">" && expects:
		w.expectRefusal(w.Try(who, subject), want, false)
	case mark == ">":
		w.Write(who, subject)
	case mark == "?":
		for name := range strings.SplitSeq(who, "") {
			w.Expect(name, subject, strings.TrimPrefix(want, "nothing"))
		}
	default:
		w.act(verb, names, want)
	}
}

func (w world) act(verb string, names []string, want string) {
	switch verb {
	case "clone":
		w.Clone("a", names...)
	case "join":
		invitation, err := w.Replica("a").Invite(w.T.Context(), synql.InviteOptions{Role: synql.Role(names[1])})
		w.Must(err)
		w.Must(synql.Clone(w.T.Context(), invitation, w.Path(names[0]), synql.CloneOptions{}, w.Option()))
	case "dc":
		w.addDCs(names...)
	case "up":
		w.up(names...)
	case "down":
		w.down(names...)
	case "pull":
		w.Pull(names[0], names[1])
	case "agree":
		w.Settle(names...)
		w.Agree(names...)
	case "revoke":
		w.Must(w.Replica("a").Revoke(w.T.Context(), names[0]))
	case "copy":
		w.Copy(names[0], names[1])
	case "check":
		w.Unchecked = true
		report, err := w.Replica(names[0]).Check(w.T.Context())
		if w.Must(err); report.Differs || !strings.Contains(fmt.Sprint(report.Problems), want) {
			w.T.Fatalf("got %+v", report)
		}
	case "forget":
		_, err := w.Replica(names[0]).Compact(w.T.Context(), synql.CompactOptions{Now: true})
		w.Must(err)
	case "repair":
		w.Must(w.Replica(names[0]).Repair(w.T.Context()))
	case "retire":
		if err := w.Replica(names[0]).RetireDC(w.T.Context(), names[1]); want == "" {
			w.Must(err)
		} else {
			w.expectRefusal(err, want, strings.Contains(want, "reach"))
		}
	case "conflicts":
		var kinds []string
		for _, c := range w.Conflicts(names[0]) {
			kinds = append(kinds, fmt.Sprint(c.Kind, " ", c.Row))
		}
		if slices.Sort(kinds); strings.Join(kinds, ", ") != want {
			w.T.Fatalf("got %s", strings.Join(kinds, ", "))
		}
	default:
		w.T.Fatalf("unknown step %q", verb)
	}
}

func (w world) expectRefusal(err error, want string, retryable bool) {
	w.T.Helper()
	if err == nil || !strings.Contains(err.Error(), want) || errors.Is(err, synql.ErrRetry) != retryable {
		w.T.Fatalf("got %v; want %q, retryable %v", err, want, retryable)
	}
}
