package mergetype

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/synql-go/synql/internal/value"
)

// typing returns the text after each character of run, typed between before and after.
func typing(before, run, after string) (steps []string) {
	for _, r := range run {
		before += string(r)
		steps = append(steps, before+after)
	}
	return steps
}

func TestTextMerges(t *testing.T) {
	tell(t, []story{
		{"two places", "text", "Buy bread. Call Zoë.", of("Buy rye bread. Call Zoë."), of("Buy bread. Call Zoë at six 🙂."), of("Buy rye bread. Call Zoë at six 🙂.")},
		{"within one word", "text", "abcdef", of("XabcdefY"), of("abdZef"), of("XabdZefY")},
		{"typing at one place", "text", "a tree", typing("a ", "cat ", "tree"), typing("a ", "dog ", "tree"), of("a cat dog tree", "a dog cat tree")},
		{"new lines before a blank one", "text", "1\n\n2", typing("1", "\nab", "\n\n2"), typing("1", "\nxy", "\n\n2"), of("1\nab\nxy\n\n2", "1\nxy\nab\n\n2")},
		{"typing backwards", "text", "<>", of("<c>", "<bc>", "<abc>"), of("<z>", "<yz>", "<xyz>"), of("<abcxyz>", "<xyzabc>")},
		{"typing with a correction", "text", "<>", of("<a>", "<aq>", "<a>", "<ab>"), of("<x>", "<xy>"), of("<abxy>", "<xyab>")},
		{"before a replaced word", "text", "the cat sat", of("the black cat sat"), of("the dog sat"), of("the black dog sat")},
		{"after a replaced word", "text", "the cat sat", of("the cats sat"), of("the dog sat"), of("the dogs sat")},
		{"words stay whole", "text", "a hat", of("a huge hat"), of("a cap"), of("a huge cap")},
		{"words on both sides of an edited one", "text", "it is unsafe.", of("it is quite unsafe to use."), of("it is safe."), of("it is quite safe to use.")},
		{"two changes of one word", "text", "a house", of("a mouse"), of("a horse"), of("a mousehorse", "a horsemouse")},
		{"a changed word that was deleted", "text", "on Monday at six", of("on Tuesday at six"), of("at six"), of("Tuesdayat six")},
		{"a word that became two", "text", "my cat", of("my car boat"), of("my hat"), of("my car boathat", "my hatcar boat")},
		{"a mended word with a new ending", "text", "we wakl on", of("we walk on"), of("we wakled on"), of("we walked on")},
		{"two rewritings", "text", "one two", of("big cats"), of("small ducks"), of("big catssmall ducks", "small ducksbig cats")},
		{"inside a deletion", "text", "a b c d", of("a d"), of("a b X c d"), of("a X d")},
		{"one deletion twice", "text", "a b c", of("a c"), of("a c"), of("a c")},
		{"characters that share bytes", "text", "é", of("è"), of("ê"), of("èê", "êè")},
		{"accents", "text", "e\u0301", of("e\u0300"), of("e\u0302"), of("e\u0300e\u0302", "e\u0302e\u0300")},
		{"skin tones", "text", "👍🏻", of("👍🏽"), of("👍🏿"), of("👍🏽👍🏿", "👍🏿👍🏽")},
		{"flags", "text", "🇳🇴", of("🇳🇱"), of("🇧🇴"), of("🇳🇱🇧🇴", "🇧🇴🇳🇱")},
		{"joined emoji", "text", "👩\u200d🚀", of("👩\u200d🔬"), of("👨\u200d🚀"), of("👩\u200d🔬👨\u200d🚀", "👨\u200d🚀👩\u200d🔬")},
		{"no spaces", "text", "今日は晴れです", of("明日は晴れですね"), of("今日は雨です"), of("明日は雨ですね")},
		{"invalid UTF-8", "text", "caf\xe9 \x00 x", of("\xffcaf\xe9 \x00 x"), of("caf\xe9 \x00 y\xc3"), of("\xffcaf\xe9 \x00 y\xc3")},
	})
}

