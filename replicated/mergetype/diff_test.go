package mergetype

import (
	"math/rand/v2"
	"strings"
	"testing"
	"unicode/utf8"
)

func checkDiff(t *testing.T, before, after string, cursor int) {
	got, at := "", 0
	for i, h := range diff(before, after, byCharacter, cursor) {
		if i > 0 && h.from <= at {
			t.Fatalf("hunk %v touches the one before", h)
		}
		if utf8.ValidString(before) && utf8.ValidString(after) && !utf8.ValidString(before[h.from:h.to]+" "+after[h.newFrom:h.newTo]) {
			t.Fatalf("hunk %v splits a character", h)
		}
		got, at = got+before[at:h.from]+after[h.newFrom:h.newTo], h.to
	}
	if got += before[at:]; got != after {
		t.Fatalf("got %q", got)
	}
}

func FuzzDiff(f *testing.F) {
	f.Add("the cat. sat\non é", "a cat sat\r\non è", 3, uint8(1))
	f.Add("a", strings.Repeat("ba ", 90), -1, uint8(40))
	f.Fuzz(func(t *testing.T, before, after string, cursor int, repeat uint8) {
		before, after = strings.Repeat(before, int(repeat)), strings.Repeat(after, int(repeat)/2+1)
		checkDiff(t, before, after, cursor)
	})
}

// Past its depth the search for common tokens gives partial answers.
func TestDiffOfUnrelatedTexts(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 9))
	some := func() string {
		var b strings.Builder
		alphabet := of("a", "b", " ", "\n", "é", "c")[:1+rng.IntN(6)]
		for range pick(rng, 1, 3, 60, 110, 500, 2000) {
			b.WriteString(pick(rng, alphabet...))
		}
		return b.String()
	}
	for range 300 {
		checkDiff(t, some(), some(), -1)
	}
}
