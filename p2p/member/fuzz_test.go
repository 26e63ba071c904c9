package member

import (
	"encoding/base64"
	"errors"
	"testing"

	ma "github.com/multiformats/go-multiaddr"

	"github.com/synql-go/synql/p2p/internal/codec"
)

// FuzzRecord tries bytes as a record, and as a statement that the founder signed.
func FuzzRecord(ring *testing.F) {
	s := tell("a admin b; b writer c; a revokes b")
	for _, rec := range s.roster(s.records).records {
		ring.Add(rec.raw)
		ring.Add(codec.Encode(rec.statement))
	}
	ring.Fuzz(func(t *testing.T, input []byte) {
		founder := NewKey()
		empty := &Roster{founder: founder.id}
		if got := describe(empty.With([][]byte{input})); got != "founder:admin" {
			t.Fatalf("bytes that the founder did not sign gave %s", got)
		}
		for _, m := range empty.With([][]byte{codec.Encode(founder.sign(forRecord, empty.database, input))}).Members() {
			if CheckName(m.Name) != nil || !m.Role.valid() {
				t.Fatalf("admitted %+v", m)
			}
		}
	})
}

func FuzzInvitation(ring *testing.F) {
	address := ma.StringCast("/ip4/127.0.0.1/tcp/1")
	good := &Invitation{Inviter: []byte(NewKey().id), Addresses: AddressList{address.Bytes()}, Secret: make([]byte, secretSize)}
	ring.Add(codec.Encode(good))
	ring.Add(codec.Encode(good)[:40])
	ring.Fuzz(func(t *testing.T, input []byte) {
		i, err := ParseInvitation(invitationPrefix + base64.RawURLEncoding.EncodeToString(input))
		if err != nil {
			if !errors.Is(err, ErrInvitation) {
				t.Fatalf("got %v, want %v", err, ErrInvitation)
			}
			return
		}
		if len(i.AddrInfo().Addrs) == 0 {
			t.Fatal("an invitation with no address was taken")
		}
		text := i.String()
		if again, err := ParseInvitation(" " + text[:20] + "\n" + text[20:]); len(text) < maxInvitation-2 && (err != nil || again.String() != text) {
			t.Fatalf("%s came back as %v, %v", text, again, err)
		}
	})
}