// Runs that repeat their surroundings are the hard case: a diff cannot tell
// where they were typed.
func TestTypingAtOnePlaceStaysTwoRuns(t *testing.T) {
	for seed := range uint64(1000) {
		rng := rand.New(rand.NewPCG(seed, 1))
		word := func() (s string) {
			for range 1 + rng.IntN(6) {
				s += pick(rng, "a", "b", "é", " ", "\n")
			}
			return s
		}
		before, after, x, y := word(), word(), word()+"X", word()+"Y"
		x, y = x+word(), y+word()
		a, b, _ := replicas(t, "text", value.OfText(before+after))
		for r, run := range map[*replica]string{a: x, b: y} {
			r.edits = int(seed*1000 + r.writer>>56)
			for _, s := range typing(before, run, after) {
				r.text(s)
			}
		}
		expect(t, settle(a, b), value.OfText(before+x+y+after), value.OfText(before+y+x+after))
	}
}

// Each inserted character is new, so the merge can be judged from outside: all
// that nobody deleted is there once, in an order that every replica agreed with.
func TestTextKeepsEveryInsertInOrder(t *testing.T) {
	for seed := range uint64(3) {
		rng := rand.New(rand.NewPCG(seed, 2))
		a, b, c := replicas(t, "text", value.OfText(""))
		a.tick = pick[int64](rng, 1000, 2*pause)
		next, alive := '一', map[rune]bool{}
		var seen [][]rune
		for range 500 {
			r := pick(rng, a, a, b, c)
			if rng.IntN(10) == 0 {
				r.pull(pick(rng, a, b, c))
			}
			s := []rune(r.shown().S)
			from := rng.IntN(len(s) + 1)
			to := min(len(s), from+pick(rng, 0, 0, 1, 3))
			for _, gone := range s[from:to] {
				delete(alive, gone)
			}
			s = slices.Delete(s, from, to)
			for range rng.IntN(4) {
				s, alive[next] = slices.Insert(s, from, next), true
				next++
			}
			r.text(string(s))
			seen = append(seen, s)
		}
		merged := settle(a, b, c).S
		if n := utf8.RuneCountInString(merged); n != len(alive) || !utf8.ValidString(merged) {
			t.Fatalf("seed %d: %d characters, want %d", seed, n, len(alive))
		}
		place := map[rune]int{}
		for i, r := range merged {
			place[r] = i + 1
		}
		for _, s := range seen {
			last := 0
			for _, r := range s {
				if alive[r] && place[r] <= last {
					t.Fatalf("seed %d: %c is lost or out of order", seed, r)
				}
				last = max(last, place[r])
			}
		}
	}
}

func TestBackupRestoredAfterAPauseLosesNothing(t *testing.T) {
	a, _, _ := replicas(t, "text", value.OfText(""))
	note := ""
	for i := range 3 * freeStrands {
		note += fmt.Sprint(i, " ")
		a.text(note)
	}
	backup := a.copy(a.writer)
	a.text(note + "end")
	a.now += 2 * pause
	backup.text("start " + note)
	expect(t, settle(a, backup), value.OfText("start "+note+"end"))
}

func someWord(rng *rand.Rand) string {
	words := rand.New(rand.NewPCG(rng.Uint64N(2000), 3))
	b := make([]byte, 2+words.IntN(7))
	for i := range b {
		b[i] = byte('a' + words.IntN(26))
	}
	return string(b)
}

func prose(rng *rand.Rand, size int, separators ...string) string {
	var b strings.Builder
	for b.Len() < size {
		b.WriteString(someWord(rng) + pick(rng, separators...))
	}
	return b.String()
}

var punctuation = append(slices.Repeat(of(" "), 20), ". ", ".\n")

func TestEditsOfALargeTextSendLittle(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 4))
	for name, s := range map[string]string{
		"prose":      prose(rng, 1<<20, punctuation...),
		"one line":   prose(rng, 1<<20, " "),
		"one letter": strings.Repeat("a", 1<<20),
	} {
		t.Run(name, func(t *testing.T) {
			a, b, _ := replicas(t, "text", value.OfText(s))
			for _, places := range []int{1, 2, 300} {
				for range places {
					at := rng.IntN(len(s) - 5)
					s = s[:at] + "WORD" + s[at+5:]
				}
				if sent, most := size(a.text(s)), 200+60*places; sent > most {
					t.Errorf("%d words sent %d bytes, want at most %d", places, sent, most)
				}
				expect(t, settle(a, b), value.OfText(s))
			}
		})
	}
}

