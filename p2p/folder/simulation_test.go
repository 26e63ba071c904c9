package folder_test

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/internal/replicatest"
)

var seeds = flag.Int("seeds", 1, "how many histories the simulation runs")

// service carries files between each member's own copy of a folder, badly. In the end all copies are alike.
type service struct {
	world
	random  *rand.Rand
	known   map[string]map[string]string // each member's files, as last seen or delivered
	pending []delivery
	removed map[string]bool
}

// delivery is a file on its way to a member or, with no content, a removal.
type delivery struct{ to, file, content string }

func (s *service) copyOf(name string) string { return filepath.Join(s.Dir, "box-"+name) }

// collect sends on what a member has written and removed.
func (s *service) collect(name string) {
	now, before := s.filesIn(s.copyOf(name)), s.known[name]
	s.known[name] = now
	var news []delivery
	for file, content := range now {
		if old, had := before[file]; !had {
			news = append(news, delivery{file: file, content: content})
		} else if old != content {
			s.T.Fatalf("%s has changed %s", name, file)
		}
	}
	for file := range before {
		if _, has := now[file]; !has {
			news, s.removed[file] = append(news, delivery{file: file}), true
		}
	}
	slices.SortFunc(news, func(a, b delivery) int { return len(a.content) - len(b.content) })
	for _, to := range slices.Sorted(maps.Keys(s.known)) {
		for _, d := range news {
			if d.to = to; to != name {
				s.pending = append(s.pending, d)
			}
		}
	}
}

func (s *service) deliver(d delivery) {
	path := filepath.Join(s.copyOf(d.to), d.file)
	if d.content == "" || s.removed[d.file] {
		s.Must(os.RemoveAll(path))
		delete(s.known[d.to], d.file)
	} else {
		s.put(path, d.content)
		s.known[d.to][d.file] = d.content
	}
}

// misbehave handles some of what is on its way, in any order, and delays the rest.
func (s *service) misbehave() {
	for n := s.random.IntN(len(s.pending) + 1); n > 0; n-- {
		at := s.random.IntN(len(s.pending))
		d := s.pending[at]
		switch fault := s.random.IntN(10); {
		case d.content == "" || fault > 3:
			s.pending = slices.Delete(s.pending, at, at+1)
		case fault == 0: // cut short for now
			d.content = d.content[:1+s.random.IntN(len(d.content)-1)]
		case fault == 1 && strings.Contains(d.file, "copy"): // it comes again later
		case fault == 1:
			d.file = strings.TrimSuffix(d.file, ".age") + fmt.Sprintf(" (conflicted copy %d).age", s.random.Int())
			for _, to := range slices.Sorted(maps.Keys(s.known)) {
				s.pending = append(s.pending, delivery{to, d.file, d.content})
			}
		default: // lost for everyone, or cut short for everyone, its writer included
			d.content = d.content[:(fault-2)*len(d.content)/2]
			s.pending = slices.DeleteFunc(s.pending, func(other delivery) bool { return other.file == d.file && other.content != "" })
			for d.to = range s.known {
				s.deliver(d)
			}
			return
		}
		s.deliver(d)
	}
}

// settle delivers all that is on its way, and reports whether there was anything.
func (s *service) settle() bool {
	pending := s.pending
	for _, d := range pending {
		s.deliver(d)
	}
	s.pending = nil
	return len(pending) > 0
}

func (s *service) sync(name string) {
	s.visit(name)
	s.collect(name)
}

// join admits a member, whose copy of the folder starts as the inviter's.
func (s *service) join(name string) {
	invitation := s.invite(synql.Writer)
	s.collect("a")
	s.Must(os.CopyFS(s.copyOf(name), os.DirFS(s.copyOf("a"))))
	s.known[name] = maps.Clone(s.known["a"])
	for _, d := range s.pending {
		if d.to == "a" {
			s.pending = append(s.pending, delivery{name, d.file, d.content})
		}
	}
	s.Must(synql.Clone(s.T.Context(), invitation, s.Path(name), synql.CloneOptions{Folder: s.copyOf(name)}, s.Option()))
	s.collect(name)
}

func TestMembersConvergeThroughAFolderThatMisbehaves(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			s := &service{world: world{Group: replicatest.NewGroup(t)}, random: rand.New(rand.NewPCG(uint64(seed), 0)), known: map[string]map[string]string{"a": {}}, removed: map[string]bool{}}
			s.Write("a", replicatest.Fill("list", "NULL, NULL, randomblob(1000)", 1+seed%2*100))
			s.Init("a", synql.InitOptions{Keep: []string{"1ms", "30d"}[seed/2%2]})
			s.Must(s.Replica("a").AddFolder(t.Context(), s.copyOf("a")))
			names, notes := s.run(100)
			for round := 0; s.settle() || round == 0; round++ {
				if round == 8 {
					t.Fatal("the members never stop writing")
				}
				for _, name := range names { // all at once: none sees what the others write
					s.sync(name)
				}
			}
			for _, name := range names {
				t.Logf("%s sees %+v", name, s.look(name))
				if !maps.Equal(s.known[name], s.known["a"]) {
					t.Fatalf("the service has left %s another folder than a", name)
				}
			}
			for _, name := range names {
				s.Notes(name, strings.Join(slices.Sorted(maps.Keys(notes)), ", "))
				s.Expect(name, "SELECT name, hits FROM list", s.Rows("a", "SELECT name, hits FROM list"))
				s.Check(name)
				if f := s.look(name); f.Files >= 100 || f.Unsent || f.AwaitsInviter != "" {
					t.Errorf("%s is not done, or has too many files", name)
				}
			}
		})
	}
}

// run plays a random history, and returns its members and the notes that all should have.
func (s *service) run(steps int) (names []string, notes map[string]bool) {
	names, notes = []string{"a"}, map[string]bool{}
	for step := range steps {
		if step == 0 || step == 5 || step == steps/2 {
			names = append(names, string(rune('a'+len(names))))
			s.join(names[len(names)-1])
		}
		name := names[s.random.IntN(len(names))]
		switch action := s.random.IntN(40); {
		case action < 18:
			note := fmt.Sprint(name, step)
			s.Note(name, note)
			notes[note] = true
		case action < 24:
			s.Write(name, fmt.Sprintf("UPDATE list SET hits = %d WHERE name = 'inbox'", step))
		case action < 30:
			if have := s.Query(name, "SELECT body FROM note ORDER BY body"); len(have) > 0 {
				note := have[step%len(have)][0]
				s.Write(name, "DELETE FROM note WHERE body = '"+note+"'")
				delete(notes, note)
			}
		case action == 30:
			s.Pull(name, map[bool]string{true: "b", false: "a"}[name == "a"]) // they also meet
		case action > 36:
			_, err := s.Replica(name).Compact(s.T.Context(), synql.CompactOptions{Now: action == 37})
			s.Must(err)
		case action == 31:
			for file := range s.known[name] {
				s.Must(os.Remove(filepath.Join(s.copyOf(name), file)))
			}
		}
		s.sync(name)
		s.misbehave()
	}
	return names, notes
}
