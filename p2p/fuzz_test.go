package p2p

import (
	"bytes"
	"context"
	"encoding/base64"
	"io"
	"strings"
	"testing"
	"time"
	"unicode"
)

// recording is a peer that has said all it will say.
type recording struct{ io.Reader }

func (recording) Write(p []byte) (int, error) { return len(p), nil }
func (recording) Close() error                { return nil }
func (recording) SetDeadline(time.Time) error { return nil }

// FuzzConversation plays a peer's bytes to each side of a sync and of a call.
func FuzzConversation(f *testing.F) {
	for _, bad := range badInputs() {
		f.Add([]byte(bad.input))
	}
	delta, end, version := frame{Chunk: goodDelta()}, frame{End: true}, goodHello.Hello.Version
	f.Add(opening(goodHello, frame{Turn: &turn{Asks: true}}, delta, end))
	f.Add(opening(frame{Turn: &turn{Version: version, Asks: true}}, delta, end, frame{Turn: &turn{}}))
	f.Add(opening(frame{Call: &call{Version: version}}, delta, end))
	f.Add(opening(frame{Reply: &reply{Version: version}}, delta, end))
	f.Add(opening(frame{Failure: &failure{Code: 3, Message: "\x1b[2J\n"}}))
	sides := []func(*exchange) error{
		func(x *exchange) error { return x.start(Both) },
		func(x *exchange) error { _, err := x.call(nil, nil); return err },
		func(x *exchange) error {
			switch first, err := x.receive(); {
			case first.Hello != nil:
				return x.answer(first.Hello)
			case first.Call != nil:
				return x.answerCall(first.Call, func() ([]byte, error) { return nil, nil })
			default:
				return err
			}
		},
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		for _, side := range sides {
			store := &unparsed{memoryStore: newMemoryStore()}
			err := converse(t.Context(), recording{bytes.NewReader(input)}, defaultPatience, maxFrame, func(w *wire) error {
				return side(&exchange{wire: w, store: store})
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
	*memoryStore
	imported bool
}

func (s *unparsed) Import(_ context.Context, r io.Reader) (int, error) {
	err := discard(r)
	s.imported = err == nil
	return 0, err
}

// FuzzRecord tries bytes as a record, and as a statement that the founder signed.
func FuzzRecord(f *testing.F) {
	s := tell("a admin b; b writer c; a revokes b")
	for _, rec := range s.roster(s.records).records {
		f.Add(rec.raw)
		f.Add(encode(rec.statement))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		founder := NewKey()
		empty := &Roster{founder: founder.id}
		if got := describe(empty.with([][]byte{input})); got != "founder:admin" {
			t.Fatalf("bytes that the founder did not sign gave %s", got)
		}
		for _, m := range empty.with([][]byte{encode(founder.sign(forRecord, empty.database, input))}).Members() {
			if CheckName(m.Name) != nil || !m.Role.valid() {
				t.Fatalf("admitted %+v", m)
			}
		}
	})
}

func FuzzInvitation(f *testing.F) {
	address, _, _ := parseAddress("/ip4/127.0.0.1/tcp/1")
	good := &Invitation{Inviter: []byte(NewKey().id), Addresses: addressList{address.Bytes()}, Secret: make([]byte, secretSize)}
	f.Add(encode(good))
	f.Add(encode(good)[:40])
	f.Fuzz(func(t *testing.T, input []byte) {
		i, err := ParseInvitation(invitationPrefix + base64.RawURLEncoding.EncodeToString(input))
		if err != nil {
			refused(t, err, ErrInvitation)
			return
		}
		for _, address := range i.inviter().Addrs {
			relayOf(address)
		}
		text := i.String()
		if again, err := ParseInvitation(" " + text[:20] + "\n" + text[20:]); len(text) < maxInvitation-2 && (err != nil || again.String() != text) {
			t.Fatalf("%s came back as %v, %v", text, again, err)
		}
	})
}
