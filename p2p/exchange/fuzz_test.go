package exchange

import (
	"bytes"
	"context"
	"io"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/synql-go/synql/p2p/internal/p2ptest"
)

// recording is a peer that has said all it will say.
type recording struct{ io.Reader }

func (recording) Write(p []byte) (int, error) { return len(p), nil }
func (recording) Close() error                { return nil }
func (recording) SetDeadline(time.Time) error { return nil }

func opening(frames ...frame) []byte {
	var data bytes.Buffer
	addFramed(&data, protocolVersion)
	for _, f := range frames {
		addFramed(&data, f)
	}
	return data.Bytes()
}

// FuzzConversation plays a peer's bytes to each side of a sync and of a call.
func FuzzConversation(f *testing.F) {
	for _, bad := range p2ptest.BadInputs() {
		f.Add([]byte(bad.Input))
	}
	delta, end, version := frame{Chunk: p2ptest.Delta[2].([]byte)}, frame{End: true}, p2ptest.News
	goodHello := frame{Hello: &Hello{Database: append([]byte{1}, make([]byte, 15)...), Version: version}}
	f.Add(opening(goodHello, frame{Turn: &turn{Asks: true}}, delta, end))
	f.Add(opening(frame{Turn: &turn{Version: version, Asks: true}}, delta, end, frame{Turn: &turn{}}))
	f.Add(opening(frame{Call: &Call{Version: version}}, delta, end))
	f.Add(opening(frame{Reply: &Reply{Version: version}}, delta, end))
	f.Add(opening(frame{Failure: &failure{Code: 3, Message: "\x1b[2J\n"}}))
	sides := []func(*Exchange) error{
		func(x *Exchange) error { return x.Start(Both) },
		func(x *Exchange) error { _, err := x.Call(nil, nil); return err },
		func(x *Exchange) error {
			switch first, err := x.receive(); {
			case first.Hello != nil:
				return x.Answer(first.Hello)
			case first.Call != nil:
				return x.AnswerCall(first.Call, func() ([]byte, error) { return nil, nil })
			default:
				return err
			}
		},
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		for _, side := range sides {
			store := &unparsed{Store: p2ptest.NewStore()}
			err := Converse(t.Context(), recording{bytes.NewReader(input)}, MaxFrame, func(conv *Conversation) error {
				return side(&Exchange{Conversation: conv, Store: store})
			})
			if err != nil && strings.ContainsFunc(err.Error(), unicode.IsControl) {
				t.Errorf("an error with control characters: %q", err)
			}
			if store.imported && !bytes.Contains(input, []byte{0xf5}) {
				t.Error("a delta was taken without its end, which is CBOR's true")
			}
		}
	})
}

// unparsed takes any whole delta: their decoder is fuzzed where it lives.
type unparsed struct {
	*p2ptest.Store
	imported bool
}

func (s *unparsed) Import(_ context.Context, r io.Reader) (int, error) {
	err := discard(r)
	s.imported = err == nil
	return 0, err
}
