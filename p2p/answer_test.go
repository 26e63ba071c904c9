package p2p

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/synql-go/synql/p2p/internal/codec"
	"github.com/synql-go/synql/p2p/internal/p2ptest"
	"github.com/synql-go/synql/p2p/member"
)

// send opens a stream as m and writes input to it.
func (m replica) send(to *Server, input []byte) *peerStream {
	m.t.Helper()
	s, err := codec.Must(m.endpoint()).open(m.t.Context(), peer.AddrInfo{ID: to.node.key.PeerID(), Addrs: to.addresses()})
	check(m.t, err)
	check(m.t, s.SetDeadline(time.Now().Add(time.Minute)))
	_, err = s.Write(input)
	check(m.t, err)
	return s
}

// frame is a message from the server, of which only a failure is read.
type frame struct {
	Failure *struct {
		Message string `cbor:"2,keyasint"`
	} `cbor:"1,keyasint"`
}

// answers reads to the end of a stream, and leaves out the pulses.
func answers(t *testing.T, s *peerStream) (frames []frame) {
	t.Helper()
	data, err := io.ReadAll(s)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error("the stream was left open")
	}
	_ = s.Close()
	for first := true; len(data) >= 4; first = false { // the first is the protocol's version
		size := 4 + int(binary.BigEndian.Uint32(data))
		if size > len(data) {
			break
		}
		if body := data[4:size]; !first && !bytes.Equal(body, codec.Encode(p2ptest.Frame{})) {
			var f frame
			check(t, cbor.Unmarshal(body, &f))
			frames = append(frames, f)
		}
		data = data[size:]
	}
	return frames
}

func TestBadInputIsRefusedAndChangesNothing(t *testing.T) {
	t.Parallel()
	a := found(t)
	server := a.serve(loopback)
	b, stranger := a.clone("b", member.Writer), a.copy()
	before := a.CopyLog()
	for name, bad := range p2ptest.BadInputs() {
		s := b.send(server, []byte(bad.Input))
		check(t, s.CloseWrite())
		if got := answers(t, s); bad.Answer != "" && (len(got) != 1 || !strings.Contains(got[0].Failure.Message, bad.Answer)) {
			t.Errorf("%s: got %+v, want a failure that says %q", name, got, bad.Answer)
		}
		s = stranger.send(server, []byte(bad.Input))
		check(t, s.CloseWrite())
		if got := answers(t, s); slices.ContainsFunc(got, func(f frame) bool { return f.Failure == nil }) {
			t.Errorf("%s: a stranger was told %+v", name, got)
		}
	}
	whole := p2ptest.Stream(p2ptest.Hello, p2ptest.Turn, p2ptest.Delta, p2ptest.End)
	answers(t, stranger.send(server, whole))
	refused(t, stranger.syncWith("a"), member.ErrNotMember)
	if !reflect.DeepEqual(before, a.CopyLog()) || a.Node.key.Contact(stranger.key.ID()).Error != "" {
		t.Fatal("something was stored")
	}
	if answers(t, b.send(server, whole)); !a.Has("planted") {
		t.Fatal("the input that the bad ones were made from does not work")
	}
}

func TestStalledStreamsEndAndHoldUpNobody(t *testing.T) {
	t.Parallel()
	a := found(t)
	server := a.serve(loopback)
	b, c, stranger := a.clone("b", member.Writer), a.clone("c", member.Writer), a.copy()
	stalled := []*peerStream{
		b.send(server, p2ptest.Stream(p2ptest.Hello, p2ptest.Turn, p2ptest.Delta)),
		stranger.send(server, p2ptest.Stream()),
	}
	c.Write(p2ptest.Change{Row: "meanwhile"})
	check(t, c.syncWith("a"))
	for _, s := range stalled {
		answers(t, s)
	}
	if !a.Has("meanwhile") || a.Has("planted") {
		t.Fatal("the wrong changes were taken")
	}
	eventually(t, "the error to be noted", func() bool { return strings.Contains(a.key.Contact(b.key.ID()).Error, "stalled") })
}
