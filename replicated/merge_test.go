package replicated

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// replica is a state in a real file.
type replica struct {
	t      testing.TB
	conn   *sqlite.Conn
	writer WriterID
	mark   uint64
}

func newReplica(t testing.TB, writer WriterID) *replica {
	path := filepath.Join(t.TempDir(), "state.db")
	check(t, os.WriteFile(path, nil, 0o600))
	conn, err := sqlite.Open(path)
	check(t, err)
	t.Cleanup(func() { check(t, conn.Close()) })
	check(t, errors.Join(conn.Try("PRAGMA journal_mode = MEMORY"), conn.Try("PRAGMA synchronous = OFF")))
	check(t, conn.Write(t.Context(), func() error { Create(conn); return nil }))
	return &replica{t, conn, writer, 0}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (r *replica) try(work func(*State) error) error {
	return r.conn.Write(r.t.Context(), func() error {
		s := Open(r.conn)
		s.Author = func() (WriterID, uint64) {
			if len(s.Version()[r.writer]) > 1 {
				r.writer = WriterID(r.mark)
			}
			return r.writer, r.mark
		}
		defer s.Flush()
		return work(s)
	})
}

func (r *replica) do(work func(*State)) {
	check(r.t, r.try(func(s *State) error { work(s); return nil }))
}

func (r *replica) version() (v Version) {
	r.do(func(s *State) { v = s.Version() })
	return v
}

func (r *replica) delta(want Version, compress bool) []byte {
	var delta bytes.Buffer
	check(r.t, r.try(func(s *State) error { _, err := s.Export(want, compress, &delta); return err }))
	return delta.Bytes()
}

func (r *replica) merge(delta []byte) error {
	return r.try(func(s *State) error { return s.Merge(bytes.NewReader(delta), func(*Tuple, []Cell) {}) })
}

func (r *replica) pull(sources ...*replica) *replica {
	for _, source := range sources {
		var want Version
		theirs := source.version()
		if r.do(func(s *State) { want = s.Want(theirs) }); !want.Covers(theirs) {
			check(r.t, r.merge(source.delta(want, true)))
		}
	}
	return r
}

// dump shows the state without this file's numbers.
func (r *replica) dump() string {
	var lines []string
	r.do(func(s *State) {
		for t := range s.All() {
			for _, c := range t.Cells {
				lines = append(lines, fmt.Sprintf("%q %v %q %q %v %v", s.Text(t.Table), t.ID, s.Text(c.Name), c.Key, *c.Stamp, c.Value))
			}
		}
	})
	slices.Sort(lines)
	return strings.Join(lines, "\n")
}

// edit makes one seal, with few enough ids and times that ties are common.
func (r *replica) edit(rng *rand.Rand) {
	r.mark = rng.Uint64()
	r.do(func(s *State) {
		for range 1 + rng.IntN(3) {
			t := s.Tuple(s.Name("t"), NewID(1<<40, 0, rng.Uint32N(40)))
			switch rng.IntN(6) {
			case 0:
				s.Mark(t, rng.IntN(2) == 0)
			case 1:
				s.Unmark(t)
				s.SetRegister("space", fmt.Sprint(rng.IntN(3)), value.OfInt(rng.Int64()))
			}
			v := []value.Value{{}, value.OfInt(rng.Int64N(3)), value.OfReal(0.5), value.OfText("\xff"), value.OfBlob("")}[rng.IntN(5)]
			s.Set(t, s.Name(fmt.Sprint("c", rng.IntN(4))), []string{"", "", "part"}[rng.IntN(3)], v, 1<<50+rng.Int64N(4))
			s.Put(t)
		}
	})
}

func TestMergeIsCommutativeAssociativeAndIdempotent(t *testing.T) {
	for seed := range uint64(16) {
		rng := rand.New(rand.NewPCG(seed, 0))
		// In every other history two replicas write as one, as a file and its restored backup can.
		replicas := []*replica{newReplica(t, 1), newReplica(t, 2), newReplica(t, WriterID(2+seed%2))}
		for range 60 {
			if r := replicas[rng.IntN(3)]; rng.IntN(4) == 0 {
				r.pull(replicas[rng.IntN(3)])
			} else {
				r.edit(rng)
			}
		}
		a, b, c := replicas[0], replicas[1], replicas[2]
		join := func(sources ...*replica) *replica { return newReplica(t, 0).pull(sources...) }
		// The oracle merges whole states, so it also shows that no delta leaves anything out.
		whole := newReplica(t, 0)
		for _, r := range []*replica{a, b, c, b, a} {
			check(t, whole.merge(r.delta(nil, false)))
		}
		for law, merged := range map[string]*replica{
			"in order": join(a, b, c), "commuted": join(c, a, b), "from the left": join(join(a, b), c),
			"from the right": join(a, join(b, c)), "repeated": join(a, b, a, c, c, b), "in place": a.pull(c, b),
		} {
			if merged.dump() != whole.dump() || !merged.version().Equal(whole.version()) {
				t.Fatalf("seed %d: merging %s gives another state, at %v and not %v", seed, law, merged.version(), whole.version())
			}
		}
	}
}

func TestAPeerBeyondTheHistoryGetsEverything(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	a, b := newReplica(t, 1), newReplica(t, 2)
	a.edit(rng)
	b.pull(a)
	for range maxRuns + 5 {
		a.edit(rng)
	}
	b.pull(a)
	a.pull(b)
	if a.dump() != b.dump() || !a.version().Equal(b.version()) {
		t.Fatal("the replicas differ")
	}
}

func TestNoPeerCanOverwriteARecord(t *testing.T) {
	a, forger := newReplica(t, 1), newReplica(t, 2)
	forger.do(func(s *State) { s.SetRegister(Records, RecordKey("revoked"), value.OfBlob("admitted")) })
	if err := a.merge(forger.delta(nil, false)); !errors.Is(err, ErrBadDelta) {
		t.Fatal(err)
	}
}

func FuzzMerge(f *testing.F) {
	source := newReplica(f, 1)
	rng := rand.New(rand.NewPCG(2, 2))
	for range 3 {
		source.edit(rng)
		f.Add(source.delta(nil, false))
		f.Add(source.delta(nil, true))
	}
	source.do(func(s *State) {
		for t := range s.All() {
			if s.IsRow(t) {
				s.Mark(t, true)
				s.Bury(slices.Values([]Grave{{Tuple: t, Deletion: t.Cell(Flag, "").Stamp}}), func(*Tuple) {})
			}
		}
	})
	f.Add(source.delta(nil, false))
	f.Add([]byte{0xff, 0xff, 0xff, 0xff})
	f.Add(append([]byte{0, 0, 0, 40}, bytes.Repeat([]byte{0x81}, 40)...))
	target, undo := newReplica(f, 2), errors.New("undo")
	f.Fuzz(func(t *testing.T, delta []byte) {
		target.t = t
		err := target.try(func(s *State) error {
			if err := s.Merge(bytes.NewReader(delta), func(*Tuple, []Cell) {}); err != nil {
				return err
			}
			// What was taken must be fit to pass on.
			s.Flush()
			if _, err := Open(target.conn).Export(nil, false, new(bytes.Buffer)); err != nil {
				t.Fatal(err)
			}
			return undo
		})
		if !errors.Is(err, undo) && !errors.Is(err, ErrBadDelta) {
			t.Fatal(err)
		}
	})
}
