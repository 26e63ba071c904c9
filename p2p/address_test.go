package p2p

import (
	"testing"

	ma "github.com/multiformats/go-multiaddr"

	"github.com/synql-go/synql/p2p/member"
)

// FuzzRelayOf tries bytes as an address that an invitation or a member gave.
func FuzzRelayOf(f *testing.F) {
	f.Add(ma.StringCast("/ip4/127.0.0.1/tcp/1").Bytes())
	f.Add(ma.StringCast("/p2p-circuit").Bytes())
	f.Add(ma.StringCast("/ip4/127.0.0.1/tcp/1/p2p/" + member.NewKey().ID() + "/p2p-circuit").Bytes())
	f.Fuzz(func(t *testing.T, input []byte) {
		for _, address := range (member.AddressList{input}).Parse() {
			if relay, ok := relayOf(address); ok && (relay.ID == "" || member.Relayed(relay.Addrs[0])) {
				t.Fatalf("%s gave the relay %v", address, relay)
			}
		}
	})
}
