package replicated

import "testing"

// Two files in one process have blocks of the same numbers.
func TestFreshBodiesGoOnlyWithTheirOwnPack(t *testing.T) {
	fresh := freshPacks{}
	for number := range Num(2) {
		fresh[number] = &packing{bodies: [blockSize]string{"body"}, pack: []byte("ours")}
	}
	if fresh.unpacked(0, "theirs") != nil || fresh.unpacked(2, "ours") != nil {
		t.Error("it gave bodies for another pack")
	}
	if bodies := fresh.unpacked(1, "ours"); bodies == nil || bodies[0] != "body" {
		t.Errorf("it gave %v for its own", bodies)
	}
}
