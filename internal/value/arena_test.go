package value

import (
	"bytes"
	"testing"
)

func TestAnArenaKeepsEachStringAsItWas(t *testing.T) {
	text := func(i int) []byte { return bytes.Repeat([]byte{byte(i)}, i*7%(2*maxShared)) }
	for _, arena := range []*Arena{nil, {}} {
		var kept []string
		for i := range 1000 {
			given := text(i)
			kept = append(kept, arena.Keep(given))
			clear(given)
		}
		for i, s := range kept {
			if s != string(text(i)) {
				t.Fatalf("string %d has changed", i)
			}
		}
	}
}