func TestPastesAtBothEndsLeaveTheMiddle(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 5))
	top, middle, end := prose(rng, 50_000, punctuation...)+"\n", prose(rng, 5000, punctuation...)+"\n", prose(rng, 50_000, punctuation...)
	a, b, _ := replicas(t, "text", value.OfText(middle))
	a.text(top + middle + end)
	middle = middle[:2000] + "HERE" + middle[2100:]
	b.text(middle)
	if settle(a, b).S != top+middle+end {
		t.Error("the edit in the middle moved")
	}
}

// workloads each make one edit of a note, and return what it typed.
var workloads = map[string]func(rng *rand.Rand, note string) (string, int){
	"letters at the end": func(rng *rand.Rand, note string) (string, int) {
		return note + string(rune('a'+rng.IntN(26))), 1
	},
	"letters anywhere": func(rng *rand.Rand, note string) (string, int) {
		at := rng.IntN(len(note) + 1)
		return note[:at] + string(rune('a'+rng.IntN(26))) + note[at:], 1
	},
	"words anywhere, a third deleted": func(rng *rand.Rand, note string) (string, int) {
		at := rng.IntN(len(note) + 1)
		if rng.IntN(3) == 0 {
			return note[:at] + note[min(len(note), at+6):], 0
		}
		word := someWord(rng) + " "
		return note[:at] + word + note[at:], len(word)
	},
}

// stateAfter returns the size of the state over that of all that was typed.
func stateAfter(tb testing.TB, workload string, edits int, tick int64) float64 {
	rng := rand.New(rand.NewPCG(1, 6))
	r, _, _ := replicas(tb, "text", value.OfText(""))
	r.tick = tick
	note, typed := "", 0
	for range edits {
		var n int
		note, n = workloads[workload](rng, note)
		typed += n
		if sent := size(r.text(note)); sent >= 1000 {
			tb.Fatalf("an edit sent %d bytes", sent)
		}
	}
	expect(tb, r.shown(), value.OfText(note))
	return float64(size(r.parts)) / float64(typed)
}

// The ratio falls as edits go on. BenchmarkTextState makes 10,000.
func TestTextStateStaysSmall(t *testing.T) {
	for workload, edits := range map[string]int{"letters at the end": 1500, "words anywhere, a third deleted": 1000} {
		if ratio := stateAfter(t, workload, edits, 1000); ratio >= 10 {
			t.Errorf("%s: the state is %.1f times what was typed", workload, ratio)
		}
	}
}

func BenchmarkTextState(b *testing.B) {
	for workload := range workloads {
		b.Run(workload, func(b *testing.B) {
			for b.Loop() {
				b.ReportMetric(stateAfter(b, workload, 10_000, 1000), "state/typed")
			}
		})
	}
}

func BenchmarkTextWordInMegabyte(b *testing.B) {
	rng := rand.New(rand.NewPCG(1, 7))
	s := prose(rng, 1<<20, punctuation...)
	r, _, _ := replicas(b, "text", value.OfText(s))
	most := 0
	for b.Loop() {
		at := rng.IntN(len(s) - 5)
		s = s[:at] + someWord(rng) + s[at+5:]
		if r.shown().S != s { // as a seal does
			most = max(most, size(r.text(s)))
		}
	}
	b.ReportMetric(float64(most), "most-sent-B")
}

func BenchmarkTextRewriteMegabyte(b *testing.B) {
	rng := rand.New(rand.NewPCG(1, 8))
	r, _, _ := replicas(b, "text", value.OfText(prose(rng, 1<<20, punctuation...)))
	to := value.OfText(prose(rng, 1<<20, punctuation...))
	for b.Loop() {
		r.typ.Diff(r.parts, to, r.edit())
	}
}
