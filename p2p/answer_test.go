package p2p

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/synql-go/synql/replicated"
)

func opening(frames ...frame) []byte {
	data := framed(protocolVersion)
	for _, f := range frames {
		data = append(data, framed(f)...)
	}
	return data
}

// goodHello is from a replica that has news, so that a delta is asked for.
var goodHello = frame{Hello: &hello{Database: append([]byte{1}, make([]byte, 15)...), Version: replicated.Version{7: {{Seal: 1}}}}}

func goodDelta() []byte {
	store, delta := newMemoryStore(), &bytes.Buffer{}
	store.writer = 7
	store.write(change{Row: "planted"})
	must(store.Export(context.Background(), nil, false, delta))
	return delta.Bytes()
}

// badInputs maps what a member might send to a part of the answer it gets.
func badInputs() map[string]struct{ input, answer string } {
	raw := func(body []byte) []byte {
		return slices.Concat(opening(), binary.BigEndian.AppendUint32(nil, uint32(len(body))), body)
	}
	inputs := map[string]struct{ input, answer string }{}
	add := func(name string, input []byte, answer string) {
		inputs[name] = struct{ input, answer string }{string(input), answer}
	}
	add("newer protocol", append(framed(protocolVersion+1), framed(goodHello)...), "upgrade this one")
	add("other database", opening(frame{Hello: &hello{Database: make([]byte, 16)}}), "different databases")
	add("oversized", append(opening(), 0xff, 0xff, 0xff, 0xff), "too long")
	add("over-nested", raw(append(bytes.Repeat([]byte{0x81}, 5000), 0)), "nested")
	add("huge array", raw([]byte{0x9a, 0x7f, 0xff, 0xff, 0xff}), "malformed")
	add("unknown field", raw([]byte{0xa1, 0x18, 99, 0}), "unknown field")
	add("two messages", opening(frame{End: true, Hello: goodHello.Hello}), "several messages")
	add("out of turn", opening(frame{Chunk: goodDelta()}), "out of turn")
	add("truncated frame", opening(goodHello)[:20], "")
	add("delta without end", opening(goodHello, frame{Turn: &turn{}}, frame{Chunk: goodDelta()}), "")
	return inputs
}

// send opens a stream as m and writes input to it.
func (m member) send(to *Server, input []byte) *peerStream {
	m.t.Helper()
	s, err := must(m.endpoint()).open(m.t.Context(), peer.AddrInfo{ID: to.node.key.id, Addrs: to.addresses()})
	check(m.t, err)
	check(m.t, s.SetDeadline(time.Now().Add(time.Minute)))
	_, err = s.Write(input)
	check(m.t, err)
	return s
}

// answers reads to the end of a stream, and leaves out the pulses.
func answers(t *testing.T, s *peerStream) (frames []frame) {
	t.Helper()
	data, err := io.ReadAll(s)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error("the stream was left open")
	}
	_ = s.Close()
	r := bytes.NewReader(data)
	for err = readProtocol(r); err == nil; {
		var f frame
		if f, err = readFrame(r, maxFrame); f.fields() > 0 {
			frames = append(frames, f)
		}
	}
	return frames
}

func TestBadInputIsRefusedAndChangesNothing(t *testing.T) {
	t.Parallel()
	a := found(t)
	server := a.serve(loopback)
	b, stranger := a.clone("b", Writer), a.copy()
	before := a.copyLog()
	for name, bad := range badInputs() {
		s := b.send(server, []byte(bad.input))
		check(t, s.CloseWrite())
		if got := answers(t, s); bad.answer != "" && (len(got) != 1 || !strings.Contains(got[0].Failure.Message, bad.answer)) {
			t.Errorf("%s: got %+v, want a failure that says %q", name, got, bad.answer)
		}
		s = stranger.send(server, []byte(bad.input))
		check(t, s.CloseWrite())
		if got := answers(t, s); slices.ContainsFunc(got, func(f frame) bool { return f.Failure == nil }) {
			t.Errorf("%s: a stranger was told %+v", name, got)
		}
	}
	whole := opening(goodHello, frame{Turn: &turn{}}, frame{Chunk: goodDelta()}, frame{End: true})
	answers(t, stranger.send(server, whole))
	refused(t, stranger.syncWith("a"), ErrNotMember)
	if !reflect.DeepEqual(before, a.copyLog()) || a.Node.key.Contact(stranger.key.ID()).Error != "" {
		t.Fatal("something was stored")
	}
	if answers(t, b.send(server, whole)); !a.has("planted") {
		t.Fatal("the input that the bad ones were made from does not work")
	}
}

func TestStalledStreamsEndAndHoldUpNobody(t *testing.T) {
	t.Parallel()
	a := found(t)
	server := a.serve(loopback)
	b, c, stranger := a.clone("b", Writer), a.clone("c", Writer), a.copy()
	stalled := []*peerStream{
		b.send(server, opening(goodHello, frame{Turn: &turn{}}, frame{Chunk: goodDelta()})),
		stranger.send(server, opening()),
	}
	c.write(change{Row: "meanwhile"})
	check(t, c.syncWith("a"))
	for _, s := range stalled {
		answers(t, s)
	}
	if !a.has("meanwhile") || a.has("planted") {
		t.Fatal("the wrong changes were taken")
	}
	eventually(t, "the error to be noted", func() bool { return strings.Contains(a.key.Contact(b.key.ID()).Error, "stalled") })
}
