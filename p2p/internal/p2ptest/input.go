package p2ptest

import (
	"bytes"
	"context"
	"encoding/binary"

	"github.com/synql-go/synql/p2p/internal/codec"
	"github.com/synql-go/synql/replicated"
)

// Frame is a message as docs/protocol.md gives it, by the numbers of its fields.
// It is written apart from package exchange, so that a renumbering there fails tests.
type Frame map[int]any

// News is the version of the replica that says Hello.
var News = replicated.Version{7: {{Seal: 1}}}

// The frames of a sync that brings the row "planted" to a new Store.
var (
	Hello = Frame{4: Frame{1: replicated.DatabaseID{1}, 2: News}}
	Turn  = Frame{5: Frame{}}
	Delta = Frame{2: goodDelta()}
	End   = Frame{3: true}
)

func framed(body []byte) []byte {
	return append(binary.BigEndian.AppendUint32(nil, uint32(len(body))), body...)
}

// Stream returns the bytes of a peer that speaks protocol 1 and sends these frames.
func Stream(frames ...Frame) []byte {
	data := framed(codec.Encode(1))
	for _, f := range frames {
		data = append(data, framed(codec.Encode(f))...)
	}
	return data
}

func goodDelta() []byte {
	store, delta := NewStore(), &bytes.Buffer{}
	store.writer = 7
	store.Write(Change{Row: "planted"})
	codec.Must(store.Export(context.Background(), nil, false, delta))
	return delta.Bytes()
}

// BadInputs maps what a member might send to a part of the answer it gets.
func BadInputs() map[string]struct{ Input, Answer string } {
	raw := func(body []byte) []byte { return append(Stream(), framed(body)...) }
	inputs := map[string]struct{ Input, Answer string }{}
	add := func(name string, input []byte, answer string) {
		inputs[name] = struct{ Input, Answer string }{string(input), answer}
	}
	add("newer protocol", append(framed(codec.Encode(2)), framed(codec.Encode(Hello))...), "upgrade this one")
	add("other database", Stream(Frame{4: Frame{1: make([]byte, 16)}}), "different databases")
	add("oversized", append(Stream(), 0xff, 0xff, 0xff, 0xff), "too long")
	add("over-nested", raw(append(bytes.Repeat([]byte{0x81}, 5000), 0)), "nested")
	add("huge array", raw([]byte{0x9a, 0x7f, 0xff, 0xff, 0xff}), "malformed")
	add("unknown field", raw([]byte{0xa1, 0x18, 99, 0}), "unknown field")
	add("two messages", Stream(Frame{3: true, 4: Hello[4]}), "several messages")
	add("out of turn", Stream(Delta), "out of turn")
	add("truncated frame", Stream(Hello)[:20], "")
	add("delta without end", Stream(Hello, Turn, Delta), "")
	return inputs
}
