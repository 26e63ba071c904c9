package member

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// story signs records without asking whether their signers may. a is the founder.
type story struct {
	keys    map[string]*Key
	records [][]byte
}

func (s *story) key(name string) *Key {
	if s.keys[name] == nil {
		s.keys[name] = NewKey()
	}
	return s.keys[name]
}

func (s *story) roster(records [][]byte) *Roster {
	return (&Roster{founder: s.key("a").id}).With(records)
}

// tell takes lines of "signer admin|writer|reader member" and "signer revokes member".
// A revocation keeps the admissions told before it.
func tell(lines string) *story {
	s := &story{keys: map[string]*Key{}}
	for line := range strings.SplitSeq("a admin a; "+lines, ";") {
		words := strings.Fields(line)
		said := statement{Member: []byte(s.key(words[2]).id), Revokes: words[1] == "revokes"}
		if said.Revokes {
			for _, rec := range s.roster(s.records).records {
				if !rec.Revokes && rec.signer == s.key(words[2]).id {
					said.Keeps = append(said.Keeps, rec.digest)
				}
			}
		} else {
			said.Name, said.Role = words[2], map[string]Role{"admin": Admin, "writer": Writer, "reader": Reader}[words[1]]
		}
		s.records = append(s.records, s.key(words[0]).record([16]byte{}, said))
	}
	return s
}

func describe(r *Roster) string {
	var words []string
	for _, m := range r.Members() {
		role := []string{Reader: "reader", Writer: "writer", Admin: "admin"}[m.Role]
		if m.Revoked {
			role = "revoked"
		}
		words = append(words, m.Name+":"+role)
	}
	return strings.Join(words, " ")
}

func TestRosterIsAFunctionOfTheSet(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for lines, want := range map[string]string{
		"a admin b; b reader c":                           "a:admin b:admin c:reader",
		"a writer b; b writer c; b admin b":               "a:admin b:writer",
		"x admin y; y admin x; x revokes a":               "a:admin",
		"a writer b; b revokes a":                         "a:admin b:writer",
		"a reader b; a writer b":                          "a:admin b:writer",
		"a writer b; a revokes b; a admin b":              "a:admin b:revoked",
		"a admin b; b writer c; a revokes b; b writer d":  "a:admin b:revoked c:writer",
		"a admin b; b writer c; a revokes b; b admin c":   "a:admin b:revoked c:writer",
		"a admin b; a revokes b; b admin c; c writer d":   "a:admin b:revoked",
		"a admin b; a revokes b; b writer c; b revokes b": "a:admin b:revoked",
		"a admin b; a revokes b; b revokes a":             "a:revoked b:revoked",
		"a admin b; b revokes a; b writer c; a writer d":  "a:revoked b:admin c:writer",
		"a admin b; b admin c; c admin b; c admin a":      "a:admin b:admin c:admin",
	} {
		s := tell(lines)
		for range 5 {
			random.Shuffle(len(s.records), func(i, j int) { s.records[i], s.records[j] = s.records[j], s.records[i] })
			half := random.IntN(len(s.records))
			roster := s.roster(s.records[:half]).With(s.records)
			if got := describe(roster); got != want {
				t.Fatalf("%s: got %s, want %s", lines, got, want)
			}
			for id, m := range roster.members {
				if _, err := s.roster(roster.Chain(id)).Active(id); err != nil && !m.Revoked {
					t.Fatalf("%s: the chain of %s does not prove it", lines, m.Name)
				}
			}
		}
	}
}

func TestAlteredOrForeignRecordIsIgnored(t *testing.T) {
	s := tell("a writer b")
	admission := s.records[1]
	if parseRecord([16]byte{}, admission) == nil || parseRecord([16]byte{1}, admission) != nil {
		t.Fatal("a record must hold in its own database, and in no other")
	}
	for i := range admission {
		altered := slices.Clone(admission)
		altered[i] ^= 1
		if got := describe(s.roster([][]byte{s.records[0], altered})); got != "a:admin" {
			t.Fatalf("with byte %d altered: %s", i, got)
		}
	}
}

func TestNames(t *testing.T) {
	s := tell("a writer b; a writer b-2; a writer gone; a revokes gone")
	roster := s.roster(s.records)
	for name, want := range map[Name]string{
		{Text: "b"}: "b-3", {Text: "gone", Exact: true}: "gone", {Text: "Zoë's laptop"}: "Zoë's laptop",
		NameLike("/\x1b[2J" + strings.Repeat("x", 99)): "[2J" + strings.Repeat("x", 53), NameLike(" "): "replica",
		{Text: "b", Exact: true}: "", {Text: "a\nb"}: "", {Text: "\u202eb"}: "", {Text: ""}: "", {Text: "/ip4"}: "",
	} {
		if got, err := roster.FreeName(name); got != want || (err == nil) != (want != "") {
			t.Errorf("%+v: got %q, %v; want %q", name, got, err, want)
		}
	}

	twin := NewKey()
	roster = roster.With([][]byte{s.key("a").record([16]byte{}, statement{Member: []byte(twin.id), Name: "b", Role: Writer})})
	if _, err := roster.Find("b"); !strings.Contains(fmt.Sprint(err), twin.ID()) {
		t.Errorf("two members of one name: got %v", err)
	}
	if m, err := roster.Find(twin.ID()); err != nil || m.ID != twin.ID() {
		t.Errorf("by id: got %+v, %v", m, err)
	}
}
